"""Intervals and predictions at a frequentist estimate of a growth curve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from frequentist.growth import inference
from frequentist.growth.estimation import METHODS, Method
from frequentist.growth.problem import Problem
from frequentist.growth.records import GrowthEstimate
from frequentist.growth.refitting import Refitter
from frequentist.view import FitView
from heterofit.errors import tail_probability
from heterofit.growth.constraints import sd_rows
from heterofit.growth.curves import Curves
from heterofit.growth.data import GrowthData
from heterofit.growth.predictor import Predictor
from heterofit.numerics.arrays import Array
from heterofit.reporting.intervals import draws_table, interval_table


@dataclass(frozen=True, eq=False)
class View(FitView):
    data: GrowthData
    estimate: GrowthEstimate

    @property
    def method(self) -> Method:
        return METHODS[self.estimate.settings["method"]]

    @property
    def degenerate(self) -> bool:
        return self.estimate.degenerate

    @property
    def n_parameters(self) -> int:
        return self.estimate.curves.terms().shape[1]

    @cached_property
    def predictor(self) -> Predictor:
        curves, effects = self.estimate.curves, self.estimate.effects
        roots = self.estimate.effect_roots
        return Predictor(self.data, curves, effects[None], roots[None], curves.beta[0], effects)

    @cached_property
    def _problem(self) -> Problem:
        return Problem.of(self.data)

    @cached_property
    def _nudged(self) -> Curves:
        curves, effects = self.estimate.curves, self.estimate.effects
        return inference.nudged(self._problem, curves, effects, self.method.maximises)

    def varied(self, most: int = 10**9) -> Curves:
        if self.bootstrap is None:
            return self._nudged
        draws, curves = self.bootstrap.draws, self.estimate.curves
        p, size = curves.beta.shape[1], curves.theta.shape[1]
        beta, theta = draws["estimates"][:, :p], draws["estimates"][:, -size:]
        return Curves(beta, theta, draws["root"], curves.spline, draws.get("breaks")).thinned(most)

    def interval(
        self, index: pd.Index, values: Array, estimate: Array, level: float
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
        curves, constraints = self.estimate.curves, self.data.constraints
        se, lower, upper = inference.term_intervals(curves, self._nudged, tail)
        rows = [(row, 0) for row in constraints.ui[constraints.ci == 0]]
        first_theta = len(point) - curves.theta.shape[1]
        rows += [(row, first_theta) for row in np.vstack(sd_rows(curves.spline))]
        for row, offset in rows:
            if np.count_nonzero(row) == 1:  # a term that may not change sign
                j = offset + int(np.flatnonzero(row)[0])
                keep = np.maximum if row.sum() > 0 else np.minimum
                lower[j], upper[j] = keep(lower[j], 0), keep(upper[j], 0)
        return interval_table(point.index, point, se, lower, upper)

    def on_boundary(self) -> list[str]:
        return [*self.estimate.bound_terms, *self.data.random.terms * self.estimate.singular]

    def refitter(self) -> Refitter:
        return Refitter(self._problem, self.estimate.curves, **self.estimate.settings)
