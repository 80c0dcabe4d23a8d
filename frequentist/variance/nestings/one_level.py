"""The paper's model: one effect for each unit."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from frequentist.variance import inference, likelihood
from frequentist.variance.likelihood import Refit
from heterofit.numerics.arrays import Array
from heterofit.variance.data import VarianceData
from heterofit.variance.moments import Moments


@dataclass(frozen=True)
class OneLevel:
    moments: Moments
    unit_of_row: Array

    @classmethod
    def of(cls, data: VarianceData, y: Array, ties: Array) -> Self:
        return cls(Moments.of(data.units.codes, data.whitened, y, ties), data.units.codes)

    @property
    def df(self) -> Array:
        return self.moments.sizes - 1

    def common_fit(self) -> Refit:
        return likelihood.common_variance_fit(self.moments)

    def refit(self, groups: Array, start: Refit) -> Refit:
        return likelihood.refit(self.moments, groups, start.beta, start.between)

    def resumed(self, groups: Array, fit: Refit) -> Refit:
        return self.refit(groups, fit)

    def fits_exactly(self, groups: Array) -> bool:
        return likelihood.fits_exactly(self.moments, groups)

    def within(self, fit: Refit) -> Array:
        return likelihood.residual_summary(self.moments, fit.beta)[0]

    def fusion_start(self, fit: Refit) -> tuple[Moments, float]:
        return self.moments, fit.between

    def information(self, groups: Array, fit: Refit) -> inference.Information:
        return inference.Information.at(self.moments, groups, fit)

    def profile(self, groups: Array, fit: Refit, level: int, variance: float) -> float:
        start = fit.variance.copy()  # a frozen array is another type, as in refit
        return likelihood.reml(self.moments, groups.copy(), variance, start, True).reml_deviance

    def unit_effects(self, fit: Refit, covariance: Array) -> tuple[Array, Array]:
        return inference.blups(self.moments, fit, covariance)

    def row_effects(self, fit: Refit) -> Array:
        return self.unit_effects(fit, np.zeros((len(fit.beta),) * 2))[0][self.unit_of_row]
