"""Where a chart misleads, and what to try instead."""

import numpy as np
import pandas as pd

from heterofit.errors import counted
from heterofit.formula.expressions import columns_in
from heterofit.growth import adequacy
from heterofit.growth.chart_grid import ChartGrid
from heterofit.growth.data import CurveData
from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.distributions import FAMILIES
from heterofit.growth.paper.predictor import SplinePredictor
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictor import Predictor
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import encode

_CLEAR = 3.0
_MOST_LEVELS = 12
_END_ROWS = 10
_PINCHED = 0.5


def against_the_shape(data: CurveData) -> str:
    """Advice if the response clearly falls along a rising spline, or the reverse; else nothing."""
    for term in data.design.splines:
        held = ("increasing" in term.spline.shape) - ("decreasing" in term.spline.shape)
        correlation = np.corrcoef(term.expression.values(data.mask.rows), data.y)[0, 1]
        if held * correlation * np.sqrt(data.n_obs) < -_CLEAR:
            course, other = ("falls", "decreasing") if held > 0 else ("rises", "increasing")
            default = " (the default)" if term.spline.kind == "ispline" and held > 0 else ""
            return (
                f"{term.text} is held {term.spline.shape}{default}, but {data.response.text} "
                f"{course} with {term.expression.text}. Give it shape='{other}' or shape='free', "
                "or use frequentist.reference_chart."
            )
    return ""


def misfit(predictor: Predictor) -> list[str]:
    data, (rows, z), layout = predictor.data, predictor.checked, ChartGrid.of(predictor.data)
    points = Points.fitted(data).take(rows)
    scores = adequacy.Scores(
        z,
        layout.positions[rows] if layout.x else predictor.mean(points, Subject.POPULATION),
        data.random.subjects.codes[rows] if data.random else np.arange(len(rows)),
        np.ones(len(rows)) if data.weights is None else data.weights[rows],
    )
    name, groups = layout.x or "the mean", _groups(layout, rows)
    notes = adequacy.faults(scores, name, groups, _advice(layout, name))
    notes += _impossible(predictor, points, scores.x, name)
    notes += pinched(predictor, layout)
    if isinstance(predictor, SplinePredictor):
        spline, sd = predictor.curves.spline, predictor.data.sd
        if spline is not None and sd.spec is not None and sd.follows_mean:
            notes += sd.spec.merger_notes(spline, sd.index_name)
        notes += _unidentified(predictor, points)
    return notes


def _groups(layout: ChartGrid, rows: Array) -> dict[str, Array]:
    """Each level of each of the model's variables that has few."""
    groups: dict[str, Array] = {}
    for name in [*layout.by, *layout.held]:
        codes, levels = encode(layout.data.mask.rows[name].iloc[rows])
        if 1 < len(levels) <= _MOST_LEVELS:
            groups |= {f"{name} is {level}": codes == k for k, level in enumerate(levels)}
    return {name: members for name, members in groups.items() if members.any()}


def _advice(layout: ChartGrid, x: str) -> adequacy.Advice:
    data, group = layout.data, next(iter(layout.by), None)
    split = any(":" in name and str(group) in name for name in data.design.names)
    own = f", or a curve for each {group}" if group and not split else ""
    effects = ", or other random effects" if data.random else ""
    if isinstance(data, LmsData):
        wider = [w for w in data.family.wider if FAMILIES[w].takes_effects or not data.random]
        options = [f"family={' or '.join(map(repr, wider))}"] if wider else []
        options += [f"smooth(...) in {r.parameter}" for r in data.regressors[2:] if not r.smooths]
        by_sd = f", or {group} in it" if group and group not in data.dispersion_variables else ""
        more = "a larger df" if data.regressors[1].smooths else "smooth(...)"
        return adequacy.Advice(
            against_the_shape(data) or f"Try smooth(...) with a larger df, a power of {x}{own}.",
            f"Try {more} in sd{by_sd}{effects}.",
            _piled(data) or f"Try {', or '.join(options) or 'another family, or a larger df'}.",
        )
    door = " frequentist.reference_chart chooses a model from the data."
    by_group = (
        f" For an SD that differs by {group}, use sd='smooth({x}) * {group}'." if group else ""
    )
    return adequacy.Advice(
        against_the_shape(data)
        or f"Try a larger df, knots='quantile', a transformation of {x} or a looser shape{own}."
        + door,
        f"Try another index, a larger df or a looser shape in sd{effects}.{by_group or door}",
        _piled(data)
        or "The errors may be skewed or heavy-tailed; try transforming the response, or "
        "family='bccg'."
        + door,
    )


