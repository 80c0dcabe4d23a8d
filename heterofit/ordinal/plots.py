"""Plots of ordinal mixtures."""

import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter
from pandas.api.types import is_numeric_dtype

from heterofit.numerics.arrays import Array
from heterofit.ordinal.inference import OrdinalInference, answer_probabilities
from heterofit.ordinal.profiles import Profiles, item_labels, scale_text
from heterofit.reporting import plotting
from heterofit.reporting.plotting import GREY, colour, panels, plain
from heterofit.tables.columns import is_factor

_MOST_EFFECTS = 18
_TICK, _LINE = 28, 20
"""The most characters in an item's name, and in one line of an answer's."""
_BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
_IN_A_BAR: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 8}
_MOST_ITEMS = 45
_NAME = 44
_MOST_ROWS = 600
_SHORT_NAME = 28


def profiles(inference: OrdinalInference, compact: bool = False) -> Figure:
    data, table = inference.data, answer_probabilities(inference)
    by_item, shares = data.tells_items_apart and not compact, table.groupby(level=0).mean()
    height = max(plotting.list_height(2 * data.clusters), 3.0)
    size: dict[str, Any] = {"height": 0.8 * height if compact else height, "compact": compact}
    figure, grid = panels("How each cluster answers", 1 + by_item, columns=1, **size)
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
    proportions = inference.typical.proportions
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


def effects(inferences: Mapping[str, OrdinalInference]) -> Figure:
    data = next(iter(inferences.values())).data
    tables = {name: inference.estimates() for name, inference in inferences.items()}
    rows = {
        name: {f"cluster[{r}]:{name}": f"Cluster {r}" for r in data.cluster_numbers}
        for name in data.own_names
    }
    rows |= {name: {name: "All clusters"} for name in data.shared_names}
    title = "Covariate effects, with 95% intervals"
    if len(rows) > _MOST_EFFECTS:
        title += f" (the first {_MOST_EFFECTS})"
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


def scores(inferences: Mapping[str, OrdinalInference]) -> Figure:
    data, tables = next(iter(inferences.values())).data, {}
    answers = [data.levels[k] for k in data.chosen]
    for name, inference in inferences.items():
        inner = inference.estimates().loc[data.terms["scores"], ["estimate", "lower", "upper"]]
        rows = np.vstack([np.zeros(3), inner, np.ones(3)])
        tables[name] = pd.DataFrame(rows, answers, inner.columns)
    title = "The answers' scores, with 95% intervals"
    figure, (axes,) = panels(title, height=plotting.list_height(2 * len(answers)))
    axes.plot([0, 1], [0, len(answers) - 1], ":", color=GREY, label="Even spacing")
    plotting.intervals(axes, tables)
    axes.set(xlabel="Score", ylabel="Answer", xlim=(-0.03, 1.03))
    plotting.legend(figure, axes)
    return figure


