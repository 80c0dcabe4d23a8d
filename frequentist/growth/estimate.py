"""What the engine is asked, and what it returns, for a growth curve."""

from dataclasses import dataclass, field
from typing import TypedDict

from frequentist.base import Estimate
from heterofit.growth.data import Curves
from heterofit.numerics.arrays import Array


class GrowthSettings(TypedDict):
    method: str
    max_iter: int


@dataclass(frozen=True, eq=False)
class CurveEstimate(Estimate):
    settings: GrowthSettings
    iterations: int
    degenerate: bool
    curves: Curves
    singular: bool
    binding: tuple[str, ...]
    """The names of the constraints that bind."""
    bound_terms: tuple[str, ...]
    corrected: bool = field(default=True, kw_only=True)
    """Whether intervals are corrected for bias. Those of fits from the first release are not."""


@dataclass(frozen=True, eq=False)
class GrowthEstimate(CurveEstimate):
    """Of the paper's model."""

    effects: Array
    """By subject: the mean of the random effects, given the data."""
    effect_roots: Array
    """And a root of their covariance."""
    damped: bool
    quadrature_error: float


@dataclass(frozen=True, eq=False)
class LmsEstimate(CurveEstimate):
    axes: Array
    """A root of the covariance of β, θ and the whitened effects' (co)variances."""
    log_penalties: Array
    """By smooth."""
    freedom: Array
    """Each coordinate's effective degrees of freedom."""
