"""The paper's model: one effect for each unit."""

from dataclasses import dataclass
from typing import Self

from frequentist.variance import admm, inference, likelihood
from frequentist.variance.likelihood import Refit
from heterofit.data import Grouping
from heterofit.numerics.arrays import Array
from heterofit.variance.moments import Moments


@dataclass(frozen=True)
class OneLevel:
    moments: Moments

    @classmethod
    def of(cls, levels: tuple[Grouping, ...], x: Array, y: Array) -> Self:
        return cls(Moments.of(levels[0].codes, x, y))

    @property
    def df(self) -> Array:
        return self.moments.sizes - 1

    def without(self, unit: int) -> Self:
        return type(self)(self.moments.without(unit))

    def common_fit(self) -> Refit:
        return likelihood.common_variance_fit(self.moments)

    def refit(self, groups: Array, beta: Array, between: float) -> Refit:
        return likelihood.refit(self.moments, groups, beta, between)

    def fits_exactly(self, groups: Array) -> bool:
        return likelihood.fits_exactly(self.moments, groups)

    def residual_summary(self, beta: Array) -> tuple[Array, Array]:
        return likelihood.residual_summary(self.moments, beta)

    def fusion_path(
        self, tau: Array, between: float, lams: Array, penalty: str, max_iter: int
    ) -> admm.Solutions:
        code = admm.PENALTIES.index(penalty)
        return admm.solve_path(self.moments, tau, between, lams, code, max_iter)

    def information(self, groups: Array, fit: Refit) -> inference.Information:
        return inference.Information.at(self.moments, groups, fit)

    def between_interval(self, groups: Array, fit: Refit, tail: float) -> tuple[float, float]:
        return inference.between_interval(self.moments, groups, fit, tail)

    def unit_effects(self, fit: Refit, covariance: Array) -> tuple[Array, Array]:
        return inference.blups(self.moments, fit, covariance)
