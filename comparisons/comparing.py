"""A frequentist fit and a posterior of the same model, side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, counted, listing, tail_probability
from heterofit.parts import part
from heterofit.reporting.agreement import Agreement
from heterofit.reporting.display import Readable, Text, bullets, document, paragraph, table_text
from heterofit.results import Plots, Result, draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Readable):
    """What ``compare`` returns. Each method's part adds its own sentences and plots."""

    fit: Any
    posterior: Any
    level: float

    @cached_property
    def _table(self) -> pd.DataFrame:
        ours, theirs = self.fit.estimates(self.level), self._posterior_estimates()
        theirs = theirs.loc[ours.index]
        table = pd.concat([ours.add_prefix("frequentist_"), theirs.add_prefix("bayes_")], axis=1)
        table["width_ratio"] = (theirs["upper"] - theirs["lower"]) / (ours["upper"] - ours["lower"])
        table["difference"] = (ours["estimate"] - theirs["estimate"]) / theirs["se"]
        table["inside"] = ours["estimate"].between(theirs["lower"], theirs["upper"])
        table["boundary"] = table.index.isin(self.fit._on_boundary())
        return table

    @property
    def table(self) -> pd.DataFrame:
        """Both engines' estimates and intervals by term.

        ``width_ratio`` is the Bayesian interval's width over the frequentist one's, and
        ``difference`` the frequentist estimate less the Bayesian one, in posterior SDs.
        """
        return self._table.copy()

    @property
    def agrees(self) -> bool:
        """Both converged, and each estimate not on a boundary is in its credible interval."""
        return self.fit.converged and self.posterior.converged and not len(self._outside)

    @property
    def agreement(self) -> Agreement | None:
        """How alike the two partitions are, for the models that have one."""
        return None

    @property
    def explanation(self) -> str:
        """Where the engines disagree and why, in sentences."""
        return " ".join(self._verdict() + self._reasons())

    def _shown(self) -> pd.DataFrame:
        ends = ("estimate", "lower", "upper")
        columns = [f"{engine}_{end}" for engine in ("frequentist", "bayes") for end in ends]
        shown = self._table[columns].join(self._table[["width_ratio", "difference"]].round(2))
        return shown.set_axis(_HEADINGS, axis=1)

    def summary(self) -> Text:
        """The explanation, the table and both fits' warnings."""
        return document(
            f"{self.fit.model.title}: {self.fit._how()} beside {self.posterior._how()}",
            paragraph([self.explanation]),
            f"Estimates with {100 * self.level:g}% intervals\n{table_text(self._shown())}",
            bullets("Warnings", joint_notes([self.fit, self.posterior])),
        )

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw the main plot, or the one named. A wrong name gives the list of plots."""
        return draw(self._plots(), kind)

    def to_html(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write one self-contained page. An existing file stays unless ``overwrite`` is true."""
        from comparisons.analysis import Analysis
        from comparisons.report import write_page

        write_page(Analysis(self.fit, self.posterior, self), path, overwrite)

    def _text(self) -> str:
        return self.summary()

    @property
    def _outside(self) -> pd.Index:
        return self._table.index[~self._table["inside"] & ~self._table["boundary"]]

    def _verdict(self) -> list[str]:
        results = {"frequentist fit": self.fit, "Bayesian fit": self.posterior}
        sentences = [
            f"The {name} did not converge, so this comparison is provisional."
            for name, result in results.items()
            if not result.converged
        ]
        credible = f"{100 * self.level:g}% credible interval"
        edge = int(self._table["boundary"].sum())
        aside = f", leaving aside {edge} on a boundary" if edge else ""
        if len(self._outside):
            sentences.append(
                f"The engines disagree on {counted(len(self._outside), 'term')}, where the "
                f"frequentist estimate is outside the {credible}: {listing(self._outside, 5)}."
            )
        else:
            sentences.append(f"Every frequentist estimate lies inside its {credible}{aside}.")
        ratios = self._table["width_ratio"][~self._table["boundary"]]
        ratios = ratios[np.isfinite(ratios)]
        if len(ratios):
            sentences.append(
                f"The Bayesian intervals are typically {ratios.median():.2f} times as wide, and "
                f"at most {ratios.max():.2f} times, for {ratios.idxmax()}."
            )
        return sentences

    def _posterior_estimates(self) -> pd.DataFrame:
        return self.posterior.estimates(self.level)

    def _reasons(self) -> list[str]:
        raise NotImplementedError

    def _plots(self) -> Plots:
        raise NotImplementedError


def joint_notes(results: Sequence[Result]) -> list[str]:
    """Several results' warnings, with the engine named where only one gave it."""
    notes = []
    for result in results:
        engine = "Bayesian" if result.engine == "bayes" else "Frequentist"
        for note in result.notes:
            common = all(note in other.notes for other in results)
            notes.append(note if common else f"{engine} fit: {note}")
    return list(dict.fromkeys(notes))


def compare(fit: Any, posterior: Any, level: float = 0.95) -> Comparison:
    """Set a frequentist fit beside a posterior of the same model and data.

    Parameters
    ----------
    fit
        From ``frequentist.fit``, or from its ``bootstrap``.
    posterior
        From ``bayesmodels.fit``.
    level : float
        The level of the intervals.
    """
    tail_probability(level)
    engines = [r.engine if isinstance(r, Result) else None for r in (fit, posterior)]
    if engines != ["frequentist", "bayes"]:
        raise ArgumentError(
            "compare takes a frequentist fit and then a Bayesian one, not "
            f"{type(fit).__name__} and {type(posterior).__name__}."
        )
    if type(fit.model) is not type(posterior.model) or not fit.model._same_data(posterior.model):
        raise ArgumentError(
            "The two fits use different rows, or a differently transformed response, so they "
            "cannot be compared. Fit one model with both engines."
        )
    unmatched = fit._point().index.symmetric_difference(posterior._term_draws()[0], sort=False)
    if len(unmatched):
        raise ArgumentError(
            f"The fits are of different models: only one has {listing(unmatched, 5)}. "
            "Fit one model with both engines."
        )
    return part("comparisons", fit.model, "comparing").Result(fit, posterior, level)
