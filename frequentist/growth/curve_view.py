"""What follows in the same way from any frequentist estimate of a growth curve."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from frequentist.growth import inference
from frequentist.growth.records import CurveEstimate
from frequentist.view import FitView
from heterofit.errors import tail_probability
from heterofit.growth.curves import Curves
from heterofit.growth.data import CurveData
from heterofit.growth.predictor import Predictor
from heterofit.numerics.arrays import Array
from heterofit.reporting.intervals import draws_table, interval_table


@dataclass(frozen=True, eq=False)
class CurveView(FitView):
    data: CurveData
    estimate: CurveEstimate

    @property
    @abstractmethod
    def predictor(self) -> Predictor: ...

    @property
    @abstractmethod
    def nudged(self) -> Curves:
        """The estimate, then the estimate moved a little along each axis of its uncertainty."""

    @abstractmethod
    def signed(self) -> list[tuple[int, float]]:
        """The terms that may not change sign, by place, with that sign."""

    @staticmethod
    def single_terms(ui: Array, offset: int = 0) -> list[tuple[int, float]]:
        alone = ui[np.count_nonzero(ui, axis=1) == 1]
        return [(offset + int(np.flatnonzero(row)[0]), row.sum()) for row in alone]

    @property
    def degenerate(self) -> bool:
        return self.estimate.degenerate

    def varied(self, most: int = 10**9) -> Curves:
        if self.bootstrap is None:
            return self.nudged
        draws, curves = self.bootstrap.draws, self.estimate.curves
        p, size = curves.beta.shape[1], curves.theta.shape[1]
        beta, theta = draws["estimates"][:, :p], draws["estimates"][:, -size:]
        return Curves(beta, theta, draws["root"], curves.spline, draws.get("breaks")).thinned(most)

    def interval(
        self, index: pd.Index, values: Array, estimate: Array, level: float, positive: bool = False
    ) -> pd.DataFrame:
        if self.bootstrap is not None:
            return draws_table(index, values, level, estimate)
        se = inference.errors(values)
        reach = -special.ndtri(tail_probability(level)) * se
        return interval_table(index, estimate, se, estimate - reach, estimate + reach)

    def point(self) -> pd.Series:
        curves = self.estimate.curves
        return pd.Series(curves.terms()[0], pd.Index(self.data.terms(curves.spline), name="term"))

    def estimates(self, level: float = 0.95) -> pd.DataFrame:
        point, tail = self.point(), tail_probability(level)
        if self.bootstrap is not None:
            return draws_table(point.index, self.bootstrap.draws["estimates"], level, point)
        se, lower, upper = inference.term_intervals(self.estimate.curves, self.nudged, tail)
        for j, sign in self.signed():
            keep = np.maximum if sign > 0 else np.minimum
            lower[j], upper[j] = keep(lower[j], 0), keep(upper[j], 0)
        return interval_table(point.index, point, se, lower, upper)

    def on_boundary(self) -> list[str]:
        return [*self.estimate.bound_terms, *self.data.random.terms * self.estimate.singular]
