"""Partitions, effects and predictions from a posterior of variance clusters."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from bayesmodels.draws import Draws
from bayesmodels.setups import AnySetup
from bayesmodels.variance import grouping
from bayesmodels.variance.nestings import NESTINGS
from bayesmodels.variance.records import VarianceSample
from bayesmodels.view import Axes, Cases, PosteriorView, Quantities
from heterofit.numerics.arrays import Array, freeze
from heterofit.numerics.partitions import coclustering, order_groups
from heterofit.reporting.intervals import draws_table
from heterofit.variance.data import VarianceData

FILLED = 0.1
"""The mixture's values count as filled when every one is in use in more of the draws than this."""


@dataclass(frozen=True, eq=False)
class View(PosteriorView):
    data: VarianceData
    sample: VarianceSample

    @cached_property
    def partitions(self) -> Array:
        """By pooled draw."""
        return grouping.partitions(self.pooled["tau"], self.sample.settings["threshold"] or 0.0)

    @cached_property
    def _together(self) -> Array:
        return coclustering(self.partitions)

    @cached_property
    def partition(self) -> Array:
        best = grouping.point_partition(self.partitions, self._together)
        return freeze(order_groups(best, self.pooled["unit_sd"].mean(axis=0)))

    @property
    def coefficients(self) -> Array:
        return self.pooled["beta"].mean(axis=0)

    @property
    def filled(self) -> bool:
        values = self.sample.settings["values"] or np.inf
        full = (self.pooled["n_groups"] >= values).mean()
        return bool(values < len(self.data.units) and full > FILLED)

    def shares_together(self) -> pd.DataFrame:
        return pd.DataFrame(self._together, self.data.units.ids, self.data.units.ids, copy=True)

    def group_counts(self) -> pd.Series:
        counts = pd.Series(self.pooled["n_groups"], name="groups")
        return counts.value_counts(normalize=True).sort_index().rename("probability")

    def unit_effects(self, level: float = 0.95) -> pd.DataFrame:
        return draws_table(self.data.units.ids, self.pooled["unit_effect"], level)

    def terms(self) -> Quantities:
        parts = [self.sample.draws[name] for name in ("beta", "between_sd", "unit_sd")]
        return Quantities(self.data.terms, np.dstack(parts))

    def monitored(self) -> list[Quantities]:
        draws = self.sample.draws
        scalars = [name for name in ("n_groups", "lam") if name in draws]
        names = [f"unit_effect[{unit}]" for unit in self.data.units.ids] + scalars
        others = np.dstack([draws[name] for name in ("unit_effect", *scalars)])
        return [self.terms(), Quantities(names, others)]

    def axes(self) -> Axes:
        return Axes(
            {"beta": ("term",), "unit_sd": ("unit",), "tau": ("unit",), "unit_effect": ("unit",)},
            {"term": self.data.design.names, "unit": self.data.units.ids},
        )

    def cases(self) -> Cases:
        return Cases(
            self.data.mask.index,
            "one measurement at a time, predicted from the rest, those of its own unit included",
            observed=(("case",), self.data.y),
            log_likelihood=partial(NESTINGS[len(self.data.levels)].pointwise, self.data),
            responses=pd.Series(self.data.y, self.data.mask.index),
            simulate=self._simulate,
        )

    def _simulate(self, draw: Draws, rng: np.random.Generator) -> Array:
        return self.data.simulate(draw["beta"], draw["unit_effect"], draw["unit_sd"], rng)

    def setup(self) -> AnySetup:
        from bayesmodels.variance.setup import Setup

        asked = self.sample.settings
        return Setup.of(
            self.data,
            priors=self.sample.priors,
            fusion=asked["fusion"],
            lam=asked["lam"],
            values=asked["values"],
        )
