"""A frequentist fit and a posterior of the same model, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, Generic, overload

import pandas as pd

from bayesmodels.api import AnyPosterior
from comparisons.like_with_like import LikeComparison
from comparisons.outline import Outline
from comparisons.outputs.gallery import Gallery
from comparisons.pairs import A, F, P, Pair, joint_findings
from comparisons.parts import pair_of
from comparisons.two_results import TwoResults
from frequentist.api import AnyFit
from heterofit.errors import ArgumentError, listing, tail_probability
from heterofit.findings import Route, notes_of
from heterofit.models import Face, for_route
from heterofit.reporting.agreement import Agreement
from heterofit.reporting.report import draw
from heterofit.reporting.text import Readable, Text, bullets, document, paragraph, table_text
from heterofit.results import Result
from heterofit.runtime.files import write_new

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesmodels.growth.result import GrowthPosterior
    from bayesmodels.ordinal.result import OrdinalPosterior
    from bayesmodels.variance.result import VariancePosterior
    from frequentist.growth.result import GrowthFit
    from frequentist.ordinal.result import OrdinalFit
    from frequentist.variance.result import VarianceFit


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(TwoResults, Readable, Face, Generic[F, P, A]):
    """What ``compare`` returns."""

    inference: Pair[F, P, A]

    _DIFFER_IN = "engine"

    @property
    def fit(self) -> F:
        return self.inference.fit

    @property
    def posterior(self) -> P:
        return self.inference.posterior

    @property
    def level(self) -> float:
        return self.inference.level

    @property
    def table(self) -> pd.DataFrame:
        """Both engines' estimates and intervals by term.

        ``width_ratio`` is the Bayesian interval's width over the frequentist one's, and
        ``difference`` the frequentist estimate less the Bayesian one, in posterior SDs.
        """
        return self.inference.table.copy()

    @property
    def agrees(self) -> bool:
        """Both converged, and each estimate not on a boundary is in its credible interval.

        That is about the estimates alone: the groups or clusters may differ all the same.
        ``explanation`` opens with whether the answer does.
        """
        return self.inference.agrees

    @property
    def agreement(self) -> A:
        """How alike the two partitions are, for the models that have one."""
        return self.inference.agreement()

    @property
    def explanation(self) -> str:
        """Where the engines disagree and why, in sentences."""
        return " ".join(self.inference.explanation())

    @property
    def causes(self) -> pd.DataFrame:
        """Each cause that was tested for the terms that disagree, the likeliest first.

        ``share`` is how much of the gap goes when it is taken away, and ``still_outside`` how many
        terms then stay outside their credible intervals. It is empty if none disagrees.
        """
        return self.inference.ranked_causes.copy()

    @property
    def _both(self) -> Mapping[str, Result]:
        return self.inference.both

    def summary(self) -> Text:
        """The explanation, the table and both fits' warnings.

        Returns
        -------
        str
        """
        ours, theirs = self.fit.report.how(), self.posterior.report.how()
        found = joint_findings([self.fit.report, self.posterior.report])
        return document(
            f"{self.fit.model.title}: {ours} beside {theirs}",
            bullets("Verdict", self.inference.verdict()),
            paragraph([self.explanation]),
            f"Estimates with {100 * self.level:g}% intervals\n{table_text(shown)}"
            if len(shown := self.inference.shown())
            else "",
            bullets("Warnings", notes_of(for_route(found, Route(), self.fit.model))),
        )

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw the main plot, or the one named. A wrong name gives the list of plots.

        Parameters
        ----------
        kind : str, optional

        Returns
        -------
        Figure

        Examples
        --------
        >>> comparison.plot().savefig("both.png")
        """
        return draw(self.inference.plots(), kind)

    def to_html(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write one self-contained page. An existing file stays unless ``overwrite`` is true.

        Parameters
        ----------
        path : str or path
        overwrite : bool

        Examples
        --------
        >>> comparison.to_html("report.html")
        """
        from comparisons.outputs.page import page

        outline = Outline(self.fit, self.posterior, self.inference)
        write_new(path, lambda: page(outline, Gallery()), overwrite)

    def _text(self) -> str:
        return self.summary()


@overload
def compare(
    fit: "VarianceFit", posterior: "VariancePosterior", level: float = 0.95
) -> "Comparison[VarianceFit, VariancePosterior, Agreement]": ...
@overload
def compare(
    fit: "GrowthFit", posterior: "GrowthPosterior", level: float = 0.95
) -> "Comparison[GrowthFit, GrowthPosterior, None]": ...
@overload
def compare(
    fit: "OrdinalFit", posterior: "OrdinalPosterior", level: float = 0.95
) -> "Comparison[OrdinalFit, OrdinalPosterior, Agreement]": ...
@overload
def compare(
    fit: AnyFit, posterior: AnyPosterior, level: float = 0.95
) -> Comparison[AnyFit, AnyPosterior, Agreement | None]: ...
@overload
def compare(fit: AnyFit, posterior: AnyFit, level: float = 0.95) -> LikeComparison: ...
@overload
def compare(fit: AnyPosterior, posterior: AnyPosterior, level: float = 0.95) -> LikeComparison: ...
def compare(
    fit: "AnyFit | AnyPosterior", posterior: "AnyFit | AnyPosterior", level: float = 0.95
) -> Comparison[AnyFit, AnyPosterior, Agreement | None] | LikeComparison:
    """Set a frequentist fit beside a posterior of the same model and data.

    It also takes two fits, or two posteriors, of the same observations. Their models may differ.

    Parameters
    ----------
    fit
        From ``frequentist.fit``, or from its ``bootstrap``.
    posterior
        From ``bayesmodels.fit``.
    level : float
        The level of the intervals.

    Returns
    -------
    Comparison or LikeComparison

    Examples
    --------
    >>> comparison = comparisons.compare(frequentist.fit(labs), bayesmodels.fit(labs))
    >>> comparison.agrees
    True
    """
    tail_probability(level)
    engines = [r.engine if isinstance(r, Result) else None for r in (fit, posterior)]
    if None in engines or engines == ["bayes", "frequentist"]:
        raise ArgumentError(
            "compare takes a frequentist fit and then a Bayesian one, or two of a kind, not "
            f"{type(fit).__name__} and {type(posterior).__name__}."
        )
    if not fit.model.data.same_observations(posterior.model.data):
        raise ArgumentError(
            "The two fits use different rows, or a differently transformed response, so they "
            "cannot be compared. Fit one model with both engines, or choose between them by select."
        )
    if fit.engine == posterior.engine:
        return LikeComparison(fit, posterior, level)
    return _across_engines(fit, posterior, level)


def _across_engines(fit: Any, posterior: Any, level: float) -> Comparison[Any, Any, Any]:
    ours, theirs = fit.inference.point().index, posterior.inference.terms().names
    unmatched = ours.symmetric_difference(theirs, sort=False)
    if len(unmatched):
        raise ArgumentError(
            f"The fits are of different models: only one has {listing(unmatched, 5)}. "
            "Fit one model with both engines."
        )
    if len({getattr(result.model, "link", None) for result in (fit, posterior)}) > 1:
        raise ArgumentError("The fits have different links. Fit one model with both engines.")
    return Comparison(pair_of(fit, posterior, level))
