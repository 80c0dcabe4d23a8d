"""The drawing of a centile chart, whether it was fitted here or read from a table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure
from scipy import special

from heterofit.errors import ArgumentError
from heterofit.growth.predictor import finite_numbers, probabilities
from heterofit.numerics.arrays import Array
from heterofit.reporting.framing import bulk, keep_in_view, mark_beyond
from heterofit.reporting.plotting import GREY, colour, panels, plain

MOST_POINTS = 20_000
_MOST_VISITS = 60
"""More rows than this, with no ids, are not one child's."""
_FEW_VISITS = {"markersize": 5, "linewidth": 1.4, "zorder": 3}
_MANY_VISITS = {"markersize": 2, "linewidth": 0.4, "alpha": 0.4, "zorder": 1}

Course = tuple[Array, Array]
"""x and y."""


class Style(NamedTuple):
    title: str
    zs: list[float]
    """Of the lines, in rising order."""
    labels: list[str]
    log: bool = False
    xlim: Any = None
    ylim: Any = None

    @classmethod
    def of(
        cls, probs: Any, z: Any = None, log: bool = False, xlim: Any = None, ylim: Any = None
    ) -> "Style":
        """From the user's arguments."""
        limits = [_ends(name, given) for name, given in (("xlim", xlim), ("ylim", ylim))]
        if log and limits[1] and limits[1][0] <= 0:
            raise ArgumentError("A logarithmic axis needs positive limits.")
        if z is None:
            probs = sorted(probabilities(probs))
            labels = [f"{100 * p:g}" for p in probs]
            return cls("Centiles of {}", special.ndtri(probs).tolist(), labels, log, *limits)
        zs = sorted(finite_numbers("z", z))
        labels = [f"{own:+g}".replace("-", "−") if own else "0" for own in zs]
        return cls("SD lines of {}", zs, labels, log, *limits)


def _ends(name: str, given: Any) -> list[float] | None:
    ends = None if given is None else finite_numbers(name, given)
    if ends is not None and (len(ends) != 2 or ends[0] >= ends[1]):
        raise ArgumentError(f"{name} is a lower and an upper limit, as (0, 2), not {given!r}.")
    return ends


class Pane(NamedTuple):
    title: str
    dots: Course = (np.zeros(0), np.zeros(0))
    traces: Sequence[Course] = ()
    """The fitted subjects' own courses."""
    visits: Sequence[Course] = ()
    curves: Course = (np.zeros(0), np.zeros((0, 0)))
    """With a column of y for each line."""

    @property
    def points(self) -> Course:
        x, y = zip(self.dots, *self.visits, strict=True)
        return np.concatenate(x), np.concatenate(y)


def courses(x: Array, y: Array, ids: pd.Series | None) -> list[Course]:
    """Each child's visits. Rows that cannot be one child's each stand alone."""
    if ids is None:
        one = len(np.unique(x)) == len(x) <= _MOST_VISITS
        codes = np.zeros(len(x), dtype=int) if one else np.arange(len(x))
    else:
        codes = pd.factorize(ids, use_na_sentinel=False)[0]
    return [(x[rows], y[rows]) for rows in pd.Series(codes).groupby(codes).indices.values()]


def scatter(axes: Any, x: Array, y: Array) -> None:
    """Many dots are a bitmap even in a PDF or SVG, which keeps the file small."""
    step, many = 1 + len(x) // MOST_POINTS, len(x) >= 1500
    size, alpha = (3, 0.25) if many else (10, 0.45)
    style = {"alpha": alpha, "linewidths": 0, "zorder": 1, "rasterized": many}
    axes.scatter(x[::step], y[::step], size, "#666666", **style)


def _joined(each: Sequence[Course]) -> Course:
    """As one line with breaks, each part in the order of age."""
    parts = [np.c_[np.array(course)[:, np.argsort(course[0])], [np.nan] * 2] for course in each]
    x, y = np.hstack(parts)
    return x, y


def frame(
    title: str, x_name: str, y_name: str, panes: Sequence[Pane], compact: bool = False
) -> tuple[Figure, list[Any]]:
    """The panels of a chart, with the measurements drawn."""
    height = 4.8 if len(panes) <= 2 else 3.3
    heading = "\n".join(map(plain, title.split("\n")))
    figure, grid = panels(
        heading, len(panes), height=height, compact=compact, sharex=True, sharey=True
    )
    for axes, pane in zip(grid, panes, strict=True):
        if pane.traces:
            axes.plot(*_joined(pane.traces), color=GREY, linewidth=0.5, alpha=0.45, zorder=1)
        if pane.visits:
            few = len(pane.points[0]) <= _MOST_VISITS
            style = _FEW_VISITS if few else _MANY_VISITS
            axes.plot(*_joined(pane.visits), "o-", color=colour(1), **style)
        scatter(axes, *pane.dots)
        axes.set_title(plain(pane.title), fontsize=10)
        axes.set(xlabel=plain(x_name), ylabel=plain(y_name))
        axes.label_outer()
    for axes in grid[-grid[0].get_gridspec().ncols :]:
        axes.set_xlabel(plain(x_name))
        axes.tick_params(labelbottom=True)
    return figure, grid


