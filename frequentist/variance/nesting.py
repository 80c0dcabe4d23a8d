"""What the searches and the intervals ask of the likelihood, however its effects are nested."""

from typing import Protocol, Self

from frequentist.variance.admm import Solutions
from frequentist.variance.inference import Information
from frequentist.variance.likelihood import Refit
from heterofit.data import Grouping
from heterofit.numerics.arrays import Array
from heterofit.variance.moments import Moments


class Nesting(Protocol):
    """Sufficient statistics, and the likelihood on them. ``groups`` is a partition of the units."""

    @classmethod
    def of(cls, levels: tuple[Grouping, ...], x: Array, y: Array) -> Self: ...

    @property
    def moments(self) -> Moments:
        """By unit."""

    @property
    def df(self) -> Array:
        """Each unit's degrees of freedom for its error variance."""

    def without(self, unit: int) -> Self: ...

    def common_fit(self) -> Refit:
        """The ordinary mixed model, from which both methods start."""

    def refit(self, groups: Array, beta: Array, between: float) -> Refit:
        """The REML fit, from a rough beta and variance between units."""

    def fits_exactly(self, groups: Array) -> bool: ...

    def residual_summary(self, beta: Array) -> tuple[Array, Array]:
        """Each unit's error sum of squares and mean residual."""

    def fusion_path(
        self, tau: Array, between: float, lams: Array, penalty: str, max_iter: int
    ) -> Solutions: ...

    def information(self, groups: Array, fit: Refit) -> Information: ...

    def between_interval(self, groups: Array, fit: Refit, tail: float) -> tuple[float, float]: ...

    def unit_effects(self, fit: Refit, covariance: Array) -> tuple[Array, Array]:
        """Their BLUPs and prediction errors, given the covariance of beta."""