def membership(inferences: Mapping[str, OrdinalInference]) -> Figure:
    """Each covariate is varied in turn, and the others are left as the subjects have them."""
    data = next(iter(inferences.values())).data
    design, title = data.covariates.membership, "The chance of being in each cluster"
    rows = data.mask.rows.drop_duplicates(data.form.subject) if data.form.answer else data.mask.rows
    some = rows.iloc[:: 1 + len(rows) // 300]
    sizes = [*filter(None, [data.form.weights, data.form.roles.counts])]
    weights = some[sizes].to_numpy(float).prod(axis=1)
    names = design.variables[:_MOST_EFFECTS]
    figure, grid = panels(title, len(names), height=3.4, sharey=True)
    for axes, name in zip(grid, names, strict=True):
        values, labelled = (
            _course(rows[name]),
            not is_numeric_dtype(rows[name]) or is_factor(rows[name]),
        )
        settings = [design.matrix(some.assign(**{name: value}))[:, 1:] for value in values]
        places = range(len(values)) if labelled else values
        for k, (label, inference) in enumerate(inferences.items()):
            typical = inference.typical
            shares = np.array([np.average(typical.priors(z), 0, weights) for z in settings])
            style = ("o" if len(values) <= 12 else "") + "-" * (k + 1)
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


def certainty(inferences: Mapping[str, OrdinalInference]) -> Figure:
    clusters = next(iter(inferences.values())).data.clusters
    title = "How certain each respondent's cluster is"
    figure, grid = panels(title, len(inferences), height=3.4, sharex=True, sharey=True)
    for axes, (name, inference) in zip(grid, inferences.items(), strict=True):
        best, labels = inference.membership.max(axis=1), inference.membership.argmax(axis=1)
        axes.hist(
            [best[labels == r] for r in range(clusters)],
            np.linspace(1 / clusters, 1 + 1e-9, 21),
            stacked=True,
            color=[colour(r) for r in range(clusters)],
            label=[f"Cluster {r + 1}" for r in range(clusters)],
        )
        axes.set(title=name, xlabel="Probability of the assigned cluster")
    grid[0].set_ylabel("Respondents")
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


def heatmap(inference: OrdinalInference, most: int | None = None) -> Figure:
    """Given how many items it may have, it is compact."""
    data, found = inference.data, Profiles.of(inference, shown=True)
    names = found.names(data, item_labels(data, _SHORT_NAME if most else _NAME))
    order, means = found.ranked(inference.typical.proportions), found.answer < 0
    shown, names, title = _shown(order[: most or _MOST_ITEMS], names, found.title)
    height = plotting.list_height(len(shown) + 2)
    figure, (axes,) = plotting.panels(title, height=height, compact=most is not None)
    figure.set_figwidth(
        max(figure.get_figwidth(), 2.2 + 0.7 * data.clusters + 0.08 * max(map(len, names)))
    )
    standings = found.standings[:, shown].T
    reach = float(np.clip(np.abs(standings).max(), 0.5, 1.5))
    image = axes.imshow(standings, cmap="RdBu", vmin=-reach, vmax=reach, aspect="auto")
    for (j, r), mean in np.ndenumerate(found.means[:, shown].T):
        ink = "white" if abs(standings[j, r]) > 0.6 * reach else "black"
        text = f"{mean:.{1 if means[shown[j]] else 2}f}"
        axes.text(r, j, text, ha="center", va="center", color=ink, fontsize=9)
    plotting.name_ticks(axes.yaxis, names, fontsize=9)
    shares = enumerate(inference.typical.proportions, 1)
    axes.set_xticks(range(data.clusters), [f"{r}\n{share:.0%}" for r, share in shares])
    axes.tick_params(top=False, labeltop=True, bottom=False, labelbottom=False, left=False)
    axes.set_title("Cluster, and its share", fontsize=10)
    scale = scale_text(data) if means.all() else ""
    axes.set_xlabel(textwrap.fill(scale, 60).replace("$", r"\$"), fontsize=9)
    axes.grid(False)
    axes.spines[:].set_visible(False)
    figure.colorbar(image, label="SDs from the item's mean", aspect=30, shrink=0.8)
    return figure


def answers(inference: OrdinalInference) -> Figure:
    data, found = inference.data, Profiles.of(inference)
    order, questions = found.ranked_questions(inference.typical.proportions), data.questions
    title = "How each cluster answers each item"
    shown, names, title = _shown(order[:_MOST_ITEMS], item_labels(data, _NAME), title)
    columns = -(-data.clusters // -(-data.clusters // 6))
    height = plotting.list_height(len(shown))
    figure, grid = plotting.panels(
        title, data.clusters, columns=columns, height=height, sharey=True
    )
    offered, one = questions.offered[shown], questions.on_one_scale
    ranks = (np.ones_like(offered) if one else offered).cumsum(axis=1) - 1
    shades = colormaps["RdYlBu"](0.08 + 0.84 * ranks / ranks[:, -1:])
    nominal = questions.nominal[shown]
    shades[nominal] = colormaps["Set3"](ranks[nominal].clip(0) % 12)
    for r, axes in enumerate(grid):
        table = found.probabilities[r, shown]
        for k, starts in enumerate((table.cumsum(axis=1) - table).T):
            style = {"color": shades[:, k], "ec": "white", "lw": 0.4}
            axes.barh(range(len(shown)), table[:, k], 0.8, starts, **style)
            for j in (j for j, q in enumerate(shown) if str(questions.names[q]) in data.scale.own):
                word = str(questions.answers[shown[j]][k])
                if len(word) < 100 * table[j, k] / columns:  # there is room for it
                    axes.text(starts[j] + table[j, k] / 2, j, plain(word), **_IN_A_BAR)
        axes.set_title(f"Cluster {r + 1} ({inference.typical.proportions[r]:.0%})", fontsize=10)
        axes.set(xlim=(0, 1), ylim=(len(shown) - 0.5, -0.5), xticks=[0.25, 0.75])
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.tick_params(left=False, labelsize=9)
    plotting.name_ticks(grid[0].yaxis, names)
    keys = [data.levels[k] for k in data.chosen] if one else ["Lowest answer", "Highest answer"]
    patches = (Patch(color=c) for c in colormaps["RdYlBu"](np.linspace(0.08, 0.92, len(keys))))
    if not nominal.all():
        plotting.legend_below(figure, zip(keys, patches, strict=True), 7)
    return figure


def _shown(chosen: Array, names: list[str], title: str) -> tuple[Array, list[str], str]:
    """The rows that there is room for, their names, and a title that says if some are not."""
    if len(names) > len(chosen):
        title += f" (the {len(chosen)} that differ most)"
    return np.sort(chosen), [names[j] for j in np.sort(chosen)], title


def sorted_table(inference: OrdinalInference, compact: bool = False) -> Figure:
    """Within a cluster the subjects are in order of certainty."""
    data, columns = inference.data, _item_order(inference)
    labels, names = inference.membership.argmax(axis=1), item_labels(data, _SHORT_NAME)
    means = np.ma.masked_less(data.y, 0).mean(axis=1).filled(0)
    rows = np.lexsort([-means, -inference.membership.max(axis=1).round(2), labels])
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ROWS)).round().astype(int)]
    title = "The answers, sorted by " + ("both kinds of" if data.clusters > 1 else "item")
    some = f" ({_MOST_ROWS} of the respondents)" if len(data.y) > _MOST_ROWS else ""
    height = 6.0 + 0.07 * max(map(len, names))
    figure, (axes,) = plotting.panels(f"{title} cluster{some}", height=height, compact=compact)
    shades = colormaps["RdYlBu"](np.linspace(0.08, 0.92, len(data.chosen)))
    table = np.ma.masked_less(data.y[np.ix_(rows, columns)], 0)
    colours = ListedColormap(shades).with_extremes(bad=plotting.GREY)
    scale = {"vmin": -0.5, "vmax": len(shades) - 0.5, "cmap": colours}
    axes.imshow(table, aspect="auto", interpolation="nearest", **scale)
    groups = inference.item_membership.argmax(axis=1)[columns]
    above = axes.secondary_xaxis("top")
    above.set_xticks(*_marked(groups, axes.axvline))
    above.set_xlabel("Item cluster")
    axes.set_yticks(*_marked(labels[rows], axes.axhline) if data.clusters > 1 else ([],))
    axes.set_ylabel("Respondents, by cluster" if data.clusters > 1 else "Respondents")
    plotting.name_ticks(axes.xaxis, [names[j] for j in columns], 45, rotation=90, fontsize=9)
    axes.grid(False)
    keys = [(data.levels[k], Patch(color=c)) for k, c in zip(data.chosen, shades, strict=True)]
    if table.mask.any():
        keys.append(("No answer", Patch(color=plotting.GREY)))
    plotting.legend_below(figure, keys, 8)
    return figure


def together(inference: OrdinalInference) -> Figure:
    order, names = _item_order(inference), item_labels(inference.data, _SHORT_NAME)
    shares = inference.items_together[np.ix_(order, order)]
    title = "How probably two items share a cluster"
    return plotting.pair_shares(title, shares, [names[j] for j in order])


def _item_order(inference: OrdinalInference) -> Array:
    shares = inference.item_membership
    return np.lexsort([(shares @ np.arange(shares.shape[1])).round(2), shares.argmax(axis=1)])


def _marked(labels: Array, rule: Callable[..., object]) -> tuple[Array, list[str]]:
    """Draw a line between each two runs of labels, and give the runs' middles and names."""
    present, starts, sizes = np.unique(labels, return_index=True, return_counts=True)
    for start in starts[1:]:
        rule(start - 0.5, color="black", linewidth=1.6)
    return starts + (sizes - 1) / 2, [str(label + 1) for label in present]