def bring_into_view(
    grid: list[Any], panes: Sequence[Pane], curves: list[Array], style: Style | None = None
) -> None:
    """The bulk of the data, or else the whole chart, unless the style has limits of its own."""
    first, style = grid[0], style or Style("", [], [])
    x, y = (np.concatenate([pane.dots[k] for pane in panes]) for k in (0, 1))
    if style.log:
        first.set_yscale("log", nonpositive="mask")
        decades = np.ptp(np.log10(first.get_ylim()))
        marks = (1,) if decades > 3 else (1, 2, 5) if decades > 0.7 else np.arange(1, 10)
        first.yaxis.set_major_locator(ticker.LogLocator(subs=marks))
        first.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        first.yaxis.set_minor_formatter(ticker.NullFormatter())
    elif len(y):
        keep_in_view(first, y, np.concatenate(curves, axis=None))
    if len(x) and (ends := bulk(x)) != (x.min(), x.max()):
        first.set_xlim(ends + 0.07 * np.ptp(ends) * np.array([-1, 1]))
    if style.xlim:
        first.set_xlim(style.xlim[0], style.xlim[1] + 0.07 * np.ptp(style.xlim))
    if style.ylim:
        first.set_ylim(style.ylim)
    for axes, pane in zip(grid, panes, strict=True):
        mark_beyond(axes, *pane.points)


def _within(pane: Pane, low: float, high: float) -> Pane:
    """With everything cut at those ages, so that the axes fit what is left."""
    x, y = pane.curves
    ages = np.unique(x.clip(low, high))
    ages = ages[(ages >= x.min()) & (ages <= x.max())]
    values = np.column_stack([np.interp(ages, x, line) for line in y.T])

    def cut(course: Course) -> Course:
        kept = (course[0] >= low) & (course[0] <= high)
        return course[0][kept], course[1][kept]

    traces, visits = ([*map(cut, each)] for each in (pane.traces, pane.visits))
    return Pane(pane.title, cut(pane.dots), traces, visits, (ages, values))


def draw(
    title: str, x_name: str, y_name: str, panes: Sequence[Pane], style: Style, compact: bool = False
) -> Figure:
    """If some panes have visits, only those."""
    panes = [pane for pane in panes if pane.visits] or panes
    panes = [_within(pane, *style.xlim) for pane in panes] if style.xlim else panes
    if not any(len(pane.curves[0]) for pane in panes):
        raise ArgumentError(f"The chart has nothing within xlim={style.xlim}.")
    figure, grid = frame(title, x_name, y_name, panes, compact)
    reach = max(round(abs(z), 6) for z in style.zs)
    for axes, pane in zip(grid, panes, strict=True):
        x, values = pane.curves
        values = np.where(np.isfinite(values), values, np.nan)
        axes.fill_between(x, values[:, 0], values[:, -1], color=colour(0), alpha=0.07, linewidth=0)
        for z, curve in zip(style.zs, values.T, strict=True):
            inner, width = 0 < round(abs(z), 6) < reach, 1.1 if z else 2.0
            axes.plot(x, curve, color=colour(0), linewidth=width, linestyle="--" if inner else "-")
        axes.margins(x=0.07)
    bring_into_view(grid, panes, [pane.curves[1] for pane in panes], style)
    for axes, pane in zip(grid, panes, strict=True):
        if len(pane.curves[0]):
            _label_ends(axes, style.labels, pane.curves[0][-1], pane.curves[1][-1])
    return figure


def _label_ends(axes: Any, labels: Sequence[str], x: float, ends: Array) -> None:
    """Number the lines at their right ends, pushed apart where they crowd."""
    scale, count, middle = axes.yaxis.get_transform(), len(labels), len(labels) // 2
    ends = np.where(np.isfinite(ends), ends, np.nan).clip(*axes.get_ylim())
    heights, (bottom, top) = scale.transform(ends).copy(), scale.transform(axes.get_ylim())
    inches = 0.7 * axes.figure.get_figheight() / axes.get_gridspec().nrows
    gap = max(0.04, 0.115 / inches) * (top - bottom)
    for k in range(middle + 1, count):
        heights[k] = max(heights[k], heights[k - 1] + gap)
    for k in range(middle - 1, -1, -1):
        heights[k] = min(heights[k], heights[k + 1] - gap)
    steps = gap * (np.arange(count) + 0.5)  # and back, if that took them off the axes
    heights = scale.inverted().transform(heights.clip(bottom + steps, top - steps[::-1]))
    beside = x + 0.02 * np.ptp(axes.get_xlim())
    leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (0, 0.5), "shrinkA": 0}
    for label, end, height in zip(labels, ends, heights, strict=True):
        if np.isfinite(height):
            style = {"color": colour(0), "fontsize": 8, "va": "center", "arrowprops": leader}
            axes.annotate(f" {label}", (x, end), (beside, height), **style)
