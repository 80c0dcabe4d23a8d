"""Plots of clusters of items."""

from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from heterofit.numerics.arrays import Array
from heterofit.ordinal.items import item_labels
from heterofit.ordinal.view import OrdinalInference
from heterofit.reporting import plotting

_MOST_ROWS = 600
_NAME = 28


def sorted_table(view: OrdinalInference) -> Figure:
    """Within a cluster the subjects are in order of certainty."""
    data, columns = view.data, _item_order(view)
    labels, names = view.membership.argmax(axis=1), item_labels(data, _NAME)
    means = np.ma.masked_less(data.y, 0).mean(axis=1).filled(0)
    rows = np.lexsort([-means, -view.membership.max(axis=1).round(2), labels])
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ROWS)).round().astype(int)]
    title = "The answers, sorted by " + ("both kinds of" if data.clusters > 1 else "item")
    some = f" ({_MOST_ROWS} of the subjects)" * (len(data.y) > _MOST_ROWS)
    height = 6.0 + 0.07 * max(map(len, names))
    figure, (axes,) = plotting.panels(f"{title} cluster{some}", height=height)
    shades = colormaps["RdYlBu"](np.linspace(0.08, 0.92, len(data.chosen)))
    table = np.ma.masked_less(data.y[np.ix_(rows, columns)], 0)
    colours = ListedColormap(shades).with_extremes(bad=plotting.GREY)
    scale = {"vmin": -0.5, "vmax": len(shades) - 0.5, "cmap": colours}
    axes.imshow(table, aspect="auto", interpolation="nearest", **scale)
    groups = view.item_membership.argmax(axis=1)[columns]
    above = axes.secondary_xaxis("top")
    above.set_xticks(*_marked(groups, axes.axvline))
    above.set_xlabel("Item cluster")
    axes.set_yticks(*_marked(labels[rows], axes.axhline) if data.clusters > 1 else ([],))
    axes.set_ylabel("Subjects, by cluster" if data.clusters > 1 else "Subjects")
    plotting.name_ticks(axes.xaxis, [names[j] for j in columns], 45, rotation=90, fontsize=9)
    axes.grid(False)
    keys = [(data.levels[k], Patch(color=c)) for k, c in zip(data.chosen, shades, strict=True)]
    keys += [("No answer", Patch(color=plotting.GREY))] * bool(table.mask.any())
    plotting.legend_below(figure, keys, 8)
    return figure


def together(view: OrdinalInference) -> Figure:
    order, names = _item_order(view), item_labels(view.data, _NAME)
    shares = view.items_together[np.ix_(order, order)]
    title = "How probably two items share a cluster"
    return plotting.pair_shares(title, shares, [names[j] for j in order])


def _item_order(view: OrdinalInference) -> Array:
    shares = view.item_membership
    return np.lexsort([(shares @ np.arange(shares.shape[1])).round(2), shares.argmax(axis=1)])


def _marked(labels: Array, rule: Callable[..., object]) -> tuple[Array, list[str]]:
    """Draw a line between each two runs of labels, and give the runs' middles and names."""
    present, starts, sizes = np.unique(labels, return_index=True, return_counts=True)
    for start in starts[1:]:
        rule(start - 0.5, color="black", linewidth=1.6)
    return starts + (sizes - 1) / 2, [str(label + 1) for label in present]
