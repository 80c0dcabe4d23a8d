"""The model on a well-conditioned scale, and the way back to the user's units."""

from dataclasses import dataclass

import numpy as np

from frequentist.variance.nesting import Nesting
from frequentist.variance.nestings import NESTINGS
from heterofit.errors import DataError
from heterofit.formula.design import Whitening
from heterofit.numerics.arrays import Array
from heterofit.variance.data import VarianceData


@dataclass(frozen=True)
class Problem:
    """The likelihood of the whitened design and the scaled least-squares residuals."""

    nesting: Nesting
    scale: float
    least_squares: Array
    whitening: Whitening

    @classmethod
    def of(cls, data: VarianceData) -> "Problem":
        x = data.x @ data.whitening.inverse
        coefficients, residuals = np.zeros(x.shape[1]), data.y.copy()
        for _ in range(2):  # the second pass removes what rounding left of a large mean
            step = x.T @ residuals / len(x)
            coefficients, residuals = coefficients + step, residuals - x @ step
        scale = float(np.sqrt(np.mean(residuals**2)))
        if scale <= 1e-13 * np.abs(data.y).max():
            raise DataError("The formula reproduces the response exactly, so no spread is left.")
        nesting = NESTINGS[len(data.levels)].of(data.levels, x, residuals / scale)
        return cls(nesting, scale, coefficients, data.whitening)

    def coefficients(self, beta: Array) -> Array:
        return (self.least_squares + self.scale * beta) @ self.whitening.inverse.T

    def scaled(self, coefficients: Array) -> Array:
        return (self.whitening.root @ coefficients - self.least_squares) / self.scale

    @property
    def jacobian(self) -> Array:
        return self.scale * self.whitening.inverse

    @property
    def deviance_shift(self) -> float:
        """What -2 log L gains on returning to the response's units."""
        return 2 * float(self.nesting.moments.sizes.sum() * np.log(self.scale))
