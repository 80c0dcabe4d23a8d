"""What an analysis has to say, in order: its first screen, and then its sections.

The results, their pair and the front door each list their own parts. This only arranges them.
"""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import metadata
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from bayesmodels.api import AnyPosterior
from bayesmodels.prior_distributions import overridden
from comparisons.pairs import Bearing, Pair, joint_findings
from frequentist.api import AnyFit
from heterofit import wording
from heterofit.errors import counted, listing
from heterofit.findings import ABOUT, SEVERITIES, Finding, Route, about, routed, statement
from heterofit.findings import said as with_advice
from heterofit.models import Model, for_route
from heterofit.reporting.references import cited_in
from heterofit.reporting.report import Overview, Plots, Report, Tables
from heterofit.reporting.sections import Display, Headline, Picture, Section, Table
from heterofit.reporting.text import Point, call_text, fit_text, model_text
from heterofit.results import Result
from heterofit.tables.codebook import by_question
from heterofit.version import __version__

if TYPE_CHECKING:
    from frequentist.doors.choice import DoorReport

_HOISTED = 2
"""So many of its parts' serious findings stand on an overview's first screen."""
_OF_A_PART = "Verdicts", "Precision"
"""The sheets that stand on the page of an overview."""


@dataclass(frozen=True)
class Origin:
    """Where the request came from. By default, from Python."""

    flags: frozenset[str] | None = None
    """The keywords for which the command has flags."""
    commands: Mapping[str, str] = field(default_factory=dict)
    """The line that was run, by shell."""
    findings: tuple[Finding, ...] = ()
    """From reading the table."""


