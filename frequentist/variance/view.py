"""Intervals, effects and checks at a frequentist estimate of variance clusters."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import special

from frequentist.bootstrap import Refits, each
from frequentist.variance import checks
from frequentist.variance.inference import Information, sd_intervals
from frequentist.variance.likelihood import Refit
from frequentist.variance.problem import Problem
from frequentist.variance.records import VarianceEstimate
from frequentist.variance.refitting import replicate
from frequentist.view import FitView
from heterofit.errors import tail_probability
from heterofit.numerics.arrays import Array
from heterofit.reporting.intervals import draws_table, interval_table
from heterofit.variance.data import VarianceData


@dataclass(frozen=True, eq=False)
class View(FitView):
    data: VarianceData
    estimate: VarianceEstimate

    @property
    def partition(self) -> Array:
        return self.estimate.groups

    @property
    def coefficients(self) -> Array:
        return self.estimate.beta

    @property
    def n_parameters(self) -> int:
        return len(self.estimate.beta) + len(self.data.levels) + len(self.estimate.group_sd)

    @cached_property
    def problem(self) -> Problem:
        return Problem.of(self.data)

    @cached_property
    def _refit(self) -> Refit:
        """The reported fit on the problem's scale."""
        problem, estimate = self.problem, self.estimate
        between = (estimate.between_sd / problem.scale) ** 2
        return problem.nesting.refit(estimate.groups, problem.scaled(estimate.beta), between)

    @cached_property
    def _information(self) -> Information:
        return self.problem.nesting.information(self.partition, self._refit)

    def point(self) -> pd.Series:
        values = np.r_[self.estimate.beta, self.estimate.between_sd, self.estimate.unit_sd]
        return pd.Series(values, pd.Index(self.data.terms, name="term"))

    def estimates(self, level: float = 0.95) -> pd.DataFrame:
        if self.bootstrap is not None:
            return draws_table(
                self.data.terms, self.bootstrap.draws["estimates"], level, self.point()
            )
        tail, beta = tail_probability(level), self.estimate.beta
        se, df = self._information.contrasts(self.problem.jacobian)
        reach = -special.stdtrit(df, tail) * se
        between_se, lower, upper = self._between(tail)
        units = self.group_sd(1 - 2 * tail).iloc[self.partition]
        return interval_table(
            self.data.terms,
            self.point(),
            np.r_[se, between_se, units["se"]],
            np.r_[beta - reach, lower, units["lower"]],
            np.r_[beta + reach, upper, units["upper"]],
        )

    def _between(self, tail: float) -> tuple[float, float, float]:
        """The se, lower and upper limits of the SD between units."""
        scale, sd = self.problem.scale, self.estimate.between_sd
        ends = self.problem.nesting.between_interval(self.partition, self._refit, tail)
        lower, upper = scale * np.array(ends)
        # The delta method's error is infinite at zero; the interval's width bounds it there.
        delta = scale**2 * np.sqrt(self._information.variance_covariance[0, 0]) / 2
        width = (upper - lower) / (-2 * special.ndtri(tail))
        return min(delta / sd, width) if sd else width, lower, upper

    def group_sd(self, level: float = 0.95) -> pd.DataFrame:
        scale, sd = self.problem.scale, self.estimate.group_sd
        sampling = np.diag(self._information.variance_covariance)[-len(sd) :]
        spread = sd_intervals((sd / scale) ** 2, sampling, tail_probability(level))
        index = pd.RangeIndex(1, len(sd) + 1, name="group")
        return interval_table(index, sd, *(scale * part for part in spread))

    def unit_effects(self, level: float = 0.95) -> pd.DataFrame:
        parts = self.problem.nesting.unit_effects(self._refit, self._information.covariance)
        (effect, se), ids = (self.problem.scale * part for part in parts), self.data.units.ids
        if self.bootstrap is not None:
            return draws_table(ids, effect - self.bootstrap.draws["effect_errors"], level, effect)
        reach = -special.ndtri(tail_probability(level)) * se
        return interval_table(ids, effect, se, effect - reach, effect + reach)

    def mandel(self) -> pd.DataFrame:
        nesting = self.problem.nesting
        within, offset = nesting.residual_summary(self._refit.beta)
        return checks.mandel(self.data.units.ids, nesting.df, within, offset)

    def cochran(self) -> checks.CochranTest:
        nesting = self.problem.nesting
        within, _ = nesting.residual_summary(self._refit.beta)
        adjusted = bool(np.abs(nesting.moments.scatter[:, :-1, :-1]).max(initial=0.0) > 1e-12)
        return checks.cochran(self.data.units.ids, nesting.df, within, adjusted)

    def on_boundary(self) -> list[str]:
        return [] if self.estimate.between_sd else [self.data.between_term]

    def refitter(self) -> Refits:
        return each(partial(replicate, self.data, self.estimate))
