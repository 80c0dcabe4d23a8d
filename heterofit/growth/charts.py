"""Centile charts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from heterofit.growth.layout import ChartGrid, Panel
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictor import Predictor
from heterofit.growth.view import GrowthInference, centile_band
from heterofit.numerics.arrays import Array
from heterofit.reporting import plotting
from heterofit.reporting.display import number
from heterofit.reporting.plotting import GREY, colour, panels, plain

_MOST_POINTS = 20_000
_MOST_TRACES = 80
_BAND_SETS = 4000
"""Fewer where each set's centile is that of a mixture, and must be solved for."""


def scatter(axes: Any, x: Array, y: Array) -> None:
    """Many dots are a bitmap even in a PDF or SVG, which keeps the file small."""
    step, many = 1 + len(x) // _MOST_POINTS, len(x) >= 1500
    size, alpha = (3, 0.25) if many else (10, 0.45)
    style = {"alpha": alpha, "linewidths": 0, "zorder": 1, "rasterized": many}
    axes.scatter(x[::step], y[::step], size, "#666666", **style)


def _frame(
    title: str, layout: ChartGrid, points: int, scale: str = "original"
) -> tuple[Figure, list[tuple[Any, Panel]]]:
    """The panels of a chart, with the data drawn."""
    data, found, x = layout.data, list(layout.panels(points)), layout.positions
    owner, y = data.random.subjects.codes, data.units.on(scale).back(data.y)
    name = plain(data.units.name if scale == "original" else data.response.text)
    title = title.format(name)
    if layout.held:
        held = ", ".join(f"{name} = {number(value)}" for name, value in layout.held.items())
        title += f"\ndrawn at {plain(held)}; the data are not adjusted to that"
    height = 4.8 if len(found) <= 2 else 3.3
    figure, grid = panels(title, len(found), height=height, sharex=True, sharey=True)
    for axes, panel in zip(grid, found, strict=True):
        subjects: Any = np.unique(owner[panel.rows]) if data.random else []
        for subject in subjects if len(subjects) <= _MOST_TRACES else []:
            rows = np.flatnonzero(panel.rows & (owner == subject))
            rows = rows[np.argsort(x[rows])]
            axes.plot(x[rows], y[rows], color=GREY, linewidth=0.5, alpha=0.45, zorder=1)
        scatter(axes, x[panel.rows], y[panel.rows])
        axes.set_title(plain(panel.title), fontsize=10)
        axes.set(xlabel=plain(layout.x or ""), ylabel=name)
        axes.label_outer()
    for axes in grid[-grid[0].get_gridspec().ncols :]:
        axes.set_xlabel(plain(layout.x or ""))
        axes.tick_params(labelbottom=True)
    return figure, list(zip(grid, found, strict=True))


def along(panel: Panel, values: Array) -> tuple[Array, Array]:
    """A curve's coordinates. With nothing to run along, it is a short level line."""
    x = panel.grid.iloc[:, 0].to_numpy()
    return (x, values) if len(x) > 1 else (x + np.array([-0.4, 0.4]), np.repeat(values, 2, axis=0))


def chart(
    predictor: Predictor, layout: ChartGrid, probs: Sequence[float], scale: str = "original"
) -> Figure:
    figure, found = _frame(
        "Centiles of {}", layout, 150 if len(predictor.curves) == 1 else 80, scale
    )
    reach = sorted({round(abs(p - 0.5), 9) for p in probs} - {0})
    for axes, panel in found:
        points = Points.of(predictor.data, panel.grid, Subject.NEW)
        x, values = along(panel, predictor.centiles(points, probs, scale=scale))
        values = np.where(np.isfinite(values), values, np.nan)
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
    ends = heights.copy()
    gap, middle = 0.04 * np.ptp(axes.get_ylim()), len(probs) // 2
    for k in range(middle + 1, len(probs)):
        heights[k] = max(heights[k], heights[k - 1] + gap)
    for k in range(middle - 1, -1, -1):
        heights[k] = min(heights[k], heights[k + 1] - gap)
    for k in range(len(probs)):  # and back up, if that took them off the axes
        heights[k] = max(heights[k], axes.get_ylim()[0] + gap * (k + 0.5))
    beside = x[0] + 0.02 * np.ptp(axes.get_xlim())
    leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (0, 0.5), "shrinkA": 0}
    for p, end, height in zip(probs, ends, heights, strict=True):
        if np.isfinite(height):
            style = {"color": colour(0), "fontsize": 8, "va": "center", "arrowprops": leader}
            axes.annotate(f" {100 * p:g}", (x[0], end), (beside, height), **style)


def bands(views: Mapping[str, GrowthInference]) -> Figure:
    """Several results' median and outer centiles, each with its 95% band."""
    layout = ChartGrid.of(next(iter(views.values())).data)
    figure, found = _frame("The 3rd, 50th and 97th centiles, with 95% bands", layout, 25)
    for k, (name, view) in enumerate(views.items()):
        sets = view.varied(_BAND_SETS if view.predictor.components == 1 else _BAND_SETS // 4)
        for axes, panel in found:
            points = Points.of(view.data, panel.grid, Subject.NEW)
            for p in (0.03, 0.5, 0.97):
                table = centile_band(view, points, p, 0.95, sets, "original")
                x, rows = along(panel, np.arange(len(table)))
                label = name if p == 0.5 else None
                plotting.band(axes, x, table.iloc[rows], colour(k), linewidth=1.2, label=label)
    plotting.legend(figure, found[0][0])
    return figure