def _piled(data: CurveData) -> str:
    """Many values at one end are a limit of the measurement, which no family here has."""
    measured = data.measured
    for end, limit, side in (
        (measured.max(), "ceiling", "upper"),
        (measured.min(), "floor", "lower"),
    ):
        inner = measured[measured != end]
        beside = np.sum(inner == inner[np.abs(inner - end).argmin()])
        if (share := np.mean(measured == end)) > max(0.02, (5 + 2 * beside) / len(measured)):
            return (
                f"{data.units.name} has a {limit}: {share:.0%} of its values are exactly {end:g}. "
                f"The {side} centiles mean little where they come near it."
            )
    return ""


def _impossible(predictor: Predictor, points: Points, x: Array, name: str) -> list[str]:
    """Outer centiles below zero for a positive measurement, or beyond a transformation's reach."""
    data: CurveData = predictor.data
    plain = not data.units.steps and data.units.name not in columns_in(data.response.node)
    if plain or data.measured.min() <= 0:  # such as a difference, which may well be negative
        return []
    some = np.argsort(x)[np.unique(np.linspace(0, len(x) - 1, 200).astype(int))]
    low, high = predictor.centiles(points.take(some), [0.03, 0.97], scale="original").T
    notes = []
    for wrong, what in (
        (low <= 0, "3rd centile is zero or less"),
        (np.isinf(high), "97th centile is infinite"),
    ):
        if wrong.any():
            first, last = x[some][wrong][[0, -1]]
            span = f"{first:.3g} to {last:.3g}" if last > first else f"{first:.3g}"
            notes.append(
                f"The {what} where {name} is {span}, "
                f"though every {data.units.name} is positive and finite. Fit "
                f"log({data.units.name}), or the measurement itself with family='bccg'."
            )
    return notes


def pinched(predictor: Predictor, layout: ChartGrid) -> list[str]:
    """An SD that falls steeply within the last few rows rests on them alone."""
    x, name, points = layout.positions, layout.x, Points.fitted(predictor.data)
    groups = {panel.title: panel.rows for panel in layout.panels(2)} if layout.by else {}
    if isinstance(predictor, SplinePredictor):
        x, groups, sd = predictor.fitted_index(), {}, predictor.data.sd
        name = f"the {sd.index_name.replace('_', ' ')}" if sd.follows_mean else sd.index_name
    elif layout.held.keys() & set(layout.data.dispersion_variables):
        return []  # neighbouring rows then differ in their SD for other reasons
    for group, members in (groups or {"": np.ones(len(x), dtype=bool)}).items() if name else ():
        order = np.flatnonzero(members)[np.argsort(x[members])]
        ends = np.array([order[:_END_ROWS], order[::-1][:_END_ROWS]])
        spreads = predictor.spreads(points.take(ends.ravel()))
        for end, own in zip(ends, spreads.reshape(ends.shape), strict=True):
            if (ratio := own[0] / np.median(own)) < _PINCHED:
                whose = f" for {group}" if group else ""
                return [
                    f"The centiles pinch{whose} where {name} is "
                    f"{x[end[0]]:.3g}: the SD there is {ratio:.0%} of its median over the nearest "
                    f"{len(end)} rows, so it rests on very few and may be far too small. Use a "
                    "smaller df in sd, or frequentist.reference_chart."
                ]
    return []


def _unidentified(predictor: SplinePredictor, points: Points) -> list[str]:
    if (spline := predictor.curves.spline) is None:
        return []
    index = predictor.index(points, Subject.KNOWN)
    distinct, size = (
        len(pd.unique(np.round((index - spline.lower) / spline.width, 9))),
        1 + len(spline.labels),
    )
    if distinct >= size:
        return []
    simpler = (
        f"df={distinct - 1}, degree={min(distinct - 2, 1)} in sd" if distinct > 1 else "sd='1'"
    )
    return [
        f"The data cannot identify the SD curve: it has {size} coefficients, and "
        f"{predictor.data.sd.index_name} has {counted(distinct, 'distinct value')}. Its errors, "
        f"its course between those values and the AIC mean little. Use {simpler}."
    ]
