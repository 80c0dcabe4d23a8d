"""Plots of a study's results."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from comparisons.studies.outcomes import SD_TERM
from heterofit.reporting import plotting
from heterofit.reporting.plotting import GREY, colour, panels, plain

_FEW_PANELS, _MOST_PANELS = 12, 120
_MARKERS = "os^DvP*Xph<>"
_SHADES = (*plotting.COLOURS, "#882255", "#999933", "#332288")
"""Each method has its own marker too, for print and for readers with colour blindness."""
_DASHES = "-", "--", "-.", ":"
_BOX = 0.025, 0.25, 0.5, 0.75, 0.975
_MOST_POINTS = 48
"""Beyond this in one panel, each method gets its own."""
_IDEAL = dict.fromkeys(["bias", "relative_bias", "relative_se_error"], 0.0) | {"mean_rank": 0.5}
_IDEAL |= dict.fromkeys(["coverage", "bias_eliminated_coverage"], 0.95)
_EACH = "condition", "method", "term"


def _labels(table: pd.DataFrame, conditions: pd.DataFrame, names: Sequence[str]) -> pd.Series:
    """Each row's values of those columns that vary. ``"condition"`` stands for all of those."""
    columns = [(name, table[name]) for name in names if name != "condition"]
    if "condition" in names:
        columns[:0] = conditions.loc[table["condition"]].set_axis(table.index).items()
    labels = pd.Series("", table.index)
    for name, column in columns:
        if column.nunique() > 1:
            prefix = f"{name}=" if column.dtype.kind in "iufb" else ""
            labels += f", {prefix}" + column.astype(str)
    return labels.str.removeprefix(", ")


def _grid(
    title: str, table: pd.DataFrame, labels: pd.Series, height: float, columns: int | None = None
) -> tuple[Figure, list]:
    """A panel for each label, with its rows."""
    groups = list(table.groupby(labels, sort=False))
    if len(groups) > _MOST_PANELS:
        title += f" (the first {_MOST_PANELS} of {len(groups):,} panels; choose others with where=)"
    groups = groups[:_MOST_PANELS]
    if many := len(groups) > _FEW_PANELS and not columns:
        columns, height = 4, 0.8 * height
    figure, grid = panels(title, len(groups), height=height, columns=columns)
    for axes, (label, _) in zip(grid, groups, strict=True):
        lines = textwrap.wrap(label, 32 if many else 44)
        axes.set_title("\n".join(map(plain, lines)), fontsize=8.5)
        axes.tick_params(labelsize=8)
    return figure, [(axes, rows) for axes, (_, rows) in zip(grid, groups, strict=True)]


def _shade(k: int) -> str:
    return _SHADES[k % len(_SHADES)]


