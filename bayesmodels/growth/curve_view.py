"""What follows in the same way from any posterior of a growth curve."""

import itertools
import re
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from bayesmodels.draws import Draws
from bayesmodels.growth.records import GrowthSample
from bayesmodels.growth.representatives import representatives
from bayesmodels.view import Axes, Cases, Quantities, Sampled
from heterofit.growth.chart_grid import ChartGrid
from heterofit.growth.data import CurveData, Curves
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictor import Predictor
from heterofit.numerics.arrays import Array
from heterofit.numerics.splines import Spline
from heterofit.reporting.text import draws_table, number

_PREDICTIVE_DRAWS = 200, 1000
_PREDICTIVE_CELLS = 200_000
"""Few rows leave the curves uncertain, and more draws are then both needed and cheap."""
_CHECKED_CENTILES = {3: -1.8808, 50: 0.0, 97: 1.8808}
_SPLINE_TERM = re.compile(r"spline\(.*\)\[\d+\]")


def as_curves(pooled: Draws, spline: Spline | None) -> Curves:
    root = pooled.get("root", np.zeros((len(pooled["beta"]), 0, 0)))
    return Curves(pooled["beta"], pooled["theta"], root, spline)


@dataclass(frozen=True, eq=False)
class SampledCurve(Sampled):
    data: CurveData
    sample: GrowthSample

    predicts: ClassVar[type[Predictor]]

    @cached_property
    def predictor(self) -> Predictor:
        some, none = self._representatives(), np.zeros((1, 0, 0))
        return self.predicts(
            self.data,
            as_curves(some, self.sample.spline),
            effects=some.get("effects", none),
            effect_roots=None,
            mean_coefficients=self.pooled["beta"].mean(axis=0),
            mean_effects=self.pooled.get("effects", none).mean(axis=0),
        )

    def _representatives(self) -> Draws:
        count = int(np.clip(_PREDICTIVE_CELLS // self.data.n_obs, *_PREDICTIVE_DRAWS))
        return representatives(self.pooled, count) if count < self.sample.size else self.pooled

    def varied(self, most: int = 10**9) -> Curves:
        return as_curves(self.thinned(min(most, self.sample.size)), self.sample.spline)

    def interval(
        self, index: pd.Index, values: Array, estimate: Array, level: float, positive: bool = False
    ) -> pd.DataFrame:
        return draws_table(index, values, level, estimate)

    def terms(self) -> Quantities:
        values = self.varied().terms().reshape(*self.sample.shape, -1)
        return Quantities(self.data.terms(self.sample.spline), values)

    def findings(self) -> Quantities:
        """Centiles stand for the splines, whose single coefficients mean little."""
        names, draws = self.terms()
        minor = set(self.data.minor_terms)
        plain = [not (name in minor or _SPLINE_TERM.search(name)) for name in names]
        if self.sample.spline:
            plain[-self.pooled["theta"].shape[1]] = False  # the SD curve's intercept
        names, parts = list(itertools.compress(names, plain)), [draws[..., plain]]
        layout, sets = ChartGrid.of(self.data), self.varied()
        for panel in layout.panels(3):
            points = Points.of(self.data, panel.grid, Subject.NEW)
            along = [f"{layout.x} {number(x)}" * bool(layout.x) for x in panel.grid.iloc[:, 0]]
            places = [", ".join(filter(None, [x, panel.title])) for x in along]
            predictive = self.predictor.predictive(sets, points, Subject.NEW)
            for percent, z in _CHECKED_CENTILES.items():
                names += [f"P{percent}[{place}]".removesuffix("[]") for place in places]
                values = predictive.at(self.data.units.on("original").sign * z)
                parts.append(self.data.units.on("original").back(values))
        by_draw = [part.reshape(*self.sample.shape, -1) for part in parts]
        return Quantities(names, np.dstack(by_draw))

    def monitored(self) -> list[Quantities]:
        if not (random := self.data.random):
            return [self.terms()]
        names = [f"effect[{i}, {name}]" for i in random.subjects.ids for name in random.names]
        effects = self.sample.draws["effects"].reshape(*self.sample.shape, -1)
        return [self.terms(), Quantities(names, effects)]

    def axes(self) -> Axes:
        data, size = self.data, self.sample.draws["theta"].shape[-1]
        return Axes(
            dims={
                "beta": ("term",),
                "theta": ("sd_term",),
                "root": ("effect", "axis"),
                "effects": ("subject", "effect"),
            },
            coords={
                "term": data.design.names,
                "sd_term": data.terms(self.sample.spline)[-size:],
                "effect": data.random.names,
                "axis": range(1, len(data.random.names) + 1),
                "subject": data.random.subjects.ids,
            },
        )

    def cases(self) -> Cases:
        own = ", those of its own subject included" * bool(self.data.random)
        own += ", and counted by its weight" * (self.data.weights is not None)
        return Cases(
            self.data.mask.index,
            f"one measurement at a time, predicted from the rest{own}",
            observed=(("case",), self.data.y),
            log_likelihood=self._log_likelihood,
            responses=pd.Series(self.data.y, self.data.mask.index),
            simulate=self._simulate,
        )

    @abstractmethod
    def _log_likelihood(self, pooled: Draws) -> Array: ...

    @abstractmethod
    def _simulate(self, draw: Draws, rng: np.random.Generator) -> Array: ...
