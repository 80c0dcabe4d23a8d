"""The only place where this engine consults the other.

It may take three things: the range of a spline in the mean, so that both engines fit the same
basis; the default λ of the MCP prior; and starting points. It never takes a likelihood.
"""

from frequentist.api import fit_quietly
from frequentist.ordinal.fitting import local_maxima
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters
from heterofit.growth.curves import Curves
from heterofit.numerics.arrays import Array
from heterofit.ordinal.parameters import Parameters


def selected_lam(model: VarianceClusters) -> float:
    return float(fit_quietly(model).lam)


def growth_start(model: GrowthCurve) -> tuple[Curves, Array]:
    """A starting point with the SD's spline in place, and each row's SD there."""
    fit = fit_quietly(model, max_iter=10)
    return fit._estimate, fit._sd(fit._fitted_index())


def ordinal_starts(model: OrdinalMixture, seed: int) -> list[Parameters]:
    """Starting points at the likelihood's highest distinct maxima."""
    return local_maxima(model, seed, most=8, within=25.0)
