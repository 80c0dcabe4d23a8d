"""The model on a well-conditioned scale, and the way back to the user's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from frequentist.variance.search import Found, by_admm, by_icl
from heterofit.errors import DataError
from heterofit.formula.design import Whitening
from heterofit.numerics.arrays import Array
from heterofit.variance.model import VarianceClusters
from heterofit.variance.moments import Moments


@dataclass(frozen=True)
class Problem:
    """Moments of the whitened design and of the scaled least-squares residuals."""

    data: Moments
    scale: float
    _least_squares: Array
    _whitening: Whitening

    @classmethod
    def of(cls, model: VarianceClusters) -> "Problem":
        x = model._x @ model._whitening.inverse
        coefficients, residuals = np.zeros(x.shape[1]), model._y.copy()
        for _ in range(2):  # the second pass removes what rounding left of a large mean
            step = x.T @ residuals / len(x)
            coefficients, residuals = coefficients + step, residuals - x @ step
        scale = float(np.sqrt(np.mean(residuals**2)))
        if scale <= 1e-13 * np.abs(model._y).max():
            raise DataError("The formula reproduces the response exactly, so no spread is left.")
        data = Moments.of(model._unit, x, residuals / scale)
        return cls(data, scale, coefficients, model._whitening)

    def coefficients(self, beta: Array) -> Array:
        return (self._least_squares + self.scale * beta) @ self._whitening.inverse.T

    def scaled(self, coefficients: Array) -> Array:
        return (self._whitening.root @ coefficients - self._least_squares) / self.scale

    @property
    def jacobian(self) -> Array:
        return self.scale * self._whitening.inverse

    @property
    def deviance_shift(self) -> float:
        """What -2 log L gains on returning to the response's units."""
        return 2 * float(self.data.sizes.sum() * np.log(self.scale))


def run_search(data: Moments, settings: dict[str, Any]) -> Found:
    options = {name: value for name, value in settings.items() if name != "method"}
    return by_admm(data, **options) if settings["method"] == "admm" else by_icl(data, **options)
