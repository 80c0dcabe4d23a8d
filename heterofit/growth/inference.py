"""What each engine knows about a growth curve, and the tables that follow from it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import special

from heterofit.errors import ArgumentError, listing
from heterofit.findings import Finding, warn
from heterofit.formula.units import Units
from heterofit.growth import adequacy
from heterofit.growth.chart_grid import ChartGrid
from heterofit.growth.data import CurveData, Curves
from heterofit.growth.diagnostics import lms_doubts
from heterofit.growth.lms.data import LmsData, prefix_of
from heterofit.growth.lms.distributions.base import LOG
from heterofit.growth.lms.predictor import LmsPredictor, distribution
from heterofit.growth.paper.predictor import SplinePredictor
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictor import CENTILES, Predictor
from heterofit.numerics.arrays import Array
from heterofit.reporting.report import Inference
from heterofit.tables.columns import match

_BAND_SETS = 4000
_SCAN = 400
_ASKEW = 0.06
"""The share of an interval's width by which the two kinds of limit may differ."""


class GrowthInference(Inference, Protocol):
    @property
    def data(self) -> CurveData: ...

    @property
    def predictor(self) -> Predictor: ...

    def varied(self, most: int = ...) -> Curves:
        """Parameter sets whose scatter is the uncertainty, thinned to ``most`` if possible."""

    def interval(
        self, index: pd.Index, values: Array, estimate: Array, level: float, positive: bool = False
    ) -> pd.DataFrame:
        """The errors and intervals of quantities, given their values under the varied sets."""


def coverage(inference: GrowthInference, probs: Sequence[float] = CENTILES) -> pd.DataFrame:
    z = inference.predictor.zscores(Points.fitted(inference.data), spread=True)
    return adequacy.shares_below(z, list(probs), inference.data.weights)


def checked_shares(inference: GrowthInference, probs: Sequence[float]) -> pd.DataFrame:
    """The same in the measurement's own direction, and from a sample of very many rows."""
    (rows, z), weights = inference.predictor.checked, inference.data.weights
    return adequacy.shares_below(z, list(probs), None if weights is None else weights[rows])


def random_effects(inference: GrowthInference) -> pd.DataFrame:
    if not (random := inference.data.random) and inference.data.sites:
        return site_effects(inference)
    effects = inference.predictor.mean_effects[: len(random.subjects)]
    return pd.DataFrame(effects, random.subjects.ids, random.names, copy=True)


def mean_band(inference: GrowthInference, points: Points, level: float) -> pd.DataFrame:
    sets, predictor = inference.varied(), inference.predictor

    def values(piece: Points) -> tuple[Array, Array]:
        if predictor.centre == "mean":
            return predictor.centres(sets, piece), predictor.mean(piece, Subject.POPULATION)
        medians = predictor.quantiles(piece, [0.0], Subject.POPULATION)[:, 0]
        return predictor.centres(sets, piece), medians

    units = inference.data.units.on("response")
    return _as_written(
        inference, _band(inference, points, level, values, predictor.positive), units
    )


def sd_band(inference: GrowthInference, index: Any = None, level: float = 0.95) -> pd.DataFrame:
    predictor = inference.predictor
    if not isinstance(predictor, SplinePredictor):
        return _lms_sd_band(inference, index, level)
    if index is None:
        fitted = predictor.fitted_index()
        index = np.linspace(fitted.min(), fitted.max(), 101)
    values, varied = _numbers(index), inference.varied()
    draws = varied.sd(np.broadcast_to(values, (len(varied), len(values))))
    labels = pd.Index(values, name=predictor.data.sd.index_name)
    return inference.interval(labels, draws, predictor.sd(values), level, positive=True).clip(
        lower=0
    )