class Extra(NamedTuple):
    """Something further that the user asked for, such as a check."""

    name: str
    """Of its file, and its key in JSON."""
    section: Section
    table: pd.DataFrame
    fields: Mapping[str, Any] | None = None
    """What stands beside the table in JSON, if anything does."""
    methods: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Outline:
    fit: "AnyFit | None" = None
    posterior: "AnyPosterior | None" = None
    pair: Pair | None = None
    door: "DoorReport[Any] | None" = None
    companions: Mapping[str, "Outline"] = field(default_factory=dict)
    """The front door's further questions."""
    is_companion: bool = False
    parts: Mapping[str, "Outline"] = field(default_factory=dict)
    """Whole analyses, such as one for each analyte. This one then has no results of its own."""
    extras: tuple[Extra, ...] = ()
    own_findings: tuple[Finding, ...] = ()
    """About the course of the analysis."""
    display: Display = field(default_factory=Display)
    origin: Origin = field(default_factory=Origin)
    awaited: bool = False
    """Whether a posterior is still being sampled."""

    @property
    def results(self) -> list[Result]:
        return [result for result in (self.fit, self.posterior) if result is not None]

    @property
    def model(self) -> Model:
        return self.results[0].model

    @property
    def reports(self) -> list[Report]:
        return [result.report.shown(self.display) for result in self.results]

    @cached_property
    def overview(self) -> Overview | None:
        if self.door is not None and self.door.overview is not None:
            return self.door.overview
        return None if self.is_companion else self.reports[0].overview

    @property
    def size(self) -> str:
        return self.overview.size if self.overview else self.model.data.size

    @property
    def left_out(self) -> pd.Series:
        return self.door.left_out() if self.door else self.model.left_out

    @property
    def exports(self) -> Tables:
        return self.reports[0].exports() if self.results else {}

    def for_user(self, findings: Sequence[Finding]) -> tuple[Finding, ...]:
        """With the remedies that they can follow."""
        route = Route(self.door.keywords if self.door else None, self.origin.flags)
        return for_route(findings, route, self.model) if self.results else routed(findings, route)

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """Each once, the gravest first."""
        found = [*self.origin.findings, *(self.door.findings if self.door else ())]
        found += self.overview.remarks() if self.overview else []
        of_fits = joint_findings(self.reports) if self.results else ()
        found += [own for own in of_fits if not (self.door and self.door.supersedes(own))]
        found += self.own_findings
        for name, companion in self.companions.items():
            found += about(name, joint_findings(companion.reports, remarks=False))
        found = [*self.for_user(found)]
        found += _of_parts(self.parts)
        return tuple(sorted(found, key=lambda each: SEVERITIES.index(each.severity)))

    @cached_property
    def headline(self) -> Headline:
        own = self.reports[0].headline(self.display) if self.results else None
        own = self.overview.headline(self.display, own) if self.overview else own
        assert own is not None
        own = replace(own, title=self.display.title or own.title)
        if self.door is None:
            return own
        others = {name: companion.headline.answer for name, companion in self.companions.items()}
        return replace(own, answer=self.door.answer(own.answer, others, self.display))

    @cached_property
    def bearing(self) -> Bearing | None:
        """Of the second engine on the answer, or on every one if there are several."""
        if self.pair is None:
            return None
        own = self.pair.bearing(self.display)
        for name, companion in self.companions.items():
            if (other := companion.bearing) is not None:
                sentence = f"{own.sentence} {ABOUT[name]}, {other.brief}"
                own = (own if own.changes or not other.changes else other)._replace(
                    sentence=sentence
                )
        return own

    @property
    def second_engine(self) -> str:
        """The first screen's last line."""
        if self.bearing is not None:
            return self.bearing.sentence
        if self.awaited:
            return "The Bayesian fit was still running when this was written."
        if any(part.bearing for part in self.parts.values()):
            return _bearing_on_parts(self.parts)
        if fitted := [part for part in self.parts.values() if part.results]:
            return fitted[0].second_engine
        if not self.results:
            return "No model was fitted, so there is nothing for a second engine to check."
        return f"This is the {self.reports[0].engine} fit alone; no second engine has checked it."

    @cached_property
    def sections(self) -> list[Section]:
        """The field's own."""
        own = self._of_model() if self.results else []
        own += [_of_part(k, *entry) for k, entry in enumerate(self.parts.items(), 1)]
        return self.overview.sections(self.display, own) if self.overview else own

    def _of_model(self) -> list[Section]:
        first, *rest = self.reports[0].sections(self.display)
        seconds = [_retitled(name, companion) for name, companion in self.companions.items()]
        asked = [f"{columns}: {text}" for columns, text in by_question(self.model.column_labels)]
        columns = [Section("What the columns hold", list(map(Point, asked)))] if asked else []
        seconds += self.door.sections(self.display) if self.door else []
        return [first, *seconds, *(extra.section for extra in self.extras), *rest, *columns]

    @cached_property
    def appendix(self) -> list[Section]:
        found = [self.door.section()] if self.door and self.results else []
        found += [self.pair.section()] if self.pair else []
        found += [self._engine(report) for report in self.reports[:1]]
        found += [self._second(self.pair.matched.report.shown(self.display))] if self.pair else []
        if len(left_out := self.left_out.to_frame()):
            found.append(Section("Rows left out", tables=[Table("", left_out, sheet="Left out")]))
        commands = self.origin.commands.items()
        listings = [(f"In {shell}:" if shell else "", line) for shell, line in commands]
        listings.append(("In Python, given the table:", self._code()))
        return [*found, Section("To repeat this analysis", [self._versions()], listings=listings)]

    def _engine(self, report: Report) -> Section:
        how, sheet = report.how(), f"{report.engine.capitalize()} estimates"
        tables = [] if self.pair else [report.estimates()]
        tables.append(replace(report.estimates(whole=True), sheet=sheet, on_page=False))
        return Section(
            how[0].upper() + how[1:],
            [f"{report.uncertainty()} {report.quality()}"],
            [table for table in (*tables, *report.details()) if len(table.frame)],
            report.pictures(),
        )

    def _second(self, report: Report) -> Section:
        """With its own answer and chief tables, since it may be the one to believe."""
        own, chief = self._engine(report), report.sections(self.display)[0].tables
        tables = [replace(table, sheet=f"{report.engine} {table.sheet}") for table in chief]
        answer = " ".join(report.headline(self.display).answer)
        return Section(own.title, [answer, *own.paragraphs], [*tables, *own.tables])

    @cached_property
    def methods(self) -> Section:
        """To be pasted into a paper. The references are its points."""
        said = self.overview.methods() if self.overview else []
        if self.results:
            first, *others = (report.engine_methods() for report in self.reports)
            said = self.reports[0].model_methods(self.model) + said
            said += sum(others, first + (self.door.methods() if self.door else []))
        said += [sentence for extra in self.extras for sentence in extra.methods]
        if count := len(self.left_out):
            said.append(f"We left out {counted(count, 'row')} of the table.")
        text = " ".join([*said, f"All computations used heterofit {__version__}."])
        return Section("Methods", [text, *map(Point, cited_in(text))])

    @property
    def units(self) -> dict[str, str]:
        """By column, the companions' too."""
        displays = [own.display for own in (*self.companions.values(), self)]
        return {name: unit for display in displays for name, unit in display.units.items()}

    def plots(self) -> Plots:
        """Every one that has a file."""
        plots = self.reports[0].plots() if self.results else {}
        plots |= (self.overview.plots() if self.overview else {}) | self.overlays
        for k, part in enumerate(self.parts.values(), 1):
            own = part.plots()
            plots[f"scores_{k}"] = own.get("scores", own["values"])
        return plots | (self.door.plots() if self.door else {})

    @cached_property
    def overlays(self) -> Plots:
        """Those that change when a posterior arrives."""
        found = self.pair.overlays() if self.pair else {}
        for name, companion in self.companions.items():
            main, draw = next(iter(companion.plots().items()))
            found[f"{name}_{main}"] = draw
        return found

    def files(self) -> Tables:
        """The tables that belong to no one result, by file name."""
        tables = {"left_out": self.left_out.to_frame()}
        tables |= {extra.name: extra.table for extra in self.extras}
        tables |= {"comparison": self.pair.table} if self.pair else {}
        tables |= self.door.tables() if self.door else {}
        return tables | (self.overview.tables() if self.overview else {}) | self.exports

    def _code(self) -> str:
        fit, posterior = self.fit, self.posterior
        lines = ["import heterofit, frequentist, bayesmodels", ""]
        if self.door is not None:
            lines.append(self.door.code())
        elif fit is not None:
            lines.append(fit_text(self.model, fit.inference.settings))
        else:
            lines.append(f"model = {model_text(self.model)}")
        if fit is not None and (run := fit.inference.bootstrap) is not None:
            lines.append(f"fit = fit.bootstrap({run.replicates}, seed={run.seed})")
        if posterior is not None:
            priors, own = overridden(posterior.priors) or None, posterior.inference.sample.own
            first = "model" if own is None else "model, pymc_model=your_model"
            settings = {**posterior.inference.settings, "priors": priors}
            lines.append(f"posterior = {call_text('bayesmodels.fit', first, settings)}")
        return "\n".join(lines)

    def _versions(self) -> str:
        names = ["numpy", "pandas", "numba", *(["pymc", "nutpie"] if self.posterior else [])]
        libraries = ", ".join(f"{name} {metadata.version(name)}" for name in names)
        return (
            f"Made by heterofit {__version__} on Python {platform.python_version()}, {libraries}."
        )


