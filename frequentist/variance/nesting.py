"""What the searches and the intervals ask of the likelihood, however its effects are nested."""

from typing import Protocol, Self

from frequentist.variance.inference import Information
from frequentist.variance.likelihood import Refit
from heterofit.numerics.arrays import Array
from heterofit.variance.data import VarianceData
from heterofit.variance.moments import Moments


class Nesting(Protocol):
    """Sufficient statistics, and the likelihood on them. ``groups`` is a partition of the units."""

    @classmethod
    def of(cls, data: VarianceData, y: Array, ties: Array) -> Self:
        """Of the whitened design and a rescaled response."""

    @property
    def df(self) -> Array:
        """Each unit's degrees of freedom for its error variance."""

    def common_fit(self) -> Refit:
        """The ordinary mixed model, from which every method starts."""

    def refit(self, groups: Array, start: Refit) -> Refit:
        """The REML fit, from that for any partition."""

    def resumed(self, groups: Array, fit: Refit) -> Refit:
        """The same, from estimates for this one."""

    def fits_exactly(self, groups: Array) -> bool: ...

    def within(self, fit: Refit) -> Array:
        """Each unit's error sum of squares."""

    def fusion_start(self, fit: Refit) -> tuple[Moments, float]:
        """What ADMM works on, and its first variance between units."""

    def information(self, groups: Array, fit: Refit) -> Information: ...

    def profile(self, groups: Array, fit: Refit, level: int, variance: float) -> float:
        """The least REML deviance with one level's variance held."""

    def unit_effects(self, fit: Refit, covariance: Array) -> tuple[Array, Array]:
        """Their BLUPs and prediction errors, given the covariance of beta."""

    def row_effects(self, fit: Refit) -> Array:
        """The BLUPs of all levels, summed for each row."""
