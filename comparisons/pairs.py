"""What can be computed from a fit and a posterior of the same model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from bayesmodels.api import AnyPosterior
from frequentist.api import AnyFit
from heterofit.errors import counted, listing
from heterofit.reporting.agreement import Agreement
from heterofit.reporting.report import Plots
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
_FEW = 0.05


@dataclass(frozen=True, eq=False)
class Pair(ABC, Generic[F, P, A]):
    """What a comparison computes. Each part adds its own agreement, reasons and plots."""

    fit: F
    posterior: P
    level: float

    @abstractmethod
    def agreement(self) -> A: ...

    @abstractmethod
    def reasons(self) -> list[str]:
        """Why the engines differ, in sentences."""

    @abstractmethod
    def plots(self) -> Plots: ...

    def posterior_estimates(self) -> pd.DataFrame:
        return self.posterior.estimates(self.level)

    @cached_property
    def table(self) -> pd.DataFrame:
        ours, theirs = self.fit.estimates(self.level), self.posterior_estimates()
        theirs = theirs.loc[ours.index]
        table = pd.concat([ours.add_prefix("frequentist_"), theirs.add_prefix("bayes_")], axis=1)
        table["width_ratio"] = (theirs["upper"] - theirs["lower"]) / (ours["upper"] - ours["lower"])
        table["difference"] = (ours["estimate"] - theirs["estimate"]) / theirs["se"]
        table["inside"] = ours["estimate"].between(theirs["lower"], theirs["upper"])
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

    def caveat(self) -> str:
        """In a few words, what keeps the engines from agreeing."""
        if self.agrees:
            return ""
        if not (self.fit.converged and self.posterior.converged):
            return "One of the two fits did not converge"
        if 0 < len(self.outside) <= _FEW * len(self.table):
            return f"The Bayesian fit differs on {len(self.outside)} of {len(self.table):,} terms"
        return "The Bayesian fit does not confirm all of it"

    def explanation(self) -> list[str]:
        return self._verdict() + self.reasons()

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
                f"The engines disagree on {terms}, where the frequentist estimate is outside the "
                f"{credible}: {listing(self.outside, 2 if many else 5)}."
            )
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


def joint_notes(results: Sequence[Result]) -> list[str]:
    """Several results' warnings, with the engine named where only one gave it."""
    notes = []
    for result in results:
        engine = "Bayesian" if result.engine == "bayes" else "Frequentist"
        for note in result.notes:
            common = all(note in other.notes for other in results)
            notes.append(note if common else f"{engine} fit: {note}")
    return list(dict.fromkeys(notes))
