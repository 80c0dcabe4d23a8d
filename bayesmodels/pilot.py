"""The only place where this engine consults the other.

It may take three things: the range of a spline in the mean, so that both engines fit the same
basis; the default λ of the MCP prior; and starting points, with the curvature there, which only
scales the sampler's coordinates. It never takes a likelihood.
"""

import numpy as np

from frequentist.api import FITTING
from heterofit.growth.data import Curves, GrowthData
from heterofit.growth.lms.data import LmsData
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.runtime.progress import progress
from heterofit.variance.data import VarianceData


def selected_lam(data: VarianceData) -> float:
    from frequentist.variance.fitting import fit

    with progress(FITTING):
        lam = fit(data).lam
    assert lam is not None
    return lam


def growth_start(data: GrowthData) -> tuple[Curves, Array]:
    """A starting point with the SD's spline in place, and each row's SD there."""
    from frequentist.growth.paper.fitting import fit
    from frequentist.growth.paper.inference import FittedPaperCurve

    with progress(FITTING):
        predictor = FittedPaperCurve(data, fit(data, max_iter=10), None).predictor
    return predictor.curves, predictor.sd(predictor.fitted_index())


def lms_start(data: LmsData) -> tuple[Curves, Array, Array]:
    """A starting point, the information in the coordinates there, and each smooth's SD."""
    from frequentist.growth.lms.fitting import curvature, fit

    with progress(FITTING):
        found = fit(data, max_iter=100)
    return found.curves, curvature(data, found.curves), np.exp(-found.log_penalties / 2)


def ordinal_starts(data: OrdinalData, seed: int) -> list[MixtureParameters]:
    """Starting points at the likelihood's highest distinct maxima."""
    from frequentist.ordinal.fitting import local_maxima

    return local_maxima(data, seed, most=8, within=25.0)
