"""P-splines (Eilers and Marx 1996): many cubic B-splines, and a penalty on their differences."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from heterofit.errors import check_choice, check_count
from heterofit.numerics.arrays import Array
from heterofit.numerics.splines import SHAPES, Spline, SplineSpec

SMOOTH_SHAPES = SHAPES["ispline"] + SHAPES["cspline"]
_CUBICS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
"""The four B-splines that cover an interval between even knots, by power of the offset."""


@dataclass(frozen=True)
class Smooth(Spline):
    """The first B-spline's coefficient is held at zero, which leaves the level to an intercept."""

    @classmethod
    def over(
        cls, x: Array, name: str, df: int, shape: str = "free", bounds: Any = None
    ) -> "Smooth":
        check_choice("The shape of the smooth", shape, SMOOTH_SHAPES)
        check_count("df, for a smooth,", df, 3)
        even = SplineSpec("ispline", df, degree=2, bounds=bounds).place(x, name)
        return cls("smooth", 2, shape, even.lower, even.upper, even.unit_knots)

    def basis(self, x: Array) -> Array:
        """Beyond the range the curve stays level."""
        interval, offset = self.locate(x)
        offset = offset * (len(self.unit_knots) + 1)
        local = np.column_stack([np.ones(len(x)), offset, offset**2, offset * offset**2]) @ _CUBICS
        values = np.zeros((len(x), len(self.labels) + 1))
        np.put_along_axis(values, interval[:, None] + np.arange(4), local, axis=1)
        return values[:, 1:]

    def differences(self, order: int) -> Array:
        """Rows that give the coefficients' differences."""
        return np.diff(np.eye(len(self.labels) + 1), order, axis=0)[:, 1:]

    def shape_rows(self) -> Array:
        trend = ("increasing" in self.shape) - ("decreasing" in self.shape)
        bend = ("convex" in self.shape) - ("concave" in self.shape)
        slopes = trend * self.differences(1)
        if not bend:
            return slopes if trend else slopes[:0]
        flattest = slopes[:1] if trend == bend else slopes[-1:]
        return np.vstack([flattest[: abs(trend)], bend * self.differences(2)])
