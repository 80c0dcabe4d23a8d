"""The plots of ISO 5725-2 and ASTM E691, material by material."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from heterofit.reporting import plotting
from heterofit.reporting.plotting import COLOURS, GREY, colour, panels, plain
from heterofit.variance.materials import Materials
from heterofit.variance.precision import precision
from heterofit.variance.robust import algorithm_a

_PANELS = 24


def values(materials: Materials, groups: pd.Series) -> Figure:
    shown, units = list(materials.each.items())[:_PANELS], materials.units
    title = f"All the measurements ({plain(materials.measurement)}), and the robust mean (dashed)"
    title += f": the first {_PANELS} materials" * (len(materials.each) > _PANELS)
    columns = 1 if len(shown) == 1 else 2 if len(units) > 12 else None
    figure, grid = panels(title, len(shown), columns=columns, height=2.5 if shown[1:] else 3.8)
    group = groups.reindex(units, fill_value=0).to_numpy()
    for axes, (name, material) in zip(grid, shown, strict=True):
        own, inner = material.levels[0], material.levels[-1]
        place = units.get_indexer(own.ids)[own.codes]
        # A unit's days stand side by side.
        day = pd.Series(inner.codes).groupby(own.codes).rank(method="dense").to_numpy() - 1
        across = place + 0.6 * (day - day.max() / 2) / (day.max() + 1)
        for k in np.unique(group[place]):
            rows, shade = group[place] == k, _group_colour(k)
            axes.plot(across[rows], material.values[rows], "o", color=shade, ms=3.5, alpha=0.7)
        axes.axhline(algorithm_a(material.cells.means)[0], color=GREY, linestyle="--", linewidth=1)
        axes.set(xlim=(-0.6, len(units) - 0.4), title=plain(name) if materials.column else "")
        _name_units(axes, units, 35, 6 if shown[1:] else 10, fontsize=8)
    entries = [
        (f"Group {k}" if k else "Not fitted", Line2D([], [], ls="", marker="o", c=_group_colour(k)))
        for k in np.unique(group)
    ]
    plotting.legend_below(figure, entries, 6)
    return figure


def _group_colour(group: int) -> str:
    return colour(group - 1) if group else GREY


def _name_units(axes: Any, units: pd.Index, most: int, upright: int, **style: Any) -> None:
    crowded = sum(len(str(unit)) + 1 for unit in units[:most]) > 6 * upright
    plotting.name_ticks(axes.xaxis, units, most, rotation=90 * crowded, **style)


def mandel(table: pd.DataFrame, units: pd.Index) -> Figure:
    """Of a table by material and unit. A unit's bars stand together."""
    title = "Mandel's statistics, with their 5% (dashed) and 1% (solid) limits"
    figure, both = panels(title, 2, columns=1, height=2.7, sharex=True)
    material, names = pd.factorize(table.index.get_level_values(0))
    unit = units.get_indexer(table.index.get_level_values(1))
    if len(table) > 80:
        figure.set_figwidth(10.0)
    width = 0.76 / len(names)
    place = unit + width * (material - (len(names) - 1) / 2)
    shades = (
        COLOURS if len(names) <= len(COLOURS) else colormaps["turbo"](np.linspace(0, 1, len(names)))
    )
    ink = {"linewidth": 0.9, "colors": "black"}
    for axes, name, label in zip(both, "hk", ("h: offset", "k: spread"), strict=True):
        height = table[name].fillna(0.0).to_numpy()
        corners = np.dstack(
            [place[:, None] + width / 2 * np.array([-1, -1, 1, 1]), height[:, None] * [0, 1, 1, 0]]
        )
        axes.add_collection(PolyCollection(corners, facecolors=[shades[k] for k in material]))
        for percent, style in ((5, "--"), (1, "-")):
            limits = table[f"{name}_limit_{percent}"]
            usual = limits.median() if limits.notna().any() else np.nan
            other = (abs(limits / usual - 1) > 0.01).to_numpy()
            for sign in (1, -1) if name == "h" else (1,):
                axes.hlines(sign * usual, -0.5, len(units) - 0.5, linestyles=style, **ink)
                ends = place[other] - width / 2, place[other] + width / 2
                axes.hlines(sign * limits[other], *ends, linestyles=style, **ink)
        axes.autoscale_view()
        axes.set(ylabel=label, xlim=(-0.5, len(units) - 0.5))
    _name_units(both[1], units, 35, 10)
    if len(names) > 1:
        entries = [(name, Patch(color=shades[k])) for k, name in enumerate(names[:_PANELS])]
        plotting.legend_below(figure, entries, 8)
    return figure


def sd_by_level(materials: Materials) -> Figure:
    table = precision(materials).sort_values("mean")
    figure, (axes,) = panels("The SD against the level")
    kinds = {"s_r": "Repeatability", "s_I": "Intermediate", "s_R": "Reproducibility"}
    sds = table.filter(list(kinds)).dropna(axis=1, how="all")
    for k, (name, sd) in enumerate(sds.items()):
        axes.plot(
            table["mean"], sd, f"{'os^'[k]}-", color=colour(k), label=f"{kinds[name]}, {name}"
        )
    axes.set(xlabel=f"Mean of {plain(materials.measurement)}", ylabel="SD")
    if 0 < 10 * table["mean"].min() < table["mean"].max() and sds.min(axis=None) > 0:
        axes.set(xscale="log", yscale="log")
        plotting.log_ticks(axes.xaxis)
        plotting.log_ticks(axes.yaxis)
    else:
        axes.set_ylim(bottom=0)
    _name_levels(axes, table["mean"][:_PANELS], sds.max(axis=1))
    plotting.legend(figure, axes)
    return figure


def _name_levels(axes: Any, means: pd.Series, tops: pd.Series) -> None:
    """A name that would run into its neighbour's goes a line higher."""
    axes.margins(y=0.15)
    places, line = axes.xaxis.get_transform().transform(means.to_numpy()), 0
    close = np.diff(places, prepend=-np.inf) < 0.05 * np.ptp(places)
    for name, crowded in zip(means.index, close, strict=True):
        line = (line + 1) % 3 if crowded else 0
        point, above = (means[name], tops[name]), (0, 7 + 10 * line)
        axes.annotate(plain(name), point, above, textcoords="offset points", ha="center", size=8)
