"""What can be computed from a fit and a posterior of the same model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from bayesmodels.api import AnyPosterior
from comparisons import causes
from comparisons.causes import NOT_THE_MAXIMUM, Cause
from comparisons.two_results import side_by_side
from frequentist.api import AnyFit
from heterofit.errors import counted, listing
from heterofit.findings import Finding, about
from heterofit.reporting.agreement import Agreement
from heterofit.reporting.report import Plots, Report
from heterofit.reporting.sections import (
    Display,
    Picture,
    Section,
    Table,
    decimals_for,
)
from heterofit.reporting.text import Point
from heterofit.results import Result

F = TypeVar("F", bound=AnyFit, covariant=True)
P = TypeVar("P", bound=AnyPosterior, covariant=True)
A = TypeVar("A", bound=Agreement | None, covariant=True)

_HEADINGS = [
    "frequentist",
    "lower",
    "upper",
    "Bayesian",
    "lower",
    "upper",
    "width ratio",
    "diff/SD",
]
Engine = Literal["frequentist", "bayes"]


class Contrast(NamedTuple):
    changes: bool
    words: str
    """What the posterior finds, to follow a colon."""
    believe: Engine = "bayes"
    """If it changes the answer, and neither fit is in more doubt than the other."""
    why: str = ""


class Bearing(NamedTuple):
    """Whether the second engine changes the answer, and which to believe if so."""

    changes: bool | None
    """None if it cannot tell."""
    believe: Engine | None
    sentence: str
    brief: str
    """The same, to follow a sentence about another question."""

    @classmethod
    def of(cls, changes: bool | None, believe: Engine | None, clause: str) -> "Bearing":
        return cls(changes, believe, f"The Bayesian fit {clause}", f"it {clause}")


@dataclass(frozen=True, eq=False)
class Pair(ABC, Generic[F, P, A]):
    """What a comparison computes. Each part adds its own agreement, reasons and plots."""

    fit: F
    posterior: P
    level: float
    display: Display = field(default_factory=Display, kw_only=True)

    @abstractmethod
    def agreement(self) -> A: ...

    @abstractmethod
    def reasons(self) -> list[str]:
        """Why the engines differ, in sentences."""

    @abstractmethod
    def contrast(self, display: Display) -> Contrast:
        """Of the posterior's answer with the fit's."""

    @abstractmethod
    def overlays(self) -> Plots:
        """The plots that take the posterior in."""

    @abstractmethod
    def pictures(self) -> list[Picture]:
        """Those of them that the fit's own sections may not show."""

    def plots(self) -> Plots:
        return self.fit.report.plots() | self.overlays()

    @property
    def matched(self) -> P:
        """The posterior, with any clusters numbered as the fit's."""
        return self.posterior

    @property
    def both(self) -> dict[str, Result]:
        return {"frequentist": self.fit, "bayes": self.matched}

    @abstractmethod
    def own_causes(self, draws: pd.DataFrame) -> list[Cause]:
        """Those that only this kind of model can have, given the posterior's draws by term."""

    @cached_property
    def causes(self) -> list[Cause]:
        """What might account for the terms that disagree. None is sought if none does."""
        if not (len(self.outside) and self.posterior.converged):
            return []
        inference = self.matched.inference
        draws, outside = causes.term_draws(inference), self.table.loc[self.outside]
        general = causes.priors(outside, draws, inference) + causes.boundary(self.table, draws)
        general += causes.unidentified(outside, self.fit.report.unidentified())
        return self.own_causes(draws) + general

    @cached_property
    def ranked_causes(self) -> pd.DataFrame:
        return causes.ranked(self.causes, self.table.loc[self.outside])

    @property
    def cause(self) -> Cause | None:
        """The one that accounts for most of the gap, if any does."""
        names = self.ranked_causes.index[self.ranked_causes["share"] >= causes.ENOUGH][:1]
        return next((cause for cause in self.causes if cause.name in names), None)

    @cached_property
    def table(self) -> pd.DataFrame:
        table = side_by_side({name: r.estimates(self.level) for name, r in self.both.items()})
        table["boundary"] = table.index.isin(self.fit.inference.on_boundary())
        return table

    def shown(self) -> pd.DataFrame:
        ends = ("estimate", "lower", "upper")
        columns = [f"{engine}_{end}" for engine in ("frequentist", "bayes") for end in ends]
        shown = self.table[columns].join(self.table[["width_ratio", "difference"]].round(2))
        return shown.drop(self.fit.model.data.minor_terms).set_axis(_HEADINGS, axis=1)

    @property
    def outside(self) -> pd.Index:
        return self.table.index[~self.table["inside"] & ~self.table["boundary"]]

    @property
    def agrees(self) -> bool:
        return self.fit.converged and self.posterior.converged and not len(self.outside)

    def bearing(self, display: Display) -> Bearing:
        if not self.posterior.converged:
            advice = (
                "Believe the frequentist fit for now" if self.fit.converged else "Believe neither"
            )
            clause = f"did not converge, so it neither confirms nor changes the answer. {advice}."
            return Bearing.of(None, "frequentist" if self.fit.converged else None, clause)
        found = self.contrast(display)
        ours, theirs = (_faults(result.report) for result in (self.fit, self.posterior))
        if not found.changes:
            shared = " It has the same model, and so the same faults." if ours & theirs else ""
            whole = Bearing.of(False, None, f"does not change the answer: {found.words}.{shared}")
            return whole._replace(brief=f"{found.words}.")
        believe, why = found.believe, found.why
        if bool(ours) != bool(theirs):
            believe, why = "bayes" if ours else "frequentist", "since only the other is in doubt"
        elif self.cause and self.cause.name == NOT_THE_MAXIMUM:
            believe, why = "bayes", f"since {self.cause.clause}"
        name = "Bayesian" if believe == "bayes" else "frequentist"
        clause = f"changes the answer: {found.words}. Believe the {name} fit, {why}."
        return Bearing.of(True, believe, clause)

    def verdict(self) -> list[str]:
        """Paragraphs on which members stand out, for the models that name any."""
        return []

    def explanation(self) -> list[str]:
        return [self.bearing(self.display).sentence, *self._verdict(), *self.reasons()]

    def section(self) -> Section:
        shown, lost = self.shown(), self.fit.report.unidentified()
        widths = (shown.iloc[:, k + 1] - shown.iloc[:, k] for k in (1, 4))
        decimals = np.repeat(decimals_for(np.fmin(*widths) / 4)[:, None], len(_HEADINGS), axis=1)
        decimals[:, -2:] = 2
        marks = pd.DataFrame("", shown.index, shown.columns)
        blank = shown.index.isin(lost)
        shown.iloc[blank, [1, 2, 6]], marks.iloc[blank, 0] = np.nan, " †"
        note = (
            "The width ratio is the Bayesian interval's width over the frequentist one's; diff/SD "
            "is the gap between the estimates, in posterior SDs."
        )
        note += " † Not identified." if blank.any() else ""
        title = f"Both sets of estimates, with {100 * self.level:g}% intervals"
        tables = [Table(title, shown, note, decimals, marks)] if len(shown) else []
        points = list(map(Point, [*self._verdict(), *self.reasons()]))
        return Section("The two engines side by side", points, tables, self.pictures())

    def _verdict(self) -> list[str]:
        results: dict[str, Result] = {"frequentist fit": self.fit, "Bayesian fit": self.posterior}
        sentences = [
            f"The {name} did not converge, so this comparison is provisional."
            for name, result in results.items()
            if not result.converged
        ]
        credible = f"{100 * self.level:g}% credible interval"
        edge = int(self.table["boundary"].sum())
        aside = f", leaving aside {edge} on a boundary" if edge else ""
        if count := len(self.outside):
            many = len(self.table) > 100
            terms = f"{count} of the {len(self.table):,} terms" if many else counted(count, "term")
            sentences.append(
                f"For {terms}, the frequentist estimate is outside the "
                f"{credible}: {listing(self.outside, 2 if many else 5)}."
            )
            sentences += causes.sentences(self.causes, self.ranked_causes, count)
        else:
            sentences.append(f"Every frequentist estimate lies inside its {credible}{aside}.")
        ratios = self.table["width_ratio"][~self.table["boundary"]]
        ratios = ratios[np.isfinite(ratios)]
        if len(ratios):
            sentences.append(
                f"The Bayesian intervals are typically {ratios.median():.2f} times as wide, and "
                f"at most {ratios.max():.2f} times, for {ratios.idxmax()}."
            )
        return sentences


def _faults(report: Report) -> set[str]:
    return {found.code for found in report.findings if found.severity == "serious"}


def joint_findings(reports: Sequence[Report], remarks: bool = True) -> list[Finding]:
    """The first result's, and then the doubts of kinds that only the posterior has."""
    first, *others = (
        [*report.findings, *(report.remarks() if remarks else ())] for report in reports
    )
    codes = {found.code for found in first}
    further = (found for own in others for found in own if found.code not in codes)
    return first + about("bayes", (found for found in further if found.severity != "note"))
