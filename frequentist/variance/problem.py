"""The model on a well-conditioned scale, and the way back to the user's units."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from frequentist.variance.nested import Nested
from frequentist.variance.one_level import Information, OneLevel, Refit
from heterofit.errors import DataError
from heterofit.numerics.arrays import Array
from heterofit.variance.data import VarianceData, VarianceParameters
from heterofit.variance.moments import Moments


class Nesting(Protocol):
    """Sufficient statistics, and the likelihood on them. ``groups`` is a partition of the units."""

    @classmethod
    def of(cls, data: VarianceData, y: Array, unit: float) -> Self:
        """Of the whitened design and a response that has been divided by ``unit``."""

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
        """Each unit's error sum of squares, or what would give its own variance."""

    def fusion_start(self, fit: Refit) -> tuple[Moments, float]:
        """What ADMM works on, and its first variance between units."""

    def information(self, groups: Array, fit: Refit) -> Information: ...

    def profile(self, groups: Array, fit: Refit, level: int, variance: float) -> float:
        """The least REML deviance with one level's variance held."""

    def unit_effects(self, fit: Refit, covariance: Array) -> tuple[Array, Array]:
        """Their BLUPs and prediction errors, given the covariance of beta."""

    def row_effects(self, fit: Refit) -> Array:
        """The BLUPs of all levels, summed for each row."""


def nesting_for(data: VarianceData) -> type[Nesting]:
    return OneLevel if data.as_in_paper and not data.absorbed[0] else Nested


@dataclass(frozen=True)
class VarianceProblem:
    """The likelihood of the whitened design and the scaled least-squares residuals."""

    data: VarianceData
    nesting: Nesting
    scale: float
    least_squares: Array

    @classmethod
    def of(cls, data: VarianceData) -> "VarianceProblem":
        x = data.whitened
        coefficients, residuals = np.zeros(x.shape[1]), data.working.y.copy()
        for _ in range(2):  # the second pass removes what rounding left of a large mean
            step = x.T @ residuals / len(x)
            coefficients, residuals = coefficients + step, residuals - x @ step
        scale = float(np.sqrt(np.mean(residuals**2)))
        if scale <= 1e-13 * np.abs(data.y).max():
            raise DataError("The formula reproduces the response exactly, so no spread is left.")
        nesting = nesting_for(data).of(data, residuals / scale, scale)
        return cls(data, nesting, scale, coefficients)

    def parameters(self, fit: Refit) -> VarianceParameters:
        beta = (self.least_squares + self.scale * fit.beta) @ self.data.whitening.inverse.T
        effect_sd = self.scale * np.sqrt(np.append(fit.between, fit.inner))
        unit_sd = self.scale * np.sqrt(fit.variance)
        return VarianceParameters(beta, effect_sd, fit.scale, 1 / fit.tail, unit_sd)

    def scaled(self, fitted: VarianceParameters) -> Refit:
        beta = (self.data.whitening.root @ fitted.beta - self.least_squares) / self.scale
        effects, variance = ((sd / self.scale) ** 2 for sd in (fitted.effect_sd, fitted.unit_sd))
        return Refit.rough(beta, effects, fitted.scale, 1 / fitted.error_df, variance)

    @property
    def jacobian(self) -> Array:
        return self.scale * self.data.whitening.inverse

    @property
    def deviance_shift(self) -> float:
        """What -2 log L gains on returning to the response's units."""
        return 2 * float(self.data.n_obs * np.log(self.scale))

    def reml_loglik(self, fit: Refit) -> float:
        """As nlme and lme4 define it, which depends on the scale of the columns."""
        free = self.data.n_obs - len(fit.beta)
        deviance = fit.reml_deviance + free * np.log(2 * np.pi * self.scale**2)
        return float(-deviance / 2 - np.log(np.diag(self.data.whitening.root)).sum())
