"""What follows in the same way from any posterior of a growth curve."""

import itertools
import re
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from bayesmodels.draws import Draws, thin
from bayesmodels.growth import cases, new_subjects
from bayesmodels.growth.cases import as_curves
from bayesmodels.inference import Axes, Cases, Holdouts, Quantities, Sampled
from bayesmodels.records import Sample
from heterofit.deriving import Scatter
from heterofit.errors import ArgumentError
from heterofit.formula.units import measurements
from heterofit.growth.chart_grid import ChartGrid
from heterofit.growth.data import CurveData, Curves, GrowthData
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictor import Predictor
from heterofit.growth.standing import scatter_of
from heterofit.model_data import Grouping
from heterofit.numerics.arrays import Array, sum_by
from heterofit.numerics.splines import Spline
from heterofit.reporting.text import draws_table, number

_PARAMETERS = "beta", "theta", "root"
_DRAWS_PER_DIRECTION = 4
"""With fewer, the draws would have to move far."""
_PREDICTIVE_DRAWS = 200, 1000
_PREDICTIVE_CELLS = 200_000
"""Few rows leave the curves uncertain, and more draws are then both needed and cheap."""
_CHECKED_CENTILES = {3: -1.8808, 50: 0.0, 97: 1.8808}


@dataclass(frozen=True, eq=False)
class GrowthSample(Sample):
    spline: Spline | None
    """The SD's."""


def representatives(pooled: Draws, count: int) -> Draws:
    """Evenly spaced draws, moved a little to have the mean and the covariance of all.

    That removes most of the error that thinning leaves in a centile. The subjects' effects are too
    many for a whole covariance: each has its variance, and its covariances with the parameters.
    """
    flat = {name: values.reshape(len(values), -1) for name, values in pooled.items()}
    parameters = np.hstack([flat[name] for name in _PARAMETERS if name in flat])
    scores = _principal_scores(parameters, count // _DRAWS_PER_DIRECTION)
    some = thin({"scores": scores}, count)["scores"]
    left, _, right = np.linalg.svd(some - some.mean(axis=0), full_matrices=False)
    white = np.sqrt(count) * left @ right  # the nearest with mean 0 and covariance I
    moved = {}
    for name, values in thin(flat, count).items():
        mean = flat[name].mean(axis=0)
        slopes, whole_rest = _regress(flat[name], scores)
        _, rest = _regress(values, white)
        found = rest.std(axis=0)
        rest *= whole_rest.std(axis=0) / np.where(found > 0, found, 1)
        moved[name] = (mean + white @ slopes + rest).reshape(count, *pooled[name].shape[1:])
    return moved


def _regress(values: Array, scores: Array) -> tuple[Array, Array]:
    """The slopes on white scores, and the residuals."""
    rest = values - values.mean(axis=0)
    slopes = scores.T @ rest / len(scores)
    rest -= scores @ slopes
    return slopes, rest


def _principal_scores(draws: Array, most: int) -> Array:
    """Uncorrelated, with mean 0 and variance 1."""
    varying = draws[:, np.ptp(draws, axis=0) > 1e-12 * np.abs(draws).max(axis=0)]
    centred = varying - varying.mean(axis=0)
    left, sizes, _ = np.linalg.svd(centred / centred.std(axis=0), full_matrices=False)
    rank = int((sizes > 1e-6 * np.sqrt(len(draws))).sum())
    return np.sqrt(len(draws)) * left[:, : min(rank, most)]


_SPLINE_TERM = re.compile(r"spline\(.*\)\[\d+\]")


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

    def scatter_of(self, pooled: Draws) -> Scatter:
        sets = as_curves(pooled, self.sample.spline)
        return scatter_of(self.predictor, sets, lambda k: pooled["effects"][k])

    def conclusions(self) -> Quantities:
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
            along = [f"{layout.x} {number(x)}" if layout.x else "" for x in panel.grid.iloc[:, 0]]
            places = [", ".join(filter(None, [x, panel.title])) for x in along]
            predictive = self.predictor.predictive(sets, points, Subject.NEW)
            for percent, z in _CHECKED_CENTILES.items():
                names += [f"P{percent}[{place}]".removesuffix("[]") for place in places]
                values = predictive.at(self.data.units.on("original").sign * z)
                parts.append(self.data.units.back(values))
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
        return cases.of(self.data, self.sample.spline)

    def strata(self) -> Array:
        return self.data.random.subjects.codes

    def groups(self) -> Holdouts | None:
        data, subjects = self.data, self.data.random.subjects
        if not data.random:
            return None
        points, normal = (
            Points.fitted(data),
            not (isinstance(data, GrowthData) and data.sd.conditional),
        )
        jacobian = subjects.total(measurements(data.units, data.y)[1])
        weights = 1.0 if data.weights is None else subjects.common(data.weights)

        def by_row(sets: Curves, effects: Array) -> Array:
            return cases.given_effects(data, points, sets, effects).log_density(data.y)

        def log_likelihood(pooled: Draws) -> Array:
            sets = as_curves(pooled, self.sample.spline)
            return weights * (
                new_subjects.log_densities(self.predictor, sets, by_row, normal) + jacobian
            )

        q = len(data.random.names)
        cost = data.n_obs * (1 if normal else 2 * new_subjects.NODES[q] ** q)
        return Holdouts.of_groups(subjects, data.noun, log_likelihood, cost)

    def _by_column(self, name: str, source: pd.DataFrame) -> Holdouts | None:
        """Given the parameters, the rows or subjects that share a value are independent."""
        if (
            not isinstance(name, str)
            or name not in source
            or len(source) != len(self.data.mask.used)
        ):
            return None
        rows, parts = (
            source[[name]][self.data.mask.used],
            self.groups() or self.holdouts(None, source),
        )
        if rows[name].isna().any():
            raise ArgumentError(f"{name} has gaps, so its rows cannot be left out together.")
        wholes, members = Grouping.of(rows, name), Grouping.numbered("", parts.codes)
        if members.is_split_by(wholes.codes):
            raise ArgumentError(
                f"{name} changes within a {self.data.noun}, so it cannot be left out."
            )
        owner = members.common(wholes.codes)
        return Holdouts(
            wholes.ids.rename(name),
            f"one value of {name} at a time",
            lambda pooled: sum_by(owner, parts.log_likelihood(pooled).T, len(wholes)).T,
            wholes.codes,
            np.zeros(len(wholes), int),
            parts.cost,
            name,
        )
