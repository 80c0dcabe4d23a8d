"""Intervals, effects and checks at a frequentist estimate of variance clusters."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from frequentist.base import Fitted
from frequentist.bootstrap import Refits, each
from frequentist.normal_draws import spaced
from frequentist.variance import draws, homogeneity
from frequentist.variance.estimate import VarianceEstimate
from frequentist.variance.fitting import replicate
from frequentist.variance.homogeneity import Homogeneity
from frequentist.variance.one_level import Information, Refit, profile_interval, sd_intervals
from frequentist.variance.problem import VarianceProblem
from frequentist.variance.scatter import TAILS
from heterofit.deriving import Approximation, Purpose, Scatter, Standing
from heterofit.errors import tail_probability
from heterofit.numerics.arrays import Array
from heterofit.reporting.text import draws_table, interval_table
from heterofit.runtime.parallel import generator
from heterofit.variance.data import VarianceData, VarianceParameters
from heterofit.variance.inference import VarianceInference
from heterofit.variance.standing import VarianceDraws

_MANY_VALUES = 25
"""Degrees of freedom, from which a bootstrap's interval for a unit's SD covers it."""


@dataclass(frozen=True, eq=False)
class FittedVariances(Fitted, VarianceInference):
    data: VarianceData
    estimate: VarianceEstimate

    @property
    def partition(self) -> Array:
        return self.estimate.groups

    @property
    def parameters(self) -> VarianceParameters:
        return self.estimate.parameters

    @property
    def n_parameters(self) -> int:
        return sum(map(len, self.parameters[:-1])) + len(self.estimate.group_sd)

    @cached_property
    def problem(self) -> VarianceProblem:
        return VarianceProblem.of(self.data)

    @cached_property
    def _refit(self) -> Refit:
        """The reported fit on the problem's scale."""
        return self.problem.nesting.resumed(self.partition, self.problem.scaled(self.parameters))

    @property
    def reml_loglik(self) -> float:
        return self.problem.reml_loglik(self._refit)

    @cached_property
    def homogeneity(self) -> Homogeneity | None:
        return self.estimate.homogeneity or homogeneity.test(self.data, 0)

    @property
    def is_permuted(self) -> bool:
        return "test" in self.settings and self.settings["groups"] is None

    @cached_property
    def _information(self) -> Information:
        return self.problem.nesting.information(self.partition, self._refit)

    def point(self) -> pd.Series:
        return pd.Series(np.concatenate(self.parameters), pd.Index(self.data.terms, name="term"))

    def estimates(self, level: float = 0.95) -> pd.DataFrame:
        if self.bootstrap is not None:
            return draws_table(
                self.data.terms, self.bootstrap.draws["estimates"], level, self.point()
            )
        if (tail := tail_probability(level)) not in self._model_based:
            self._model_based[tail] = self._intervals(tail)
        return self._model_based[tail].copy()

    @cached_property
    def _model_based(self) -> dict[float, pd.DataFrame]:
        """Kept by tail, since the profiles take many refits."""
        return {}

    def _intervals(self, tail: float) -> pd.DataFrame:
        (beta, effect_sd, scale, error_df, _), information = self.parameters, self._information
        se, df = information.contrasts(self.problem.jacobian)
        errors = np.sqrt(np.diag(information.variance_covariance)[len(effect_sd) :])
        scale_se, tail_se = errors[: len(scale)], errors[len(scale) :][: len(error_df)]
        tails = _symmetric(1 / error_df, tail_se, -special.ndtri(tail))[:, 1:].clip(*TAILS)
        parts: list[Any] = [
            _symmetric(beta, se, special.stdtrit(df, tail)),
            *(self._effect_sd(level, tail) for level in range(len(effect_sd))),
            _symmetric(scale, scale_se, special.ndtri(tail)),
            np.column_stack([tail_se * error_df**2, 1 / tails]),
            self.group_sd(1 - 2 * tail).iloc[self.partition, 1:],
        ]
        return interval_table(self.data.terms, self.point(), *np.vstack(parts).T)

    def _effect_sd(self, level: int, tail: float) -> tuple[float, float, float]:
        """The se, lower and upper limits of one level's SD."""
        if self.data.absorbed[level]:
            return np.inf, 0.0, np.inf
        fit, scale, sd = self._refit, self.problem.scale, self.parameters.effect_sd[level]
        deviance = partial(self.problem.nesting.profile, self.partition, fit, level)
        stride = float(np.sqrt(np.min(fit.variance / self.data.units.sizes)))
        lower, upper = scale * np.array(profile_interval(deviance, sd / scale, stride, tail))
        # The delta method's error is infinite at zero; the interval's width bounds it there.
        delta = scale**2 * np.sqrt(self._information.variance_covariance[level, level]) / 2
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

    def row_effects(self) -> Array:
        return self.problem.scale * self.problem.nesting.row_effects(self._refit)

    def on_boundary(self) -> list[str]:
        terms = zip(self.data.effect_terms, self.parameters.effect_sd, strict=True)
        tails = zip(self.data.tail_terms, 1 / self.estimate.error_df, strict=True)
        edges = [term for term, tail in tails if np.isclose(tail, TAILS).any()]
        return [term for term, sd in terms if not sd] + edges

    def refitter(self) -> Refits:
        return each(partial(replicate, self.data, self.estimate))

    def scatter(self, count: int | None, seed: int, purpose: Purpose = "draws") -> Scatter:
        if self.bootstrap is None:
            given = self.problem, self.estimate, self._information
            drawn = draws.approximate(*given, count, seed, pivots=purpose == "limits")
            return self._scatter(drawn, np.tile(self.partition, (len(drawn.beta), 1)), seed)
        refits = self.bootstrap.draws
        chosen, ends = (
            spaced(len(refits["estimates"]), count),
            np.cumsum([*map(len, self.parameters)]),
        )
        drawn = VarianceParameters(*np.split(refits["estimates"][chosen], ends[:-1], axis=1))
        return self._scatter(drawn, refits["groups"][chosen], seed)

    def centre(self) -> Standing:
        return self._standing(self.partition)

    def approximation(self) -> Approximation | None:
        if (found := super().approximation()) is None or self.settings["method"] == "given":
            return found
        rivals, units = {}, self.data.units.ids
        for i, group in draws.likely_moves(self.problem, self.estimate):
            groups = np.where(np.arange(len(units)) == i, group, self.partition)
            rivals[f"{self.data.noun} {units[i]}"] = self._standing(groups)
        return found._replace(rivals=rivals, selected=True)

    def unsettled(self) -> list[str]:
        few = np.median(self.problem.nesting.df) < _MANY_VALUES
        return self.data.unit_terms if few and self.settings["method"] != "given" else []

    def _standing(self, groups: Array) -> Standing:
        one = self.parameters._replace(unit_sd=self.estimate.group_sd[groups])
        return self._scatter(VarianceParameters(*(v[None] for v in one)), groups[None], None).at(0)

    def _scatter(self, drawn: VarianceParameters, groups: Array, seed: int | None) -> Scatter:
        """Under each draw the units' effects are drawn given the data, unless there is no seed."""
        problem, known = self.problem, np.zeros((drawn.beta.shape[1],) * 2)

        def refit(k: int) -> Refit:
            return problem.scaled(VarianceParameters(*(part[k] for part in drawn)))

        def unit_effects(k: int) -> Array:
            mean, sd = problem.nesting.unit_effects(refit(k), known)
            z = 0.0 if seed is None else generator(seed, k).standard_normal(len(mean))
            return problem.scale * (mean + sd * z)

        def row_effects(k: int) -> Array:
            return problem.scale * problem.nesting.row_effects(refit(k))

        return VarianceDraws(self.data, drawn, groups, unit_effects, row_effects).scatter()


def _symmetric(estimate: Array, se: Array, quantile: Array) -> Array:
    """Rows of the se, lower and upper limits, given the lower quantile."""
    return np.column_stack([se, estimate + quantile * se, estimate - quantile * se])