def _retitled(name: str, companion: Outline) -> Section:
    """A companion's chief section and its main plot, under the name of its question."""
    title, section = ABOUT[name], companion.sections[0]
    tables = [replace(table, sheet=f"{table.sheet} {title.lower()}") for table in section.tables]
    picture = Picture(f"{name}_{next(iter(companion.plots()))}", f"{title}, with 95% intervals.")
    return Section(title, section.paragraphs, tables, [picture])


def _bearing_on_parts(parts: Mapping[str, Outline]) -> str:
    """Each fitted part is named under what became of its posterior."""
    borne_out, named = "bears out the groups for", dict[str, list[str]]()
    words = {True: "differs on the groups for", False: borne_out, None: "did not converge for"}
    for name, part in parts.items():
        if part.results:
            clause = words[part.bearing.changes] if part.bearing else "was not made for"
            named.setdefault(clause, []).append(name)
    if list(named) == [borne_out]:
        return f"The Bayesian fit {borne_out} each."
    order = (clause for clause in (*words.values(), "was not made for") if clause in named)
    return "The Bayesian fit " + " It ".join(f"{own} {listing(named[own])}." for own in order)


def _of_parts(parts: Mapping[str, Outline]) -> list[Finding]:
    """The serious ones, each once. If they are many, the slips are only counted."""
    grave = dict[str, tuple[Finding, list[str]]]()
    for name, part in parts.items():
        for own in (own for own in part.findings if own.severity == "serious"):
            grave.setdefault(statement(own), (own, []))[1].append(name)
    ranked = sorted(grave.values(), key=lambda entry: entry[0].code == "stray_values")
    shown = [
        own for own in ranked[:_HOISTED] if len(ranked) <= _HOISTED or own[0].code != "stray_values"
    ]
    found = [each for own, names in shown for each in about(listing(names), [own])]
    rest = ranked[len(shown) :]
    names = [name for name in parts if any(name in own for _, own in rest)]
    return found + ([wording.parts_in_doubt(names, len(rest))] if rest else [])


def _of_part(number: int, name: str, part: Outline) -> Section:
    """Its first screen, and its tables. Its own report has the rest."""
    tables = [table for section in part.sections for table in section.tables if table.sheet]
    tables = [
        replace(table, sheet=f"{number} {table.sheet}"[:31], on_page=table.sheet in _OF_A_PART)
        for table in tables
    ]
    points = [Point(with_advice(found)) for found in part.findings if found.severity != "note"]
    picture = Picture(f"scores_{number}", f"The results for {name}.")
    return Section(name, [*part.headline.answer, *points, part.second_engine], tables, [picture])
