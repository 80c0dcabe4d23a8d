"""Plots of a study's results."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from comparisons.studies.outcomes import SD_TERM
from heterofit.reporting import plotting
from heterofit.reporting.plotting import GREY, colour, panels, plain

_MOST_PANELS = 24
_MARKERS = "os^DvP*Xph<>"
_SHADES = (*plotting.COLOURS, "#882255", "#999933", "#332288")
"""Each method has its own marker too, for print and for readers with colour blindness."""
_MOST_POINTS = 48
"""Beyond this in one panel, each method gets its own."""
_IDEAL = {"bias": 0, "coverage": 0.95, "mean_rank": 0.5}


def _labels(table: pd.DataFrame, names: list[str]) -> pd.Series:
    """Each row's values of those columns that vary."""
    labels = pd.Series("", table.index)
    for name in names:
        if table[name].nunique() > 1:
            prefix = f"{name}=" if table[name].dtype.kind in "iuf" else ""
            labels += f", {prefix}" + table[name].astype(str)
    return labels.str.removeprefix(", ")


def _grid(title: str, table: pd.DataFrame, names: list[str], height: float) -> tuple[Figure, list]:
    """A panel for each combination of some columns, with its rows."""
    groups = list(table.groupby(_labels(table, names), sort=False))
    if len(groups) > _MOST_PANELS:
        title += f" (the first {_MOST_PANELS} panels)"
    groups = groups[:_MOST_PANELS]
    figure, grid = panels(title, len(groups), height=height)
    for axes, (label, _) in zip(grid, groups, strict=True):
        axes.set_title(plain(label), fontsize=8.5)
    return figure, [(axes, rows) for axes, (_, rows) in zip(grid, groups, strict=True)]


def measure(summary: pd.DataFrame, names: list[str]) -> Figure:
    name, labels = summary["measure"].iloc[0], _labels(summary, names)
    if labels.nunique() == 1:  # then the terms can share one panel
        labels, summary = summary["term"], summary.assign(term="")
    places, ticks = pd.factorize(labels)
    methods, summary = list(summary["method"].unique()), summary.assign(place=places)
    published = "published" in summary and summary["published"].notna().any()
    title = f"{name}, ± 2 Monte Carlo errors"
    if published:
        title += "; black bars are published"
    crowded = len(methods) > 1 and len(ticks) * len(methods) > _MOST_POINTS
    if crowded and summary["term"].nunique() == 1:
        return _by_method(title, summary, ticks)
    height = plotting.list_height(len(ticks) * (1 + len(methods) // 2))
    figure, grid = _grid(title, summary, ["term"], height)
    handles = {}
    for position, (axes, rows) in enumerate(grid):
        for method, own in rows.groupby("method", sort=False):
            k = methods.index(method)
            place = own["place"] + 0.7 * ((k + 0.5) / len(methods) - 0.5)
            handles[method] = _points(axes, own, place, k)
        _rule(axes, name, ticks, position)
    plotting.legend_below(figure, handles.items())
    return figure


def _by_method(title: str, summary: pd.DataFrame, ticks: pd.Index) -> Figure:
    methods = list(summary.groupby("method", sort=False))
    height = min(1.0 + 0.17 * len(ticks), 9.0)
    columns = 4 if len(methods) > 6 or len(methods) == 4 else 3
    figure, grid = panels(title, len(methods), columns=columns, height=height, sharex=True)
    for k, (axes, (method, own)) in enumerate(zip(grid, methods, strict=True)):
        _points(axes, own, own["place"], k)
        _rule(axes, own["measure"].iloc[0], ticks, k)
        axes.set_title(plain(method), fontsize=9)
        axes.tick_params(labelbottom=True)
    return figure


def _points(axes: Any, rows: pd.DataFrame, place: pd.Series, k: int) -> Any:
    """One method's values."""
    shade, value = _SHADES[k % len(_SHADES)], rows["value"].where(np.isfinite(rows["value"]))
    style = {"fmt": _MARKERS[k % len(_MARKERS)], "color": shade, "ms": 5.5, "elinewidth": 1}
    drawn = axes.errorbar(value, place, xerr=2 * rows["mcse"].fillna(0), **style)
    if "published" in rows:
        axes.plot(rows["published"], place, "|", color="black", ms=7, mew=1.2, zorder=3)
    return drawn


def _rule(axes: Any, name: str, ticks: pd.Index, position: int) -> None:
    if name in _IDEAL:
        axes.axvline(_IDEAL[name], color=GREY, linewidth=0.9)
    plotting.name_ticks(axes.yaxis, ticks, fontsize=8)
    axes.tick_params(labelleft=position % axes.get_gridspec().ncols == 0)
    axes.set_ylim(len(ticks) - 0.5, -0.5)


def zips(estimates: pd.DataFrame, names: list[str]) -> Figure:
    """Intervals about the truth, ranked by how near they come to missing it."""
    title = "Zip plots: intervals less the truth; misses in orange should start at the line"
    figure, grid = _grid(title, estimates.dropna(subset="lower"), [*names, "method", "term"], 2.2)
    for axes, rows in grid:
        errors = rows[["lower", "estimate", "upper"]].sub(rows["truth"], axis=0)
        lower, centre, upper = errors.to_numpy().T
        reach = np.where(centre > 0, centre - lower, upper - centre)
        with np.errstate(all="ignore"):
            order = np.argsort(np.abs(centre / reach))
        lower, upper = lower[order], upper[order]
        heights = 100 * (np.arange(len(order)) + 0.5) / len(order)
        missed = (lower > 0) | (upper < 0)
        axes.hlines(heights, lower, upper, np.where(missed, colour(1), colour(5)), linewidth=0.7)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.axhline(95, color="black", linewidth=0.8, linestyle="--")
    return figure


def ranks(estimates: pd.DataFrame, names: list[str]) -> Figure:
    title = "Calibration: the truth's rank among the draws, less uniform, with 95% limits"
    figure, grid = _grid(title, estimates, [*names, "method", "term"], 2.0)
    for axes, rows in grid:
        values, limit = np.sort(rows["rank"]), 1.358 / np.sqrt(rows["replicate"].nunique())
        axes.axhspan(-limit, limit, color=colour(0), alpha=0.1)
        axes.plot(values, (np.arange(len(values)) + 0.5) / len(values) - values, color=colour(0))
    return figure


def sd_curves(estimates: pd.DataFrame, names: list[str]) -> Figure:
    title = "The mean estimated SD curve and its mean band; the truth is dashed"
    figure, grid = _grid(title, estimates, [*names, "method"], 2.6)
    for axes, rows in grid:
        index = rows["term"].str.extract(SD_TERM)[0].astype(float)
        curve = rows[["truth", "estimate", "lower", "upper"]].groupby(index).mean()
        plotting.band(axes, curve.index, curve, colour(0))
        axes.plot(curve.index, curve["truth"], "--", color=colour(1))
    return figure
