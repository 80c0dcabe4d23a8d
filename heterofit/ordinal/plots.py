"""Plots of ordinal mixtures."""

import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from pandas.api.types import is_numeric_dtype

from heterofit.ordinal.items import item_labels
from heterofit.ordinal.view import OrdinalInference, answer_probabilities
from heterofit.reporting import plotting
from heterofit.reporting.plotting import GREY, colour, panels, plain
from heterofit.tables.columns import is_factor

_MOST_EFFECTS = 18
_TICK, _LINE = 28, 20
"""The most characters in an item's name, and in one line of an answer's."""
_BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}


def profiles(view: OrdinalInference) -> Figure:
    data, table = view.data, answer_probabilities(view)
    by_item, shares = data.tells_items_apart, table.groupby(level=0).mean()
    height = max(plotting.list_height(2 * data.clusters), 3.0)
    figure, grid = panels("How each cluster answers", 1 + by_item, columns=1, height=height)
    answers = [
        textwrap.fill(str(level), _LINE, max_lines=3, placeholder="…") for level in data.levels
    ]
    items = item_labels(data, _TICK) if by_item else []
    figure.set_size_inches(figure.get_size_inches() + np.array([_room(answers), _room(items)]))
    shades = colormaps["RdYlBu"](np.linspace(0.08, 0.92, len(data.levels)))
    starts, place = shares.cumsum(axis=1) - shares, np.arange(data.clusters)
    bars = [
        grid[0].barh(place, shares[level], 0.7, starts[level], color=shade, ec="white")
        for level, shade in zip(shares, shades, strict=True)
    ]
    proportions = view.typical.proportions
    names = (f"Cluster {r + 1} ({share:.0%})" for r, share in enumerate(proportions))
    plotting.name_ticks(grid[0].yaxis, names)
    grid[0].set(xlim=(0, 1), ylim=(data.clusters - 0.5, -0.5), xlabel="Share of the answers")
    grid[0].xaxis.set_major_formatter(PercentFormatter(1))
    plotting.named_legend(
        grid[0],
        zip(answers, bars, strict=True),
        title="Answer",
        ncols=1 + len(shades) // 12,
        **_BESIDE,
    )
    if by_item:
        expected = (table @ np.arange(len(data.levels))).to_numpy().reshape(data.clusters, -1)
        for r, means in enumerate(expected):
            grid[1].plot(means, "o-", color=colour(r), markersize=4, label=f"Cluster {r + 1}")
        plotting.name_ticks(grid[1].xaxis, items, 35, rotation=90, fontsize=9)
        plotting.name_ticks(grid[1].yaxis, answers, 11)
        grid[1].set(ylabel="Mean answer")
        grid[1].legend(**_BESIDE)
    return figure


def _room(names: list[str]) -> float:
    """The further inches that long names take."""
    longest = max((len(line) for name in names for line in name.splitlines()), default=0)
    return 0.1 * max(min(longest, 60) - 6, 0)


def effects(views: Mapping[str, OrdinalInference]) -> Figure:
    data = next(iter(views.values())).data
    tables = {name: view.estimates() for name, view in views.items()}
    rows = {
        name: {f"cluster[{r}]:{name}": f"Cluster {r}" for r in data.cluster_numbers}
        for name in data.own_names
    }
    rows |= {name: {name: "All clusters"} for name in data.shared_names}
    title = "Covariate effects, with 95% intervals"
    title += f" (the first {_MOST_EFFECTS})" * (len(rows) > _MOST_EFFECTS)
    count, height = min(len(rows), _MOST_EFFECTS), plotting.list_height(2 * data.clusters)
    figure, grid = panels(title, count, height=height)
    for axes, (name, terms) in zip(grid, rows.items(), strict=False):
        plotting.intervals(axes, {k: t.loc[list(terms)].rename(terms) for k, t in tables.items()})
        axes.axvline(0, color=GREY, linewidth=0.9)
        axes.set(title=plain(name), xlabel=textwrap.fill(data.link.effect, 32))
        axes.xaxis.set_major_locator(MaxNLocator(4))
        shown = np.concatenate([t.loc[list(terms), "estimate"] for t in tables.values()])
        reach = 4 * np.abs(shown).max()  # a boundless interval must not flatten the rest
        if axes.get_xlim()[1] > 5 * reach > 0:
            axes.set_xlim(np.clip(axes.get_xlim(), -reach, reach))
    plotting.legend(figure, grid[0])
    return figure


