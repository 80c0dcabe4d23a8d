"""Plots of variance clusters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from heterofit.errors import counted, plural
from heterofit.numerics.arrays import Array
from heterofit.reporting import plotting
from heterofit.reporting.framing import bulk, clip_bands, keep_in_view, mark_beyond
from heterofit.reporting.plotting import COLOURS, GREY, colour, panels, plain
from heterofit.variance.components import algorithm_a, precision
from heterofit.variance.inference import (
    VarianceInference,
    n_groups,
    percent_factor,
    residuals,
    unit_sd,
)
from heterofit.variance.materials import Materials

_PANELS = 24


def unit_sds(inferences: Mapping[str, VarianceInference]) -> Figure:
    tables = {name: unit_sd(inference) for name, inference in inferences.items()}
    data = next(iter(inferences.values())).data
    order = pd.concat([table["estimate"] for table in tables.values()], axis=1, keys=list(tables))
    order = order.sort_values(list(tables))
    figure, (axes,) = panels(f"The SD of each {data.noun}", height=plotting.list_height(len(order)))
    plotting.intervals(axes, {name: table.loc[order.index] for name, table in tables.items()})
    _sd_axis(axes, order, f"SD of {plain(data.response.text)}", data.units.name)
    plotting.legend(figure, axes)
    return figure


def grouped_sds(inference: VarianceInference, most: int) -> Figure:
    """For the first screen. Of many units it has those at the two ends."""
    data, relative = inference.data, percent_factor(inference)
    table = (unit_sd(inference) * (relative or 1)).assign(group=inference.partition)
    table, title = table.sort_values(["group", "estimate"]), f"The spread of each {data.noun}"
    if len(table) > most:
        title = f"{most} of the {len(table):,} {plural(data.noun, 2)}, from both ends"
        table = pd.concat([table.head(most // 2), table.tail(most // 2)])
    figure, (axes,) = panels(title, height=plotting.list_height(len(table)) - 0.7, compact=True)
    for place, (estimate, lower, upper, group) in enumerate(table.itertuples(index=False)):
        axes.hlines(place, lower, upper, color=colour(group), linewidth=2)
        axes.plot(estimate, place, "o", color=colour(group), ms=6)
    plotting.name_ticks(axes.yaxis, table.index)
    axes.set_ylim(len(table) - 0.4, -0.6)
    name = (
        f"CV of {plain(data.measurement)} (%)" if relative else f"SD of {plain(data.response.text)}"
    )
    _sd_axis(axes, table["estimate"], name, data.units.name)
    return figure


def _sd_axis(axes: Any, estimates: Any, name: str, units: str) -> None:
    axes.set(xscale="log", xlabel=f"{name}, with 95% interval", ylabel=plain(units))
    clip_bands(axes, estimates, 8, "x")
    plotting.log_ticks(axes.xaxis)


def residual_densities(inference: VarianceInference) -> Figure:
    from scipy.stats import gaussian_kde

    partition, factors = (
        inference.partition,
        inference.data.scale.factors(inference.parameters.scale),
    )
    errors = residuals(inference).to_numpy() / factors
    groups = partition[inference.data.units.codes]
    # A stray value also moves the fitted mean of its replicates, so it makes several residuals.
    reach = 1.3 * np.abs(bulk(errors, 0.05)).max()
    scaled = ", at average conditions" if inference.data.scale.terms else ""
    figure, (axes,) = panels("Conditional residuals by group")
    for k in range(n_groups(inference)):
        values = errors[(groups == k) & (np.abs(errors) <= reach)]
        if (
            not len(values) or np.ptp(values) <= 1e-9 * reach
        ):  # tied replicates have no density to draw
            continue
        near = np.linspace(-4, 4, 150) * values.std() + values.mean()
        grid = np.union1d(np.linspace(-reach, reach, 300), near[np.abs(near) < reach])
        density = gaussian_kde(values[:: 1 + len(values) // 20_000])(grid)
        label = f"Group {k + 1} ({counted(int((partition == k).sum()), inference.data.noun)})"
        axes.plot(grid, density, color=colour(k), label=label)
        axes.fill_between(grid, density, color=colour(k), alpha=0.08)
    axes.set(xlabel=f"Residual of {plain(inference.data.response.text)}{scaled}", ylabel="Density")
    axes.set_ylim(bottom=0)
    mark_beyond(axes, errors, 0 * errors)
    plotting.legend(figure, axes)
    return figure


def fusion_path(
    path: pd.DataFrame, tau: Array, selected: float, inference: VarianceInference
) -> Figure:
    figure, (top, bottom) = panels("The fusion path", 2, columns=1, height=2.9, sharex=True)
    for k in range(n_groups(inference)):
        lines = top.plot(path["lam"], tau[:, inference.partition == k], color=colour(k), lw=1.1)
        lines[0].set_label(f"Group {k + 1}")
    top.set(ylabel="τ (higher: more consistent)")
    bottom.step(path["lam"], path["modified_bic"], where="post", color="black", linewidth=1.2)
    bottom.set(xscale="log", xlabel="λ (dashed: selected)", ylabel="Modified BIC")
    count = bottom.twinx()
    count.step(path["lam"], path["groups"], where="post", color=GREY, linewidth=1, linestyle=":")
    count.set_ylabel("Groups (dotted)", color=GREY)
    count.yaxis.set_major_locator(MaxNLocator(integer=True))
    count.spines["top"].set_visible(False)
    for axes in (top, bottom):
        axes.axvline(selected, color=GREY, linestyle="--", linewidth=1)
    plotting.log_ticks(bottom.xaxis)
    plotting.legend(figure, top, 6)
    return figure


def criterion(values: pd.Series, selected: int) -> Figure:
    figure, (axes,) = panels("The best partition for each number of groups", height=3.4)
    axes.plot(values.index, values, "o-", color=colour(0))
    axes.axvline(selected, color=GREY, linestyle="--", linewidth=1)
    axes.set(xlabel="Groups (dashed: selected)", ylabel="ICL (lower is better)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def coclustering(shares: pd.DataFrame, inference: VarianceInference) -> Figure:
    order = np.lexsort([unit_sd(inference)["estimate"], inference.partition])
    shares = shares.iloc[order, order]
    title = f"How probably two {plural(inference.data.noun, 2)} share a group"
    return plotting.pair_shares(title, shares.to_numpy(), list(shares.index))


def values(materials: Materials, groups: pd.Series | None) -> Figure:
    shown, units = list(materials.each.items())[:_PANELS], materials.units
    title = f"All the measurements ({plain(materials.measurement)}), and the robust mean (dashed)"
    if len(materials.each) > _PANELS:
        title += f": the first {_PANELS} materials"
    columns = 1 if len(shown) == 1 else 2 if len(units) > 12 else None
    figure, grid = panels(title, len(shown), columns=columns, height=2.5 if shown[1:] else 3.8)
    group = (
        np.ones(len(units), int)
        if groups is None
        else groups.reindex(units, fill_value=0).to_numpy()
    )
    for axes, (name, material) in zip(grid, shown, strict=True):
        own, inner = material.levels[0], material.levels[-1]
        place = units.get_indexer(own.ids)[own.codes]
        # A unit's days stand side by side.
        day = pd.Series(inner.codes).groupby(own.codes).rank(method="dense").to_numpy() - 1
        across = place + 0.6 * (day - day.max() / 2) / (day.max() + 1)
        for k in np.unique(group[place]):
            rows, shade = group[place] == k, _group_colour(k)
            for side, marker in ((0, "o"), (-1, "v"), (1, "^")):
                if (some := rows & (material.side == side)).any():
                    style = {
                        "color": shade,
                        "ms": 3.5,
                        "alpha": 0.7,
                        "mfc": "none" if side else None,
                    }
                    axes.plot(across[some], material.recorded[some], marker, **style)
        axes.axhline(algorithm_a(material.cells.means)[0], color=GREY, linestyle="--", linewidth=1)
        axes.set(xlim=(-0.6, len(units) - 0.4), title=plain(name) if materials.column else "")
        keep_in_view(axes, material.recorded, share=0.05)
        mark_beyond(axes, across, material.recorded)
        _name_units(axes, units, 35, 6 if shown[1:] else 10, fontsize=8)
    entries = [
        (f"Group {k}" if k else "Not fitted", Line2D([], [], ls="", marker="o", c=_group_colour(k)))
        for k in np.unique([] if groups is None else group)
    ]
    if materials.censored:
        entries.append(("Beyond this limit", Line2D([], [], ls="", marker="v", c=GREY, mfc="none")))
    if entries:
        plotting.legend_below(figure, entries, 6)
    return figure


def _group_colour(group: int) -> str:
    return colour(group - 1) if group else GREY


def _name_units(axes: Any, units: pd.Index, most: int, upright: int, **style: Any) -> None:
    crowded = sum(len(str(unit)) + 1 for unit in units[:most]) > 6 * upright
    plotting.name_ticks(axes.xaxis, units, most, rotation=90 * crowded, **style)


def mandel(table: pd.DataFrame, units: pd.Index) -> Figure:
    """Of a table by material and unit. A unit's bars stand together."""
    title = "Mandel's statistics, with limits: 5% dashed, 1% solid, 0.5% dotted"
    figure, both = panels(title, 1 + table["k"].notna().any(), columns=1, height=2.7, sharex=True)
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
    for axes, name, label in zip(both, "hk", ("h: offset", "k: spread"), strict=False):
        height = table[name].fillna(0.0).to_numpy()
        corners = np.dstack(
            [place[:, None] + width / 2 * np.array([-1, -1, 1, 1]), height[:, None] * [0, 1, 1, 0]]
        )
        axes.add_collection(PolyCollection(corners, facecolors=[shades[k] for k in material]))
        for percent, style in ((5, "--"), (1, "-"), (0.5, ":")):
            limits = table[f"{name}_limit_{percent}"]
            usual = limits.median() if limits.notna().any() else np.nan
            other = (abs(limits / usual - 1) > 0.01).to_numpy()
            for sign in (1, -1) if name == "h" else (1,):
                axes.hlines(sign * usual, -0.5, len(units) - 0.5, linestyles=style, **ink)
                ends = place[other] - width / 2, place[other] + width / 2
                axes.hlines(sign * limits[other], *ends, linestyles=style, **ink)
        axes.autoscale_view()
        axes.set(ylabel=label, xlim=(-0.5, len(units) - 0.5))
    _name_units(both[-1], units, 35, 10)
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
    elif 5 * sds.median(axis=None) < sds.max(axis=None) and sds.min(axis=None) > 0:
        axes.set(yscale="log")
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
