"""Plots of growth curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from heterofit.growth import adequacy
from heterofit.growth.layout import Layout, Panel
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictor import Predictor
from heterofit.growth.view import GrowthView, centile_band, sd_band
from heterofit.numerics.arrays import Array
from heterofit.reporting import plotting
from heterofit.reporting.display import number
from heterofit.reporting.plotting import GREY, colour, panels, plain

_MOST_POINTS = 20_000
_MOST_TRACES = 60
_BAND_SETS = 200


def _scatter(axes: Any, x: Array, y: Array) -> None:
    step = 1 + len(x) // _MOST_POINTS
    size, alpha = (10, 0.55) if len(x) < 1500 else (3, 0.25)
    axes.scatter(x[::step], y[::step], size, "#555555", alpha=alpha, linewidths=0, zorder=1)


def _frame(title: str, layout: Layout, points: int) -> tuple[Figure, list[tuple[Any, Panel]]]:
    """The panels of a chart, with the data drawn."""
    data, found, x = layout.data, list(layout.panels(points)), layout.positions
    owner = data.random.subjects.codes
    if layout.held:
        held = ", ".join(f"{name} = {number(value)}" for name, value in layout.held.items())
        title += f"\ndrawn at {plain(held)}; the data are not adjusted to that"
    height = 4.8 if len(found) == 1 else 3.3
    figure, grid = panels(title, len(found), height=height, sharex=True, sharey=True)
    for axes, panel in zip(grid, found, strict=True):
        subjects: Any = np.unique(owner[panel.rows]) if data.random else []
        for subject in subjects if len(subjects) <= _MOST_TRACES else []:
            rows = np.flatnonzero(panel.rows & (owner == subject))
            rows = rows[np.argsort(x[rows])]
            axes.plot(x[rows], data.y[rows], color=GREY, linewidth=0.5, alpha=0.45, zorder=1)
        _scatter(axes, x[panel.rows], data.y[panel.rows])
        axes.set_title(plain(panel.title), fontsize=10)
        axes.set(xlabel=plain(layout.x or ""), ylabel=plain(data.response.text))
        axes.label_outer()
    for axes in grid[-grid[0].get_gridspec().ncols :]:
        axes.set_xlabel(plain(layout.x or ""))
        axes.tick_params(labelbottom=True)
    return figure, list(zip(grid, found, strict=True))


def _along(panel: Panel, values: Array) -> tuple[Array, Array]:
    """A curve's coordinates. With nothing to run along, it is a short level line."""
    x = panel.grid.iloc[:, 0].to_numpy()
    return (x, values) if len(x) > 1 else (x + np.array([-0.4, 0.4]), np.repeat(values, 2, axis=0))


def chart(predictor: Predictor, layout: Layout, probs: Sequence[float]) -> Figure:
    figure, found = _frame(f"Centiles of {plain(predictor.data.response.text)}", layout, 80)
    reach = sorted({round(abs(p - 0.5), 9) for p in probs} - {0})
    for axes, panel in found:
        points = Points.of(predictor.data, panel.grid, Subject.NEW)
        x, values = _along(panel, predictor.centiles(points, probs))
        axes.fill_between(x, values[:, 0], values[:, -1], color=colour(0), alpha=0.07, linewidth=0)
        for p, curve in zip(probs, values.T, strict=True):
            inner = p != 0.5 and round(abs(p - 0.5), 9) != reach[-1]
            width = 2.0 if p == 0.5 else 1.1
            axes.plot(x, curve, color=colour(0), linewidth=width, linestyle="--" if inner else "-")
        axes.margins(x=0.07)
    for axes, _ in found:
        _label_ends(axes, probs)
    return figure


def _label_ends(axes: Any, probs: Sequence[float]) -> None:
    """Number the centiles at their right ends, pushed apart where they crowd."""
    x, heights = np.array([line.get_xydata()[-1] for line in axes.lines[-len(probs) :]]).T
    gap, middle = 0.04 * np.ptp(axes.get_ylim()), len(probs) // 2
    for k in range(middle + 1, len(probs)):
        heights[k] = max(heights[k], heights[k - 1] + gap)
    for k in range(middle - 1, -1, -1):
        heights[k] = min(heights[k], heights[k + 1] - gap)
    for p, height in zip(probs, heights, strict=True):
        axes.text(x[0], height, f" {100 * p:g}", color=colour(0), fontsize=8, va="center")