def scores(views: Mapping[str, OrdinalInference]) -> Figure:
    data, tables = next(iter(views.values())).data, {}
    answers = [data.levels[k] for k in data.chosen]
    for name, view in views.items():
        inner = view.estimates().loc[data.terms["scores"], ["estimate", "lower", "upper"]]
        rows = np.vstack([np.zeros(3), inner, np.ones(3)])
        tables[name] = pd.DataFrame(rows, answers, inner.columns)
    title = "The answers' scores, with 95% intervals"
    figure, (axes,) = panels(title, height=plotting.list_height(2 * len(answers)))
    axes.plot([0, 1], [0, len(answers) - 1], ":", color=GREY, label="Even spacing")
    plotting.intervals(axes, tables)
    axes.set(xlabel="Score", ylabel="Answer", xlim=(-0.03, 1.03))
    plotting.legend(figure, axes)
    return figure


def membership(views: Mapping[str, OrdinalInference]) -> Figure:
    """Each covariate is varied in turn, and the others are left as the subjects have them."""
    data = next(iter(views.values())).data
    design, title = data.covariates.membership, "The chance of being in each cluster"
    rows = data.mask.rows.drop_duplicates(data.form.subject) if data.form.answer else data.mask.rows
    some = rows.iloc[:: 1 + len(rows) // 300]
    weights = some[data.form.weights].to_numpy(float) if data.form.weights else None
    names = design.variables[:_MOST_EFFECTS]
    figure, grid = panels(title, len(names), height=3.4, sharey=True)
    for axes, name in zip(grid, names, strict=True):
        values, labelled = (
            _course(rows[name]),
            not is_numeric_dtype(rows[name]) or is_factor(rows[name]),
        )
        settings = [design.matrix(some.assign(**{name: value}))[:, 1:] for value in values]
        places = range(len(values)) if labelled else values
        for k, (label, view) in enumerate(views.items()):
            typical = view.typical
            shares = np.array([np.average(typical.priors(z), 0, weights) for z in settings])
            style = ("o" * (len(values) <= 12)) + "-" * (k + 1)
            for r, own in enumerate(shares.T):
                entry = f"Cluster {r + 1}" if k == 0 else label if r == 0 else None
                look = {"color": colour(r), "mfc": "none" if k else None, "ms": 5 + 3 * k}
                axes.plot(places, own, style, label=entry, **look)
        if labelled:
            plotting.name_ticks(axes.xaxis, values, 20, rotation=30, ha="right", fontsize=9)
            axes.set_xlim(-0.5, len(values) - 0.5)
        axes.set(xlabel=plain(name))
        axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    grid[0].set_ylim(bottom=0)
    plotting.legend(figure, grid[0], 4)
    return figure


def _course(column: pd.Series) -> list[object]:
    """Values that subjects have, so that any formula can take them."""
    values = column.drop_duplicates()
    values = values.sort_values(key=None if values.dtype != object else lambda v: v.astype(str))
    if not is_numeric_dtype(column) or len(values) <= 25:
        return values.tolist()
    return list(np.unique(column.quantile(np.linspace(0.01, 0.99, 40), interpolation="nearest")))


def certainty(views: Mapping[str, OrdinalInference]) -> Figure:
    clusters = next(iter(views.values())).data.clusters
    title = "How certain each subject's cluster is"
    figure, grid = panels(title, len(views), height=3.4, sharex=True, sharey=True)
    for axes, (name, view) in zip(grid, views.items(), strict=True):
        best, labels = view.membership.max(axis=1), view.membership.argmax(axis=1)
        axes.hist(
            [best[labels == r] for r in range(clusters)],
            np.linspace(1 / clusters, 1 + 1e-9, 21),
            stacked=True,
            color=[colour(r) for r in range(clusters)],
            label=[f"Cluster {r + 1}" for r in range(clusters)],
        )
        axes.set(title=name, xlabel="Probability of the assigned cluster")
    grid[0].set_ylabel("Subjects")
    plotting.legend(figure, grid[0], 5)
    return figure


def choice(table: pd.DataFrame, best: int) -> Figure:
    figure, grid = panels("Choosing the model", 2, height=3.6)
    titles = {"bic": "BIC (lower is better)", "held_out": "Held-out fit (higher is better)"}
    for axes, (name, title) in zip(grid, titles.items(), strict=True):
        for k, (structure, rows) in enumerate(table.groupby("structure", sort=False)):
            marks = "s" if k else "o-"
            axes.plot(rows["clusters"], rows[name], marks, color=colour(k), ms=5, label=structure)
        chosen = table.iloc[best]
        axes.plot(chosen["clusters"], chosen[name], "ko", ms=12, mfc="none", label="chosen")
        axes.set(title=title, xlabel="Clusters", xticks=table["clusters"].unique())
    plotting.legend(figure, grid[0], 6)
    return figure
