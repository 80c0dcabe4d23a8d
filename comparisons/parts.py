"""The part that serves each model. It is imported on first use, so none pays for the others.

The callers have checked that the results are of the right engine, and of one model.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from comparisons.pairs import Pair
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters
from heterofit.models import Model, not_a_model

if TYPE_CHECKING:
    from comparisons.studies.outcomes import Truth


def pair_of(fit: Any, posterior: Any, level: float) -> Pair:
    match fit.model:
        case VarianceClusters():
            from comparisons.variance import comparing as variance

            return variance.VariancePair(fit, posterior, level)
        case GrowthCurve():
            from comparisons.growth import comparing as growth

            return growth.GrowthPair(fit, posterior, level)
        case OrdinalMixture():
            from comparisons.ordinal import comparing as ordinal

            return ordinal.OrdinalPair(fit, posterior, level)
    raise not_a_model(fit.model)


def matched(first: Any, second: Any) -> Any:
    """The second, with any clusters numbered as the first's."""
    if not isinstance(first.model, OrdinalMixture):
        return second
    from comparisons.ordinal import comparing as ordinal

    return ordinal.matched(first, second)


def pymc_loglik(fit: Any) -> tuple[float, float]:
    """The PyMC log-likelihood at the fit, and the tolerance within which it should match."""
    match fit.model:
        case VarianceClusters():
            from comparisons.variance import comparing as variance

            return variance.pymc_loglik(fit)
        case GrowthCurve():
            from comparisons.growth import comparing as growth

            return growth.pymc_loglik(fit)
        case OrdinalMixture():
            from comparisons.ordinal import comparing as ordinal

            return ordinal.pymc_loglik(fit)
    raise not_a_model(fit.model)


def simulator(fit: Any) -> Callable[..., tuple[Model, "Truth"]]:
    """It takes the fit, a condition and a generator."""
    match fit.model:
        case VarianceClusters():
            from comparisons.variance import studies as variance

            return variance.simulate
        case GrowthCurve():
            from comparisons.growth import studies as growth

            return growth.simulate
        case OrdinalMixture():
            from comparisons.ordinal import studies as ordinal

            return ordinal.simulate
    raise not_a_model(fit.model)
