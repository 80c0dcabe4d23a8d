"""Plots of a growth curve: its chart, its spread and its residuals."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import special

from heterofit.errors import spelt_out
from heterofit.findings import warn
from heterofit.formula.units import Units
from heterofit.growth import adequacy, recording
from heterofit.growth.chart_grid import ChartGrid, Panel
from heterofit.growth.drawing import (
    MOST_POINTS,
    Pane,
    Style,
    bring_into_view,
    courses,
    draw,
    frame,
    scatter,
)
from heterofit.growth.inference import (
    GrowthInference,
    band_sets,
    centile_band,
    parameter_band,
    sd_band,
    site_effects,
)
from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.distributions.base import LOG
from heterofit.growth.paper.predictor import SplinePredictor
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictor import Predictor
from heterofit.numerics.arrays import Array
from heterofit.reporting import plotting
from heterofit.reporting.framing import bulk, clip_bands, keep_in_view, mark_beyond
from heterofit.reporting.plotting import GREY, colour, panels, plain
from heterofit.tables.columns import numbers_or_gaps
from heterofit.tables.frames import as_frame, take_columns
from heterofit.tables.names import places_of

_MOST_TRACES = 80
_MOST_GROUPS = 4
_ADJUSTING_SETS = 21
_ADJUSTED = "\nwith the measurements adjusted to that"


def _panels_in_view(layout: ChartGrid, points: int) -> list[Panel]:
    """Without the stretch that leads out to a stray age."""
    found = list(layout.panels(points))
    if layout.x is None:
        return found
    within = [panel.grid[layout.x].between(*bulk(layout.positions)) for panel in found]
    return [
        replace(panel, grid=panel.grid[rows]) if rows.any() else panel
        for panel, rows in zip(found, within, strict=True)
    ]


def along(panel: Panel, values: Array) -> tuple[Array, Array]:
    """A curve's coordinates. With nothing to run along, it is a short level line."""
    x = panel.grid.iloc[:, 0].to_numpy()
    return (x, values) if len(x) > 1 else (x + np.array([-0.4, 0.4]), np.repeat(values, 2, axis=0))


def _adjusted(
    predictor: Predictor, layout: ChartGrid, rows: pd.DataFrame, units: Units
) -> tuple[Array, Points]:
    """The rows' measurements, moved to where the chart is drawn with their z-scores kept."""
    data = predictor.data
    own = Points.of(data, rows, Subject.NEW, response=True)
    assert own.y is not None
    if not layout.held or all((rows[name] == at).all() for name, at in layout.held.items()):
        return own.spread(data.recording.shown(own.y, units)), own
    there = Points.of(data, rows[own.used].assign(**layout.held), Subject.NEW)
    sets = predictor.curves.thinned(_ADJUSTING_SETS)
    z = recording.zscores(predictor.predictive(sets, own, Subject.NEW), own.y, own.ends)
    moved = np.median(predictor.predictive(sets, there, Subject.NEW).at(z), axis=0)
    if own.ends is not None:  # all that is known of these is their limit
        moved = np.where(np.isinf(own.ends).any(axis=1), own.y, moved)
    return own.spread(data.recording.shown(moved, units)), own


