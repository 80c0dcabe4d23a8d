"""The survey's front door: its answer, its candidates and its checks."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from frequentist.doors.choice import Choice, DoorReport
from frequentist.doors.classes_model import (
    STRUCTURES,
    Candidate,
    ClassSearch,
    fitted,
)
from frequentist.doors.classes_reasons import doubts, in_words, reasons, structure_methods
from frequentist.ordinal import goodness
from frequentist.ordinal.report import OrdinalFitReport
from frequentist.ordinal.result import OrdinalFit
from heterofit import OrdinalMixture, limits
from heterofit.errors import (
    ArgumentError,
    DataError,
    check_choice,
    check_count,
    listing,
    spelt_out,
)
from heterofit.reporting.report import Check, Plots, Tables
from heterofit.reporting.sections import Display, Picture, Section, Table
from heterofit.reporting.text import (
    Point,
    Text,
    bullets,
    document,
    fit_text,
    paragraph,
    table_text,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNSOUND = "has a weak cluster or did not converge"
_PAIRS_SHOWN = 10
_HEADINGS = {
    "clusters": ("clusters", 0),
    "parameters": ("parameters", 0),
    "loglik": ("loglik", 1),
    "g2": ("G²", 1),
    "df": ("df", 0),
    "aic": ("AIC", 1),
    "bic": ("BIC", 1),
    "abic": ("aBIC", 1),
    "caic": ("CAIC", 1),
    "entropy": ("entropy", 2),
    "smallest": ("smallest", 3),
    "held_out": ("held out", 3),
    "bootstrap_p": ("bootstrap p", 3),
}
"""With their decimals."""


@dataclass(frozen=True, eq=False, repr=False)
class LatentClasses(Choice[OrdinalFit]):
    """The clusters, their profiles and the memberships are members of ``best``."""

    _checks: Mapping[str, Check] = field(default_factory=dict, kw_only=True)
    _methods: Sequence[str] = field(default=(), kw_only=True)
    """How the structure was chosen."""

    @property
    def doubts(self) -> tuple[str, ...]:
        """The notes that are about the choice itself."""
        return self.notes[: len(self._own)]

    @property
    def report(self) -> "ClassesReport":
        return ClassesReport(self, self._own, self._checks, self._methods)

    def summary(self) -> Text:
        """The finding, the reasons for the model, the candidates, and any warnings.

        Returns
        -------
        str
        """
        report, tried = OrdinalFitReport(self.best.inference), candidates(self)
        return document(
            f"Latent classes   ({self.best.model.data.size})",
            paragraph(report.sentences()),
            *(f"{title}\n{table_text(table)}" for title, table in report.shown_tables().items()),
            bullets("Checks", (check.sentence for check in self._checks.values())),
            bullets("Why this model", self.reasons),
            f"Candidates\n{table_text(tried.shown(len(self.fits)))}\n{paragraph([tried.note])}",
            f"To repeat it\n{self.call}",
            bullets("Warnings", self.notes),
        )

    def plot(self) -> "Figure":
        """The BIC and the held-out fit against the number of clusters.

        Returns
        -------
        Figure
        """
        from heterofit.ordinal.plots import choice

        return choice(self.table, self.fits.index(self.best))


@dataclass(frozen=True)
class ClassesReport(DoorReport[LatentClasses]):
    made: Mapping[str, Check]
    structure_methods: Sequence[str]

    keywords = frozenset(
        {"clusters", "levels", "reverse", "membership", "weights", "structure", "counts"}
        | {"nominal", "joint", "strata", "psu"}
    )

    @property
    def _counts(self) -> list[int]:
        return sorted(set(self.choice.table["clusters"]))

    @property
    def _passed_over(self) -> list[int]:
        """The numbers of clusters that have a lower BIC in the chosen structure."""
        table = self.choice.table
        chosen = table.iloc[self.choice.fits.index(self.choice.best)]
        lower = (table["structure"] == chosen["structure"]) & (table["bic"] < chosen["bic"])
        return list(table["clusters"][lower])

    def answer(
        self, own: Sequence[str], others: Mapping[str, Sequence[str]], display: Display
    ) -> Sequence[str]:
        clusters, tried = self.choice.best.model.clusters, in_words(self._counts)
        if len(self._counts) == 1:
            return own
        if self._passed_over:
            chosen = f"{clusters} are" if clusters > 1 else "one is"
            better = f"each better fit ({listing(self._passed_over)}) {_UNSOUND}"
            return [f"Of {tried} clusters, {chosen} chosen: {better}.", *own]
        if clusters == 1:
            return [f"The answers show no clear groups: of {tried} clusters, one fits best."]
        return [f"Of {tried} clusters, {clusters} fit best.", *own]

    def checks(self) -> Mapping[str, Check]:
        return self.made

    def sections(self, display: Display) -> list[Section]:
        said, tables = [Point(check.sentence) for check in self.made.values()], []
        if check := self.made.get("trait"):
            frame = check.table.drop(columns="converged")
            tables.append(Table("Clusters, or one trait?", frame, "", [1, 0, 1, 1], sheet="Trait"))
        if check := self.made.get("goodness_of_fit"):
            title, places = "The table of answer patterns", [1, 0, 3, 3]
            tables.append(Table(title, check.table, "", places, sheet="Goodness of fit"))
        elif len(self.choice.best.model.data.items) > 1:
            said.append(Point("The table of answer patterns is too sparse or too large to test."))
        if check := self.made.get("pair_residuals"):
            note = "A residual is χ² over its degrees of freedom, and is about 1 or less by chance."
            title, places = "Pairs of items, the worst first", [1, 0, 3, 3]
            tables.append(Table(title, check.table.head(_PAIRS_SHOWN), note, places))
            tables.append(Table(title, check.table, "", places, sheet="Pairs", on_page=False))
        return [Section("Do the clusters hold up?", said, tables)]

    def _candidates(self) -> list[Table]:
        return [candidates(self.choice)]

    def _pictures(self) -> list[Picture]:
        return [Picture("choice", "Where a curve levels off, more clusters add little.")]

    def methods(self) -> list[str]:
        table, said = self.choice.table, [*self.structure_methods]
        if len(self._counts) > 1:
            said.append(
                f"The number of clusters was chosen from {in_words(self._counts)} by the BIC, with "
                "the number of respondents as the sample size."
            )
        if self._passed_over:
            said.append(f"Each fit with a lower BIC {_UNSOUND}, and was passed over.")
        if "bootstrap_p" in table:
            said.append("Each number was tested against one fewer by a parametric bootstrap.")
        checks = {
            "trait": "against one continuous trait, by the model of Samejima (1969)",
            "goodness_of_fit": "by G²",
            "pair_residuals": "by the residuals of pairs of items",
        }
        made = [checks[name] for name in self.made]
        return said + ([f"The model was checked {spelt_out(made)}."] if made else [])

    def plots(self) -> Plots:
        return {"choice": self.choice.plot}

    def tables(self) -> Tables:
        tables = {name: check.table for name, check in self.made.items()}
        return {"candidates": self.choice.table.set_index(["structure", "clusters"]), **tables}


def candidates(found: LatentClasses) -> Table:
    """As it would be published."""
    table = found.table
    marks = (
        ("*" if fit is found.best else "") + ("†" if held else "") + ("!" if _doubted(fit) else "")
        for fit, held in zip(found.fits, table["penalised"], strict=True)
    )
    names = [f"{name} {mark}".strip() for name, mark in zip(table["structure"], marks, strict=True)]
    columns = [name for name in _HEADINGS if name in table and table[name].notna().any()]
    columns = [name for name in columns if name != "df" or table[name].max() < 1e7]
    headings, decimals = zip(*map(_HEADINGS.__getitem__, columns), strict=True)
    shown = table[columns].set_axis(pd.Index(names, name="structure")).set_axis(headings, axis=1)
    key = [
        "The criteria count respondents, and lower is better; aBIC is the BIC adjusted for the "
        "sample's size. Entropy runs from 0 to 1, where every membership is certain. Smallest is "
        "that cluster's share. Held out is the cross-validated log-likelihood for each respondent, "
        "and higher is better."
    ]
    if "bootstrap_p" in table:
        key.append("A small bootstrap p favours that number of clusters over one fewer.")
    if (table["df"] < 0).any():
        key.append("A model with a negative df has more parameters than the answers can determine.")
    key.append("* marks the choice, and ! a fit with warnings.")
    if table["penalised"].any():
        key.append(
            "† marks one whose estimates a weak penalty keeps finite. Its log-likelihood is a "
            "little short of the maximum, and so may fall below a simpler model's."
        )
    return Table("Candidates", shown, " ".join(key), decimals, sheet="Candidates")


def _doubted(fit: OrdinalFit | None) -> bool:
    return fit is None or bool(fit.report.doubts())


def counts_of(clusters: Any) -> list[int]:
    several = isinstance(clusters, Iterable) and not isinstance(clusters, str)
    counts = list(clusters) if several else [clusters]
    if not counts:
        raise ArgumentError("clusters is empty. Give a number, or several, as in range(1, 7).")
    for count in counts:
        check_count("clusters", count)
        limits.CLUSTERS.check(count, "The model")
    return sorted(set(map(int, counts)))


def answer(
    model: OrdinalMixture,
    counts: list[int],
    seed: int,
    jobs: int | None,
    structure: str | None,
    may_join: bool,
    replicates: int | None,
) -> LatentClasses:
    forms = {form.name: form for form in STRUCTURES}
    if structure is not None:
        check_choice("structure", structure, forms)
    if replicates is not None:
        check_count("bootstrap_test", replicates, 19)
    asked, own = forms.get(str(structure)), model.data.scale.own
    if asked and asked.cutpoints != "free" == model.cutpoints:
        raise ArgumentError(f"Unordered and joint items need a free structure, not {structure!r}.")
    if asked and asked.cutpoints == "shared" and own:
        raise ArgumentError(f"Items with levels of their own do not suit {structure!r}.")
    search = ClassSearch(model, counts, seed, jobs, asked, may_join).run()
    best = search.best
    passed = filter(None, [search.rejected, search.joining and search.joining.before])
    others = {(r.name, r.clusters): r for r in (*search.rivals, *passed) if r.name != best.name}
    tried = [*search.series.items(), *((r.clusters, r) for r in others.values())]
    table = pd.DataFrame([_row(count, found, best) for count, found in tried], columns=_COLUMNS)
    if replicates is not None:
        table["bootstrap_p"] = pd.Series(_bootstrap_tests(search, replicates))
    fits = tuple(None if isinstance(found, DataError) else found.fit for _, found in tried)
    call, checks = fit_text(best.fit.model, best.fit.inference.settings), _checks(best)
    said, found = reasons(search), doubts(search, checks)
    how = structure_methods(search)
    return LatentClasses(
        table, best.fit, fits, "bic", said, call, _own=found, _checks=checks, _methods=how
    )


_COLUMNS = [
    *("clusters", "structure", "parameters", "loglik", "aic", "bic", "entropy", "smallest"),
    *("held_out", "converged", "note", "g2", "df", "abic", "caic", "penalised"),
]


def _row(count: int, found: Candidate | DataError, best: Candidate) -> dict[str, Any]:
    if isinstance(found, DataError):
        row = {"clusters": count, "structure": best.name, "note": str(found)}
        return row | {"converged": False, "penalised": False}
    fit, size = found.fit, len(found.fit.model.data.subjects)
    notes = [doubt.sentence for doubt in fit.report.doubts()]
    if found.penalised:
        notes.append(f"Penalised: the log-likelihood's maximum is {found.maximum:.3f}.")
    return {
        "clusters": count,
        "structure": found.name,
        "parameters": fit.n_parameters,
        "loglik": fit.loglik,
        "aic": fit.aic,
        "bic": fit.bic_subjects,
        "entropy": fit.relative_entropy,
        "smallest": fit.inference.typical.proportions.min(),
        "held_out": found.held_out,
        "converged": fit.converged,
        "note": " ".join(notes),
        "g2": found.patterns.statistics[0],
        "df": goodness.freedom(fit.inference),
        "abic": fit.inference.deviance + math.log((size + 2) / 24) * fit.n_parameters,
        "caic": fit.bic_subjects + fit.n_parameters,
        "penalised": found.penalised,
    }


def _bootstrap_tests(search: ClassSearch, replicates: int) -> list[float]:
    """Each number of clusters against one fewer, where that was fitted."""
    series = fitted(search.series)
    return [
        series[n - 1].fit.one_more_cluster(replicates, seed=search.seed, jobs=search.jobs).p_value
        if n - 1 in series and n in series
        else np.nan
        for n in search.series
    ]


def _checks(best: Candidate) -> dict[str, Check]:
    trait = best.fit.trait() if best.pairs else None
    made = {"trait": trait, "goodness_of_fit": best.goodness, "pair_residuals": best.pairs}
    return {name: check for name, check in made.items() if check is not None}
