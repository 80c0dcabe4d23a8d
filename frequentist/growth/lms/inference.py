"""Intervals and predictions at a frequentist estimate of an LMS model."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from frequentist.bootstrap import Refits, each
from frequentist.growth.covariance import STEP, Spring, errors, moved_roots
from frequentist.growth.estimate import LmsEstimate
from frequentist.growth.inference import FittedCurve
from frequentist.growth.lms.fitting import pulled, refit, sandwich_at
from heterofit.errors import tail_probability
from heterofit.growth.constraints import Constraints
from heterofit.growth.data import Curves
from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.predictor import LmsPredictor
from heterofit.growth.lms.sites import NewSites
from heterofit.growth.points import Points
from heterofit.numerics.arrays import Array
from heterofit.reporting.text import interval_table

_BAND_DRAWS = 2000


@dataclass(frozen=True, eq=False)
class FittedLms(FittedCurve):
    data: LmsData
    estimate: LmsEstimate

    compiled = False

    @property
    def n_parameters(self) -> float:
        freedom = self.estimate.freedom
        return float(freedom.sum()) if self.data.smooths else len(freedom)

    @cached_property
    def excess(self) -> float:
        return sandwich_at(self.data, self.estimate).excess if self.data.sampling.psu else 0.0

    def design_effect(self, terms: Array) -> float:
        """Of those that are marked."""
        fixed = ~self.point().index.isin(self.data.random.terms)
        return sandwich_at(self.data, self.estimate).effect(self.data.basis[terms[fixed]])

    def freedom(self) -> pd.DataFrame:
        """Each parameter's effective degrees of freedom, and the most that it could have."""
        parts = [self.estimate.freedom[place] for place in self.data.places]
        table = {"effective": [part.sum() for part in parts], "most": list(map(len, parts))}
        return pd.DataFrame(table, pd.Index(list(self.data.family.parameters), name="parameter"))

    @cached_property
    def predictor(self) -> LmsPredictor:
        data, curves, none = self.data, self.estimate.curves, np.zeros((1, 1, 0))
        variances = (self.estimate.axes[: len(data.basis)] ** 2).sum(axis=1)
        sites = NewSites.of(data, np.r_[curves.beta[0], curves.theta[0]] ** 2 + variances)
        found = LmsPredictor(data, curves, none, None, curves.beta[0], none[0], sites)
        return (
            found.knowing(Points.fitted(data), len(data.random.subjects)) if data.random else found
        )

    @cached_property
    def nudged(self) -> Curves:
        curves, whitening = self.estimate.curves, self.data.random.whitening
        moves = np.insert(STEP * self.estimate.axes.T, 0, 0.0, axis=0)
        beta, theta, rest = np.split(moves, [curves.beta.shape[1], len(self.data.basis)], axis=1)
        root = whitening.inverse @ moved_roots(whitening.root @ curves.root[0], rest)
        return Curves(curves.beta + beta, curves.theta + theta, root, None)

    @cached_property
    def _nudged_and_drawn(self) -> Curves | None:
        if self.bootstrap is not None or not self.data.family.bends_sharply:
            return None
        return Curves.joined([self.nudged, self._drawn(_BAND_DRAWS, 0, "limits")])

    def varied(self, most: int = 10**9) -> Curves:
        return self._nudged_and_drawn or super().varied(most)

    def interval(
        self, index: pd.Index, values: Array, estimate: Array, level: float, positive: bool = False
    ) -> pd.DataFrame:
        level = self.data.sampling.widened(level)
        if self._nudged_and_drawn is None:
            return super().interval(index, values, estimate, level, positive)
        (nudged, drawn), tail = np.split(values, [len(self.nudged)]), tail_probability(level)
        lower, upper = np.quantile(drawn, [tail, 1 - tail], axis=0)
        limits = np.minimum(lower, estimate), np.maximum(upper, estimate)
        return interval_table(index, estimate, errors(nudged), *limits)

    def estimates(self, level: float = 0.95) -> pd.DataFrame:
        plain = self.bootstrap is None  # or ``interval`` widens them
        return super().estimates(self.data.sampling.widened(level) if plain else level)

    def pulled(self, spring: Spring) -> tuple[Array, float]:
        return pulled(self.data, self.estimate, spring)

    def signed(self) -> list[tuple[int, float]]:
        p, constraints = len(self.data.design.names), self.data.constraints
        ui = np.insert(constraints.ui, [p] * len(self.data.random.terms), 0.0, axis=1)
        return self.single_terms(ui[constraints.ci == 0])

    def constraints(self, about: Curves) -> tuple[Constraints, Constraints]:
        whole, count = self.data.constraints, len(self.data.regressors[0].constraints)
        ui = whole.ui[count:, about.beta.shape[1] :]
        return self.data.regressors[0].constraints, Constraints(
            ui, whole.ci[count:], whole.names[count:]
        )

    def refitter(self) -> Refits:
        return each(partial(refit, self.data, self.estimate))
