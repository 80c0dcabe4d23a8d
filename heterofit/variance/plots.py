"""Plots of variance clusters."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from heterofit.errors import counted
from heterofit.numerics.arrays import Array
from heterofit.reporting import plotting
from heterofit.reporting.plotting import GREY, colour, panels, plain
from heterofit.variance.view import VarianceInference, n_groups, residuals, unit_sd


def unit_sds(views: Mapping[str, VarianceInference]) -> Figure:
    tables = {name: unit_sd(view) for name, view in views.items()}
    data = next(iter(views.values())).data
    order = pd.concat([table["estimate"] for table in tables.values()], axis=1, keys=list(tables))
    order = order.sort_values(list(tables)).index
    figure, (axes,) = panels("The SD of each unit", height=plotting.list_height(len(order)))
    plotting.intervals(axes, {name: table.loc[order] for name, table in tables.items()})
    label = f"SD of {plain(data.response.text)}, with 95% interval"
    axes.set(xscale="log", xlabel=label, ylabel=plain(data.units.name))
    plotting.log_ticks(axes.xaxis)
    plotting.legend(figure, axes)
    return figure


def residual_densities(view: VarianceInference) -> Figure:
    from scipy.stats import gaussian_kde

    partition, factors = view.partition, view.data.scale.factors(view.parameters.scale)
    errors = residuals(view).to_numpy() / factors
    groups = partition[view.data.units.codes]
    reach = 1.3 * np.quantile(np.abs(errors), 0.995)
    scaled = ", at average conditions" * bool(view.data.scale.terms)
    figure, (axes,) = panels("Conditional residuals by group")
    for k in range(n_groups(view)):
        values = errors[groups == k]
        if np.ptp(values) <= 1e-9 * reach:  # tied replicates have no density to draw
            continue
        near = np.linspace(-4, 4, 150) * values.std() + values.mean()
        grid = np.union1d(np.linspace(-reach, reach, 300), near[np.abs(near) < reach])
        density = gaussian_kde(values[:: 1 + len(values) // 20_000])(grid)
        label = f"Group {k + 1} ({counted(int((partition == k).sum()), 'unit')})"
        axes.plot(grid, density, color=colour(k), label=label)
        axes.fill_between(grid, density, color=colour(k), alpha=0.08)
    axes.set(xlabel=f"Residual of {plain(view.data.response.text)}{scaled}", ylabel="Density")
    axes.set_ylim(bottom=0)
    plotting.legend(figure, axes)
    return figure


def fusion_path(path: pd.DataFrame, tau: Array, selected: float, view: VarianceInference) -> Figure:
    figure, (top, bottom) = panels("The fusion path", 2, columns=1, height=2.9, sharex=True)
    for k in range(n_groups(view)):
        lines = top.plot(path["lam"], tau[:, view.partition == k], color=colour(k), lw=1.1)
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


def coclustering(shares: pd.DataFrame, view: VarianceInference) -> Figure:
    order = np.lexsort([unit_sd(view)["estimate"], view.partition])
    shares = shares.iloc[order, order]
    title = "How probably two units share a group"
    return plotting.pair_shares(title, shares.to_numpy(), list(shares.index))
