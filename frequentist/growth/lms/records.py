"""What the engine returns for an LMS model."""

from dataclasses import dataclass

from frequentist.growth.records import CurveEstimate
from heterofit.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class LmsEstimate(CurveEstimate):
    axes: Array
    """A root of the covariance of β, θ and the whitened effects' (co)variances."""
    log_penalties: Array
    """By smooth."""
    freedom: Array
    """Each coordinate's effective degrees of freedom."""