def bands(views: Mapping[str, GrowthView]) -> Figure:
    """Several results' median and outer centiles, each with its 95% band."""
    layout = Layout.of(next(iter(views.values())).data)
    figure, found = _frame("The 3rd, 50th and 97th centiles, with 95% bands", layout, 25)
    for k, (name, view) in enumerate(views.items()):
        sets = view.varied(_BAND_SETS)
        for axes, panel in found:
            points = Points.of(view.data, panel.grid, Subject.NEW)
            for p in (0.03, 0.5, 0.97):
                table = centile_band(view, points, p, 0.95, sets)
                x, rows = _along(panel, np.arange(len(table)))
                label = name if p == 0.5 else None
                plotting.band(axes, x, table.iloc[rows], colour(k), linewidth=1.2, label=label)
    plotting.legend(figure, found[0][0])
    return figure


def sd_curves(views: Mapping[str, GrowthView]) -> Figure:
    first = next(iter(views.values())).predictor
    data, index = first.data, first.fitted_index()
    figure, (axes,) = panels("The error SD, with its 95% band")
    for k, (name, view) in enumerate(views.items()):
        band = sd_band(view, np.linspace(index.min(), index.max(), 150))
        plotting.band(axes, band.index, band, colour(k), label=name)
    errors, parts = first.errors(), adequacy.stretches(index)
    places = [index[rows].mean() for rows in parts]
    observed = [np.sqrt(np.mean(errors[rows] ** 2)) for rows in parts]
    axes.plot(places, observed, "o", color="#444444", ms=4, label="residuals (root mean square)")
    axes.set(xlabel=plain(band.index.name), ylabel=f"SD of {plain(data.response.text)}")
    # Where data run out a band can be boundless, and must not flatten the curves.
    highest = max(line.get_ydata().max() for line in axes.lines)
    axes.set_ylim(0, min(axes.get_ylim()[1], 2 * highest))
    plotting.legend(figure, axes, 2)
    return figure


def residuals(predictor: Predictor) -> Figure:
    data, index = predictor.data, predictor.fitted_index()
    title = "Residuals, with the range that should hold 95%"
    figure, (raw, standard) = panels(title, 2, height=3.6)
    _scatter(raw, index, predictor.errors())
    _scatter(standard, index, predictor.standardised_errors())
    grid = np.linspace(index.min(), index.max(), 150)
    for sign in (-1.96, 1.96):
        raw.plot(grid, sign * predictor.sd(grid), color=colour(0))
        standard.axhline(sign, color=colour(0))
    for axes, label in ((raw, "Conditional residual"), (standard, "Over the error SD")):
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set(xlabel=plain(data.sd.index_name), ylabel=label)
    return figure


def _normal_scores(count: int) -> Array:
    return special.ndtri((np.arange(count) + 0.5) / count)


def qq(predictor: Predictor) -> Figure:
    rows, z = predictor.checked
    shown = {"Standardised residuals": predictor.standardised_errors()[rows]}
    shown |= {"z-scores on the chart": z} if predictor.data.random else {}
    figure, grid = panels("Normal Q-Q plot", len(shown))
    for axes, (label, values) in zip(grid, shown.items(), strict=True):
        axes.plot(_normal_scores(len(values)), np.sort(values), ".", color="#444444", markersize=4)
        axes.axline((0, 0), slope=1, color=colour(0))
        axes.set(xlabel="Normal quantile", ylabel=label)
    return figure


def worms(predictor: Predictor) -> Figure:
    """Detrended Q-Q plots of the z-scores in stretches of the chart."""
    (rows, z), layout = predictor.checked, Layout.of(predictor.data)
    x = (layout.positions if layout.x else predictor.fitted_index())[rows]
    parts = adequacy.stretches(x, 1 if len(x) < 80 else 4 if len(x) < 400 else 6)
    title = "Worm plots: flat and within the 95% limits if the chart fits"
    figure, grid = panels(title, len(parts), height=2.6, sharex=True, sharey=True)
    for axes, part in zip(grid, parts, strict=True):
        expected = _normal_scores(len(part))
        share = special.ndtr(expected)
        density = np.exp(-(expected**2) / 2) / np.sqrt(2 * np.pi)
        limit = 1.96 * np.sqrt(share * (1 - share) / len(part)) / density
        axes.fill_between(expected, -limit, limit, color=colour(0), alpha=0.12, linewidth=0)
        axes.plot(expected, np.sort(z[part]) - expected, ".", color="#444444", markersize=3.5)
        axes.axhline(0, color=colour(0), linewidth=0.8)
        name = plain(layout.x or "mean")
        axes.set_title(f"{name} {x[part].min():.3g} to {x[part].max():.3g}", fontsize=10)
    figure.supxlabel("Normal quantile", fontsize=10)
    figure.supylabel("z-score less its expectation", fontsize=10)
    return figure
