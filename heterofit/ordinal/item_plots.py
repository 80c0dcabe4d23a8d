"""Plots of each cluster's answers to each item."""

import textwrap

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from heterofit.numerics.arrays import Array
from heterofit.ordinal.items import item_labels, on_one_scale, scale_text
from heterofit.ordinal.profiles import Profiles
from heterofit.ordinal.view import OrdinalInference
from heterofit.reporting import plotting

_MOST_ITEMS = 45
_NAME = 44


def heatmap(view: OrdinalInference) -> Figure:
    data, found = view.data, Profiles.of(view)
    shown, names, title = _shown(view, found, "Mean answer by item and cluster")
    figure, (axes,) = plotting.panels(title, height=plotting.list_height(len(shown) + 2))
    figure.set_figwidth(max(7.0, 2.2 + 0.7 * data.clusters + 0.08 * max(map(len, names))))
    standings = found.standings[:, shown].T
    reach = float(np.clip(np.abs(standings).max(), 0.5, 1.5))
    image = axes.imshow(standings, cmap="RdBu", vmin=-reach, vmax=reach, aspect="auto")
    for (j, r), mean in np.ndenumerate(found.means[:, shown].T):
        ink = "white" if abs(standings[j, r]) > 0.6 * reach else "black"
        text = f"{mean:.{2 if len(data.chosen) == 2 else 1}f}"
        axes.text(r, j, text, ha="center", va="center", color=ink, fontsize=9)
    plotting.name_ticks(axes.yaxis, names, fontsize=9)
    shares = enumerate(view.typical.proportions, 1)
    axes.set_xticks(range(data.clusters), [f"{r}\n{share:.0%}" for r, share in shares])
    axes.tick_params(top=False, labeltop=True, bottom=False, labelbottom=False, left=False)
    axes.set_title("Cluster, and its share", fontsize=10)
    axes.set_xlabel(textwrap.fill(scale_text(data), 60).replace("$", r"\$"), fontsize=9)
    axes.grid(False)
    axes.spines[:].set_visible(False)
    figure.colorbar(image, label="SDs from the item's mean", aspect=30, shrink=0.8)
    return figure


def answers(view: OrdinalInference) -> Figure:
    data, found = view.data, Profiles.of(view)
    shown, names, title = _shown(view, found, "How each cluster answers each item")
    columns = -(-data.clusters // -(-data.clusters // 6))
    height = plotting.list_height(len(shown))
    figure, grid = plotting.panels(
        title, data.clusters, columns=columns, height=height, sharey=True
    )
    offered, one = data.layout.offered[shown], on_one_scale(data)
    ranks = (np.ones_like(offered) if one else offered).cumsum(axis=1) - 1
    shades = colormaps["RdYlBu"](0.08 + 0.84 * ranks / ranks[:, -1:])
    for r, axes in enumerate(grid):
        table = found.probabilities[r, shown]
        for k, starts in enumerate((table.cumsum(axis=1) - table).T):
            style = {"color": shades[:, k], "ec": "white", "lw": 0.4}
            axes.barh(range(len(shown)), table[:, k], 0.8, starts, **style)
        axes.set_title(f"Cluster {r + 1} ({view.typical.proportions[r]:.0%})", fontsize=10)
        axes.set(xlim=(0, 1), ylim=(len(shown) - 0.5, -0.5), xticks=[0.25, 0.75])
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.tick_params(left=False, labelsize=9)
    plotting.name_ticks(grid[0].yaxis, names)
    keys = [data.levels[k] for k in data.chosen] if one else ["Lowest answer", "Highest answer"]
    patches = (Patch(color=c) for c in colormaps["RdYlBu"](np.linspace(0.08, 0.92, len(keys))))
    plotting.legend_below(figure, zip(keys, patches, strict=True), 7)
    return figure


def _shown(view: OrdinalInference, found: Profiles, title: str) -> tuple[Array, list[str], str]:
    """The items that there is room for, their names, and a title that says if some are not."""
    shown = np.sort(found.ranked(view.typical.proportions)[:_MOST_ITEMS])
    names = item_labels(view.data, _NAME)
    title += f" (the {_MOST_ITEMS} that differ most)" * (len(names) > _MOST_ITEMS)
    return shown, [names[j] for j in shown], title