def _numbers(index: Any) -> Array:
    try:
        values = np.array(index, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ArgumentError("index must be a list of finite numbers.")
    return values


def _lms_sd_band(inference: GrowthInference, index: Any, level: float) -> pd.DataFrame:
    """At the rows of a table, or at some ages in each of the chart's panels."""
    if isinstance(index, dict) or hasattr(index, "columns"):
        return parameter_band(
            inference, Points.of(inference.data, index, Subject.POPULATION), "sd", level
        )
    layout = ChartGrid.of(inference.data)
    if index is not None and layout.x is None:
        raise ArgumentError(f"Give a table of {listing(inference.data.dispersion_variables)}.")
    grid = layout.grid(None if index is None else _numbers(index))
    band = parameter_band(
        inference, Points.of(inference.data, grid, Subject.POPULATION), "sd", level
    )
    return layout.indexed(band, grid)


def parameter_band(
    inference: GrowthInference, points: Points, name: str, level: float
) -> pd.DataFrame:
    """For the sd, skew or tails of an LMS model."""
    sets, predictor = inference.varied(), inference.predictor
    assert isinstance(predictor, LmsPredictor)
    parameters = predictor.data.family.parameters
    k = list(parameters).index(name)

    def values(piece: Points) -> tuple[Array, Array]:
        estimate = predictor.averaged(piece, Subject.POPULATION)[:, k]
        return distribution(predictor.data, sets, piece).values[k], estimate

    return _band(inference, points, level, values, positive=parameters[name].link is LOG)


def band_sets(inference: GrowthInference) -> Curves:
    """Fewer where each set's centile is that of a mixture, and must be solved for."""
    return inference.varied(_BAND_SETS // (1 if inference.predictor.components == 1 else 4))


def centile_band(
    inference: GrowthInference,
    points: Points,
    prob: float,
    level: float,
    sets: Curves,
    scale: str = "response",
) -> pd.DataFrame:
    units, predictor = inference.data.units.on(scale), inference.predictor

    def values(piece: Points) -> tuple[Array, Array]:
        z = units.sign * special.ndtri(prob)
        varied = predictor.predictive(sets, piece, Subject.NEW).at(z)
        estimate = predictor.quantiles(piece, [z], Subject.NEW)[:, 0]
        if piece.site is not None and piece.site.any():  # the typical site's band, moved out
            typical = predictor.quantiles(replace(piece, site=None), [z], Subject.NEW)[:, 0]
            varied = (
                varied * estimate / typical if predictor.positive else varied + estimate - typical
            )
        return varied, estimate

    band = _band(inference, points, level, values, predictor.positive, units)
    return _as_written(inference, band, units)


def _as_written(inference: GrowthInference, band: pd.DataFrame, units: Units) -> pd.DataFrame:
    """Rounded and bounded as the measurements are. The error stays that of the value behind."""
    if (recording := inference.data.recording).acts:
        ends = ["estimate", "lower", "upper"]
        band[ends] = recording.shown(units.forward(band[ends].to_numpy()), units)
    return band


def _band(
    inference: GrowthInference,
    points: Points,
    level: float,
    values: Callable[[Points], tuple[Array, Array]],
    positive: bool = False,
    units: Units | None = None,
) -> pd.DataFrame:
    """``values`` gives a quantity under the varied sets, and its estimate.

    A fit's limits are symmetric in the measurement's own ``units``, which could take them out of
    range. So as they widen, they give way to those from a scale on which it has no bounds.
    """
    units = units or Units("")

    def work(piece: Points) -> Array:
        varied, estimate = values(piece)
        table = inference.interval(piece.index, units.back(varied), units.back(estimate), level)
        found = table.to_numpy(copy=True)
        if positive or units.steps:
            safe = inference.interval(piece.index, varied, estimate, level, positive).to_numpy()
            plain, safe = found[:, 2:], np.sort(units.back(safe[:, 2:]), axis=1)
            with np.errstate(all="ignore"):
                gap = (np.abs(safe - plain) / np.diff(plain)).max(axis=1, keepdims=True)
                share = np.clip(gap / _ASKEW - 1, 0, 1)
                found[:, 2:] = np.where(share < 1, plain + share * (safe - plain), safe)
        return found

    table = points.spread(inference.predictor.in_pieces(points, len(inference.varied()), work))
    return pd.DataFrame(table, points.index, ["estimate", "se", "lower", "upper"])


def placed(predictor: Predictor, ages: Any, at: Any) -> tuple[ChartGrid, pd.DataFrame, Points]:
    """The rows of the chart's tables."""
    layout = ChartGrid.of(predictor.data, at=at)
    grid = layout.grid(ages)
    points = Points.of(predictor.data, grid, Subject.NEW)
    warn(points.findings)
    return layout, grid, points


def lms(predictor: Predictor, points: Points) -> tuple[pd.DataFrame, list[Finding]]:
    """With any doubt that the usual formula reads it right."""
    found = predictor.lms(points)
    table = pd.DataFrame({name: points.spread(v) for name, v in found.items()}, points.index)
    return table, lms_doubts(predictor, points, found)


def lms_table(
    predictor: Predictor, ages: Any = None, at: Any = None
) -> tuple[pd.DataFrame, list[Finding]]:
    layout, grid, points = placed(predictor, ages, at)
    table, doubts = lms(predictor, points)
    return layout.indexed(table, grid), doubts


def centile_name(prob: float) -> str:
    return f"P{100 * prob:g}"


def centile_table(
    predictor: Predictor, probs: Sequence[float], ages: Any = None, at: Any = None
) -> pd.DataFrame:
    layout, grid, points = placed(predictor, ages, at)
    values = points.spread(predictor.centiles(points, probs, scale="original"))
    return layout.indexed(pd.DataFrame(values, columns=list(map(centile_name, probs))), grid)


def reference_limits(
    inference: GrowthInference,
    probs: Sequence[float],
    ages: Any = None,
    level: float = 0.9,
    at: Any = None,
) -> pd.DataFrame:
    layout, grid, points = placed(inference.predictor, ages, at)
    sets = band_sets(inference)
    columns = dict[str, pd.Series]()
    for prob, name in zip(probs, map(centile_name, probs), strict=True):
        band = centile_band(inference, points, prob, level, sets, "original")
        columns |= {name: band["estimate"], **band[["lower", "upper"]].add_prefix(f"{name} ")}
    return layout.indexed(pd.DataFrame(columns), grid)


def site_effects(inference: GrowthInference) -> pd.DataFrame:
    """By site: its rows, and what it adds to each linear predictor, with the 95% interval."""
    data, estimates = inference.data, inference.estimates()
    assert isinstance(data, LmsData)
    assert data.sites is not None
    sites = data.sites
    table = {
        "rows": np.bincount(
            match(data.mask.rows[sites.column], sites.levels), None, len(sites.levels)
        )
    }
    for name in (r.parameter for r in data.regressors if r.design.sites):
        own = estimates.loc[[prefix_of(name) + term for term in sites.names]]
        table[name] = own["estimate"].to_numpy()
        table |= {f"{name} {end}": own[end].to_numpy() for end in ("lower", "upper")}
    return pd.DataFrame(table, sites.levels)


def ages_at(predictor: Predictor, value: float, prob: float) -> pd.DataFrame:
    """A row for each crossing in each panel. A panel without one has a row with a gap."""
    layout, found = ChartGrid.of(predictor.data), []
    if (x := layout.x) is None:
        raise ArgumentError("The model has no age, nor anything else continuous.")
    for panel in layout.panels(_SCAN):

        def above(ages: Array, like: pd.DataFrame = panel.grid) -> Array:
            grid = like.iloc[[0] * len(ages)].assign(**{x: ages})
            points = Points.of(predictor.data, grid, Subject.NEW)
            return predictor.centiles(points, [prob], scale="original")[:, 0] > value

        ages = panel.grid[x].to_numpy()
        sides = above(ages)
        places = np.flatnonzero(sides[1:] != sides[:-1])
        low, high, rising = ages[places], ages[places + 1], sides[places + 1]
        for _ in range(25 * bool(len(places))):
            past = above(middle := (low + high) / 2) == rising
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        courses = np.where(rising, "rising", "falling")
        crossings = list(zip((low + high) / 2, courses, strict=True))
        never = (np.nan, "always above" if sides[0] else "always below")
        setting = panel.grid.drop(columns=x).iloc[:1].to_dict("list").items()
        found += [
            {**{name: held for name, (held,) in setting}, x: age, "centile is": str(course)}
            for age, course in crossings or [never]
        ]
    return pd.DataFrame(found)
