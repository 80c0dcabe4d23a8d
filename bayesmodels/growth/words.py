"""A posterior of a growth curve, in words."""

from bayesmodels import words
from bayesmodels.growth.curve_view import SampledCurve
from bayesmodels.words import convergence_doubts, quality
from heterofit.growth.doubts import misfit
from heterofit.growth.lms.data import LmsData
from heterofit.growth.words import finding

__all__ = ["doubts", "finding", "how", "quality", "uncertainty"]


def how(view: SampledCurve) -> str:
    return words.how(view, *[view.data.family.title] if isinstance(view.data, LmsData) else [])


def uncertainty(view: SampledCurve) -> str:
    if not isinstance(data := view.data, LmsData) or data.weights is None:
        return words.uncertainty(view)
    return (
        f"{words.uncertainty(view)} This is a pseudo-posterior: each log density is multiplied by "
        f"its weight in {data.weight_column}, scaled to {data.effective_size}. Its intervals allow "
        "for unequal weights only on average, and ignore any strata or clusters of the survey."
    )


def doubts(view: SampledCurve) -> list[str]:
    return convergence_doubts(view) + misfit(view.predictor)