def measure(summary: pd.DataFrame, conditions: pd.DataFrame) -> Figure:
    name, labels = summary["measure"].iloc[0], _labels(summary, conditions, ["condition"])
    if labels.nunique() == 1:  # then the terms can share one panel
        labels, summary = summary["term"], summary.assign(term="")
    places, ticks = pd.factorize(labels)
    methods, summary = list(summary["method"].unique()), summary.assign(place=places)
    published = "published" in summary and summary["published"].notna().any()
    title = f"{plain(name)}, ± 2 Monte Carlo errors"
    if published:
        title += "; black bars are published"
    crowded = len(methods) > 1 and len(ticks) * len(methods) > _MOST_POINTS
    if crowded and summary["term"].nunique() == 1:
        return _by_method(title, summary, ticks)
    height = plotting.list_height(len(ticks) * (1 + len(methods) // 2))
    figure, grid = _grid(
        title, summary, summary["term"], height, 2 if summary["term"].nunique() == 4 else 3
    )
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
    shade, value = _shade(k), rows["value"].where(np.isfinite(rows["value"]))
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


def nested_loop(summary: pd.DataFrame, conditions: pd.DataFrame) -> Figure:
    """One step for each condition, over a line for each factor (Rücker and Schwarzer 2014)."""
    name, design = summary["measure"].iloc[0], conditions.loc[summary["condition"].unique()]
    levels = {
        factor: column.sort_values().unique() if column.dtype.kind in "iuf" else column.unique()
        for factor, column in design.items()
        if column.nunique() > 1
    }
    codes = pd.DataFrame(
        {f: pd.Index(own).get_indexer(design[f]) for f, own in levels.items()}, design.index
    )
    codes = codes.sort_values(list(levels))
    terms, methods = list(summary.groupby("term", sort=False)), list(summary["method"].unique())
    title = f"{plain(name)} in each condition, ± 2 Monte Carlo errors"
    if len(terms) > _FEW_PANELS:
        title += f" (the first {_FEW_PANELS} of {len(terms)} terms; choose others with where=)"
    terms, edges, handles = terms[:_FEW_PANELS], np.arange(len(codes) + 1), {}
    heights = [2.6 if len(terms) < 3 else 1.7] * len(terms) + [0.1 + 0.42 * len(levels)]
    layout: dict[str, Any] = {"height": np.mean(heights), "height_ratios": heights, "sharex": True}
    figure, (*grid, key) = panels(title, len(heights), columns=1, **layout)
    for axes, (term, rows) in zip(grid, terms, strict=True):
        for method, own in rows.groupby("method", sort=False):
            own = own.set_index("condition").reindex(codes.index)
            value, reach = own["value"].where(np.isfinite(own["value"])), 2 * own["mcse"].fillna(0)
            k, low, high = methods.index(method), value - reach, value + reach
            axes.bar(edges[:-1], high - low, 1, low, align="edge", color=_shade(k), alpha=0.15)
            style = {"color": _shade(k), "linestyle": _DASHES[k % len(_DASHES)], "linewidth": 1.4}
            handles[method] = axes.stairs(value, edges, baseline=None, **style)
        if name in _IDEAL:
            axes.axhline(_IDEAL[name], color=GREY, linewidth=0.9)
        axes.set(title=plain(term), ylabel=plain(name), xticks=[])
        axes.title.set_fontsize(9)
        axes.use_sticky_edges = False
        axes.margins(y=0.08)
    for k, (factor, own) in enumerate(levels.items()):
        key.stairs(0.4 * codes[factor] / (len(own) - 1) - k, edges, baseline=None, color=GREY)
        key.text(0, 0.5 - k, plain(f"{factor}: {', '.join(map(str, own))}"), fontsize=8.5)
    key.set(xlim=(0, len(codes)), ylim=(0.9 - max(len(levels), 1), 0.9))
    key.set_axis_off()
    plotting.legend_below(figure, handles.items())
    return figure


def boxes(estimates: pd.DataFrame, conditions: pd.DataFrame, title: str = "") -> Figure:
    """A panel for each term. One whose truth changes between replicates shows its errors."""
    changing = estimates.groupby(["condition", "term"])["truth"].transform("nunique") > 1
    changing = changing.groupby(estimates["term"]).transform("any")
    shift = estimates["truth"].where(changing, 0.0)
    places, ticks = pd.factorize(_labels(estimates, conditions, ["condition"]))
    table = estimates.assign(
        estimate=estimates["estimate"] - shift, truth=estimates["truth"] - shift, place=places
    )
    labels = table["term"].mask(changing, table["term"] + ", less the truth")
    methods, handles = list(table["method"].unique()), {}
    title = title or "The replicates' quartiles, and their 2.5% and 97.5% points"
    title += "; black bars are true" if table["truth"].notna().any() else ""
    height = plotting.list_height(len(ticks) * (1 + len(methods)) // 2)
    figure, grid = _grid(title, table, labels, height, 2 if labels.nunique() == 4 else 3)
    for position, (axes, rows) in enumerate(grid):
        for method, own in rows.groupby("method", sort=False):
            k, by_place = methods.index(method), own.groupby("place")["estimate"]
            low, first, median, third, high = (by_place.quantile(p) for p in _BOX)
            place = median.index + 0.8 * ((k + 0.5) / len(methods) - 0.5)
            axes.hlines(place, low, high, color=_shade(k), linewidth=1)
            handles[method] = axes.barh(
                place, third - first, 0.7 / len(methods), first, color=_shade(k)
            )
            axes.vlines(median, place - 0.35 / len(methods), place + 0.35 / len(methods), "white")
        true = rows.groupby("place")["truth"].first().dropna()
        axes.vlines(true, true.index - 0.48, true.index + 0.48, "black", linewidth=1.2, zorder=3)
        _rule(axes, "", ticks, position)
        quartiles = rows.groupby(["method", "place"])["estimate"].quantile([0.25, 0.75])
        (low, high), view = pd.concat([quartiles, true]).agg(["min", "max"]), axes.get_xlim()
        if np.ptp(view) > 5 * (high - low) > 0:  # a few that ran off would flatten the rest
            axes.set_xlim(max(view[0], 2 * low - high), min(view[1], 2 * high - low))
            axes.set_xlabel("Some whiskers run on", fontsize=8)
        axes.use_sticky_edges = False
    plotting.legend_below(figure, handles.items())
    return figure


def crossing(
    table: pd.DataFrame,
    curve: pd.DataFrame | None,
    name: str,
    target: float,
    answer: Sequence[float],
) -> Figure:
    """Where a measure meets its target. ``answer`` is that value between its interval's ends."""
    title = f"Where {plain(name)} reaches {target:g}; each point ± 2 Monte Carlo errors"
    figure, (axes,) = panels(title)
    axes.errorbar(table.index, table["value"], 2 * table["mcse"], fmt="o", color=GREY, ms=3, lw=0.8)
    axes.axhline(target, color="black", linewidth=0.8, linestyle="--")
    if curve is not None and np.isfinite(answer[1]):
        plotting.band(axes, curve.index, curve, colour(0))
        low, found, high = np.clip(answer, table.index.min(), table.index.max())
        axes.axvspan(low, high, color=colour(1), alpha=0.2, linewidth=0)
        axes.axvline(found, color=colour(1))
    if table.index.min() > 0:
        axes.set_xscale("log")
        plotting.log_ticks(axes.xaxis)
    axes.set(xlabel=plain(table.index.name), ylabel=plain(name))
    return figure


def zips(estimates: pd.DataFrame, conditions: pd.DataFrame) -> Figure:
    """Intervals about the truth, ranked by how near they come to missing it."""
    title = "Zip plots: intervals less the truth; misses in orange should start at the line"
    bounded = estimates.dropna(subset=["lower", "upper"])
    figure, grid = _grid(title, bounded, _labels(bounded, conditions, _EACH), 2.2)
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


def ranks(estimates: pd.DataFrame, conditions: pd.DataFrame) -> Figure:
    title = "Calibration: the truth's rank among the draws, less uniform, with 95% limits"
    figure, grid = _grid(title, estimates, _labels(estimates, conditions, _EACH), 2.0)
    for axes, rows in grid:
        values, limit = np.sort(rows["rank"]), 1.358 / np.sqrt(rows["replicate"].nunique())
        axes.axhspan(-limit, limit, color=colour(0), alpha=0.1)
        axes.plot(values, (np.arange(len(values)) + 0.5) / len(values) - values, color=colour(0))
    return figure


def sd_curves(estimates: pd.DataFrame, conditions: pd.DataFrame) -> Figure:
    title = "The mean estimated SD curve and its mean band; the truth is dashed"
    figure, grid = _grid(title, estimates, _labels(estimates, conditions, _EACH[:2]), 2.6, 3)
    for axes, rows in grid:
        index = rows["term"].str.extract(SD_TERM)[0].astype(float)
        curve = rows[["truth", "estimate", "lower", "upper"]].groupby(index).mean()
        plotting.band(axes, curve.index, curve, colour(0))
        axes.plot(curve.index, curve["truth"], "--", color=colour(1))
    figure.supxlabel("The SD's index", fontsize=10)
    figure.supylabel("SD", fontsize=10)
    return figure