def _data_panes(
    predictor: Predictor, layout: ChartGrid, found: list[Panel], units: Units
) -> list[Pane]:
    data, x = predictor.data, layout.positions
    shown = np.arange(data.n_obs) % (1 + data.n_obs // MOST_POINTS) == 0
    y, owner, panes = data.recording.shown(data.y, units), data.random.subjects.codes, []
    if layout.held:
        rows, y = data.mask.rows[shown], y.copy()
        if data.measurement in rows:  # or it is worked out from several columns
            y[shown] = _adjusted(predictor, layout, rows, units)[0]
    if data.recording.step:  # or most would hide each other
        y = y + data.recording.step * np.random.default_rng(0).uniform(-0.25, 0.25, len(y))
    for panel in found:
        subjects: Any = np.unique(owner[panel.rows]) if data.random else []
        each = (
            panel.rows & shown & (owner == k) for k in subjects if len(subjects) <= _MOST_TRACES
        )
        traces = [(x[rows], y[rows]) for rows in each]
        panes.append(Pane(panel.title, (x[panel.rows & shown], y[panel.rows & shown]), traces))
    return panes


def _visit_panes(
    predictor: Predictor, layout: ChartGrid, found: list[Panel], units: Units, visits: pd.DataFrame
) -> list[Pane]:
    y, points = _adjusted(predictor, layout, visits, units)
    warn(points.findings)
    table = take_columns(visits, [*filter(None, [layout.x]), *layout.by])
    x = numbers_or_gaps(table[layout.x]) if layout.x else 0 * y
    name, panes = predictor.data.random.subjects.name, []
    ids = take_columns(visits, [name])[name] if places_of(name, visits.columns) else None
    for panel in found:
        own = points.used & panel.holds(table[layout.by])
        panes.append(
            Pane(panel.title, visits=courses(x[own], y[own], None if ids is None else ids[own]))
        )
    return panes


def _title(opening: str, layout: ChartGrid, scale: str, adjusted: str) -> tuple[str, str]:
    """And the name of what is measured."""
    data = layout.data
    name = data.units.name if scale == "original" else data.response.text
    where = f"\ndrawn at {layout.setting}{adjusted}" if layout.held else ""
    return opening.format(name) + where, name


def _at_the_visits(
    layout: ChartGrid, visits: pd.DataFrame, at: Mapping[str, Any]
) -> tuple[ChartGrid, pd.DataFrame]:
    """The chart is held at the child's own site or height, as at the last visit, or ``at``."""
    named = [name for name in layout.held if places_of(name, visits.columns)]
    own = take_columns(visits, named).dropna()
    held = layout.held | (own.iloc[-1].to_dict() if named and len(own) else {}) | dict(at)
    visits = visits.assign(
        **{name: held[name] for name in held.keys() - named}, **take_columns(visits, named)
    )
    return replace(layout, held=held), visits


def chart(
    predictor: Predictor,
    layout: ChartGrid,
    style: Style,
    scale: str = "original",
    visits: Any = None,
    compact: bool = False,
    at: Mapping[str, Any] | None = None,
) -> Figure:
    data, units, adjusted = (
        predictor.data,
        predictor.data.units.on(scale),
        _ADJUSTED,
    )
    if visits is not None:
        layout, visits = _at_the_visits(layout, as_frame(visits), at or {})
        moved = any(visits[name].dropna().ne(value).any() for name, value in layout.held.items())
        adjusted = adjusted if moved else ""
    found = _panels_in_view(layout, 150 if len(predictor.curves) == 1 else 80)
    if visits is None:
        panes = _data_panes(predictor, layout, found, units)
    else:
        panes = _visit_panes(predictor, layout, found, units, visits)
    for k, panel in enumerate(found):
        points = Points.of(data, panel.grid, Subject.NEW)
        curves = along(panel, predictor.values(points, style.zs, Subject.NEW, units))
        panes[k] = panes[k]._replace(curves=curves)
    title, name = _title(style.title, layout, scale, adjusted)
    return draw(title, layout.x or "", name, panes, style, compact)


def bands(
    inferences: Mapping[str, GrowthInference], probs: Sequence[float] = (0.03, 0.5, 0.97)
) -> Figure:
    """Several results' centiles, each with its 95% band."""
    first = next(iter(inferences.values())).predictor
    layout, curves = ChartGrid.of(first.data), []
    found = _panels_in_view(layout, 25)
    opening = f"Centiles {spelt_out([f'{100 * p:g}' for p in probs])} of {{}}, with 95% bands"
    title, name = _title(opening, layout, "original", _ADJUSTED)
    panes = _data_panes(first, layout, found, first.data.units)
    figure, grid = frame(title, layout.x or "", name, panes)
    for k, (legend, inference) in enumerate(inferences.items()):
        sets = band_sets(inference)
        for axes, panel in zip(grid, found, strict=True):
            points = Points.of(inference.data, panel.grid, Subject.NEW)
            for p in probs:
                table = centile_band(inference, points, p, 0.95, sets, "original")
                x, rows = along(panel, np.arange(len(table)))
                label = legend if p == probs[0] else None
                plotting.band(axes, x, table.iloc[rows], colour(k), linewidth=1.2, label=label)
                curves.append(table["estimate"].to_numpy())
    bring_into_view(grid, panes, curves)
    plotting.legend(figure, grid[0])
    return figure


def sites(inference: GrowthInference) -> Figure:
    """What each one adds to the median, and to the spread."""
    table, data = site_effects(inference), inference.data
    assert isinstance(data, LmsData)
    table = table.sort_values(table.columns[1])
    names, places = list(table.columns[1::3]), np.arange(len(table))
    title = f"Each {plain(table.index.name)} against a typical one, with 95% intervals"
    figure, grid = panels(title, len(names), height=1.2 + 0.18 * len(table), sharey=True)
    for axes, name in zip(grid, names, strict=True):
        logged = data.family.parameters[name].link is LOG
        own = table[[name, f"{name} lower", f"{name} upper"]].to_numpy().T
        estimate, lower, upper = 100 * np.expm1(own) if logged else own
        axes.hlines(places, lower, upper, color=colour(0), linewidth=1.2)
        axes.plot(estimate, places, "o", color=colour(0), markersize=4)
        axes.axvline(0, color=GREY, linewidth=0.8)
        what = {"mean": inference.predictor.centre, "sd": "spread"}.get(name, name)
        axes.set_xlabel(f"Difference in the {what}{' (%)' if logged else ''}")
    labels = [plain(f"{site} ({rows})") for site, rows in table["rows"].items()]
    grid[0].set_yticks(places, labels, fontsize=8)
    grid[0].set(ylabel=f"{plain(table.index.name)} (rows)", ylim=(-1, len(table)))
    return figure


def _parameter_curves(inferences: Mapping[str, GrowthInference], data: LmsData) -> Figure:
    """Each parameter that is not a constant, and in any case the SD."""
    layout = ChartGrid.of(data)
    names = [r.parameter for r in data.regressors[1:] if r.parameter == "sd" or not r.constant]
    height = 4.8 if len(names) == 1 else 3.6
    figure, grid = panels("The spread and shape, with 95% bands", len(names), height=height)
    groups = _panels_in_view(layout, 40)[:_MOST_GROUPS]
    curves = [
        (label, inference, panel) for panel in groups for label, inference in inferences.items()
    ]
    for axes, name in zip(grid, names, strict=True):
        for k, (label, inference, panel) in enumerate(curves):
            table = parameter_band(inference, Points.of(data, panel.grid, Subject.NEW), name, 0.95)
            x, rows = along(panel, np.arange(len(table)))
            label = plain(", ".join(filter(None, [panel.title, label])))
            plotting.band(axes, x, table.iloc[rows], colour(k), label=label)
        title = data.family.parameters[name].axis.format(response=plain(data.response.text))
        axes.set(xlabel=plain(layout.x or ""), ylabel=title)
        estimates = np.concatenate([line.get_ydata() for line in axes.lines])
        axes.set_yscale("log" if name == "tails" else "linear")
        clip_bands(axes, estimates, {"tails": 10, "sd": estimates.max()}.get(name, 3))
        if name == "sd":
            axes.set_ylim(bottom=0)
    plotting.legend(figure, grid[0], 2)
    return figure


def sd_curves(inferences: Mapping[str, GrowthInference]) -> Figure:
    first = next(iter(inferences.values())).predictor
    if isinstance(first.data, LmsData):
        return _parameter_curves(inferences, first.data)
    assert isinstance(first, SplinePredictor)
    data, index = first.data, first.fitted_index()
    figure, (axes,) = panels("The error SD, with its 95% band")
    for k, (name, inference) in enumerate(inferences.items()):
        band = sd_band(inference, np.linspace(index.min(), index.max(), 150))
        plotting.band(axes, band.index, band, colour(k), label=name)
    errors, parts = first.errors(), adequacy.stretches(index)
    places = [index[rows].mean() for rows in parts]
    observed = [np.sqrt(np.mean(errors[rows] ** 2)) for rows in parts]
    axes.plot(places, observed, "o", color="#444444", ms=4, label="residuals (root mean square)")
    axes.set(xlabel=plain(band.index.name), ylabel=f"SD of {plain(data.response.text)}")
    # Where data run out a band can be boundless, and must not flatten the curves.
    highest = max(line.get_ydata().max() for line in axes.lines[:-1])
    axes.set_ylim(0, min(axes.get_ylim()[1], 2 * highest))
    mark_beyond(axes, np.array(places), np.array(observed))
    plotting.legend(figure, axes, 2)
    return figure


def _positions(predictor: Predictor) -> tuple[Array, str]:
    """What the fitted rows run along, and its name."""
    if (layout := ChartGrid.of(predictor.data)).x:
        return layout.positions, plain(layout.x)
    return predictor.mean(Points.fitted(predictor.data), Subject.POPULATION), predictor.centre


def residuals(predictor: Predictor) -> Figure:
    title = "Residuals, with the range that should hold 95%"
    if not isinstance(predictor, SplinePredictor):
        figure, (axes,) = panels(title, height=3.6)
        x, name = _positions(predictor)
        scatter(axes, x, z := predictor.standardised_errors())
        for level, shade in ((-1.96, colour(0)), (0, GREY), (1.96, colour(0))):
            axes.axhline(level, color=shade)
        axes.set(xlabel=name, ylabel="Residual, as a z-score")
        _frame_points(axes, x, z, [-2, 2])
        return figure
    data, index = predictor.data, predictor.fitted_index()
    figure, (raw, standard) = panels(title, 2, height=3.6)
    scatter(raw, index, predictor.errors())
    scatter(standard, index, predictor.standardised_errors())
    grid = np.linspace(index.min(), index.max(), 150)
    for sign in (-1.96, 1.96):
        raw.plot(grid, sign * predictor.sd(grid), color=colour(0))
        standard.axhline(sign, color=colour(0))
    for axes, label in ((raw, "Conditional residual"), (standard, "Over the error SD")):
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set(xlabel=plain(data.sd.index_name), ylabel=label)
    _frame_points(raw, index, predictor.errors(), [line.get_ydata() for line in raw.lines[:2]])
    _frame_points(standard, index, predictor.standardised_errors(), [-2, 2])
    return figure


def _frame_points(axes: Any, x: Array, y: Array, curves: Any = ()) -> None:
    keep_in_view(axes, y, curves)
    clip_bands(axes, ends := bulk(x), 0.05 * np.ptp(ends), "x")
    mark_beyond(axes, x, y)


def _normal_scores(values: Array, weights: Array) -> tuple[Array, Array]:
    """The normal quantile at the middle of each value's share of the weight; both in order."""
    order = np.argsort(values)
    shares = weights[order] / weights.sum()
    return special.ndtri(shares.cumsum() - shares / 2), values[order]


def _weights(predictor: Predictor, rows: Array) -> Array:
    weights = predictor.data.weights
    return np.ones(len(rows)) if weights is None else weights[rows]


def qq(predictor: Predictor) -> Figure:
    rows, z = predictor.checked
    shown = {"Standardised residuals": predictor.standardised_errors()[rows]}
    shown |= {"z-scores on the chart": z} if predictor.data.random else {}
    figure, grid = panels("Normal Q-Q plot", len(shown))
    for axes, (label, values) in zip(grid, shown.items(), strict=True):
        points = _normal_scores(values, _weights(predictor, rows))
        axes.plot(*points, ".", color="#444444", markersize=4)
        axes.axline((0, 0), slope=1, color=colour(0))
        axes.set(xlabel="Normal quantile", ylabel=label)
        _frame_points(axes, *points)
    return figure


def worms(predictor: Predictor) -> Figure:
    """Detrended Q-Q plots of the z-scores in stretches of the chart."""
    (rows, z), (x, name) = predictor.checked, _positions(predictor)
    x, weights = x[rows], _weights(predictor, rows)
    parts = adequacy.stretches(x, 1 if len(x) < 80 else 4 if len(x) < 400 else 6)
    title = "Worm plots: flat and within the 95% limits if the chart fits"
    figure, grid = panels(title, len(parts), height=2.6, sharex=True, sharey=True)
    dots = []
    for axes, part in zip(grid, parts, strict=True):
        expected, ordered = _normal_scores(z[part], weights[part])
        effective = weights[part].sum() ** 2 / (weights[part] ** 2).sum()
        share = special.ndtr(expected)
        density = np.exp(-(expected**2) / 2) / np.sqrt(2 * np.pi)
        limit = 1.96 * np.sqrt(share * (1 - share) / effective) / density
        axes.fill_between(expected, -limit, limit, color=colour(0), alpha=0.12, linewidth=0)
        axes.plot(expected, ordered - expected, ".", color="#444444", markersize=3.5)
        axes.axhline(0, color=colour(0), linewidth=0.8)
        axes.set_title(f"{name} {x[part].min():.3g} to {x[part].max():.3g}", fontsize=10)
        dots.append((expected, ordered - expected))
    clip_bands(grid[0], bulk(np.concatenate([gaps for _, gaps in dots]), 0.05), 1.0)
    for axes, points in zip(grid, dots, strict=True):
        mark_beyond(axes, *points)
    figure.supxlabel("Normal quantile", fontsize=10)
    figure.supylabel("z-score less its expectation", fontsize=10)
    return figure
