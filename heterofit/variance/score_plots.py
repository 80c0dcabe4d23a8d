"""Plots of a ring test's bias: the grid of verdicts, the labs' means, and Youden's."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from heterofit.errors import plural
from heterofit.reporting import plotting
from heterofit.reporting.framing import mark_beyond
from heterofit.reporting.plotting import GREY, colour, panels, plain
from heterofit.reporting.sections import Table
from heterofit.variance.rounds import Round

_PANELS, _NAMED = 12, 12
_HIGH, _LOW = ("#f9d5c2", "#c43d00"), ("#cfe5f3", "#0072b2")
"""For a warning, and for action."""
_WORDS = {"action": "#c43d00", "worse": "#c43d00", "warning": "#9a6a00", "suspect": "#9a6a00"}
_REACH = 7
"""In σ_pt. A mean further out is drawn at the edge."""
_BOLD = 1.15
"""How much wider a heading's letters are."""


def _short(text: Any, most: int) -> str:
    return plain(text if len(text := str(text)) <= most else f"{text[: most - 1]}…")


def grid(table: Table, most: int, noun: str) -> Figure:
    """The table's first rows, with each marked score on a colour."""
    shown, count = table.shown(most), len(table.frame)
    title = table.title if count <= most else f"The {most} gravest of {count:,} {plural(noun, 2)}"
    figure, (axes,) = panels(title, height=0.27 * len(shown) + 0.7, compact=True)
    heads = ["", *(_short(name, 16).replace(" ", "\n", 1) for name in shown.columns)]
    cells = np.column_stack([[_short(name, 12) for name in shown.index], shown.to_numpy()])
    widths = np.array(
        [
            1.2
            + max(*(len(text.rstrip("*")) for text in own), _BOLD * max(map(len, head.split("\n"))))
            for head, own in zip(heads, cells.T, strict=True)
        ]
    )
    edges, size = np.r_[0, widths.cumsum()], min(10.0, 600 / widths.sum())
    style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": size}
    for k, head in enumerate(heads):
        axes.text(edges[k] + widths[k] / 2, -0.55, head, **style | {"va": "bottom"}, weight="bold")
        for row, text in enumerate(cells[:, k]):
            stars = len(text) - len(text.rstrip("*")) if k else 0
            ink = _WORDS.get(text, "#1d2430") if k else "#1d2430"
            if stars:
                shade = (_LOW if text.startswith("-") else _HIGH)[stars - 1]
                axes.add_patch(
                    Rectangle((edges[k] + 0.1, row - 0.45), widths[k] - 0.2, 0.9, fc=shade)
                )
                ink, text = "white" if stars > 1 else ink, text.rstrip("*")
            axes.text(edges[k] + widths[k] / 2, row, text, color=ink, **style)
    axes.hlines(np.arange(len(shown) + 1) - 0.5, 0, edges[-1], color="#d9dee6", linewidth=0.6)
    axes.set(xlim=(0, edges[-1]), ylim=(len(shown) - 0.45, -1.9))
    axes.set_axis_off()
    return figure


def _span(own: pd.DataFrame) -> tuple[float, float]:
    """Of one material's axis."""
    centre, sigma = own["assigned"].iloc[0], own["sigma_pt"].iloc[0]
    reach = np.fmax((own["mean"] - centre).abs().max(), 3 * sigma)
    reach = 1.1 * np.fmin(reach, _REACH * sigma) or 1.0
    return centre - reach, centre + reach


def means(round_: Round) -> Figure:
    materials = round_.materials
    names, many = list(materials.each)[:_PANELS], len(materials.units) > 12
    title = f"The {plural(materials.noun, 2)}' means, from the lowest"
    title += f": the first {_PANELS} materials" if len(materials.each) > _PANELS else ""
    columns = 1 if len(names) == 1 or (many and len(names) == 2) else 2 if many else None
    figure, every = panels(title, len(names), columns=columns, height=2.6 if names[1:] else 3.8)
    for axes, name in zip(every, names, strict=True):
        own = round_.scores.xs(name).dropna(subset="mean").sort_values("mean")
        places, values = np.arange(len(own)), own["mean"].to_numpy()
        centre, sigma = own["assigned"].iloc[0], own["sigma_pt"].iloc[0]
        axes.axhline(centre, color="black", linewidth=0.9)
        if not own["signal"].str.startswith("cannot").all():
            for times, line in ((2, "--"), (-2, "--"), (3, "-"), (-3, "-")):
                axes.axhline(centre + times * sigma, color=GREY, linestyle=line, linewidth=0.9)
        shades = [_WORDS.get(signal, colour(0)) for signal in own["signal"]]
        if (target := round_.targets.get(name)) is not None and target.stated is not None:
            expanded = target.stated.iloc[:, 1].reindex(own.index).to_numpy()
            axes.vlines(places, values - expanded, values + expanded, colors=shades, linewidth=1.2)
        axes.scatter(places, values, 22, shades, zorder=3)
        axes.set(xlim=(-0.7, len(own) - 0.3), ylim=_span(own), ylabel=plain(materials.measurement))
        axes.set_title(plain(name) if materials.column else "")
        mark_beyond(axes, places, values)
        crowded = sum(len(str(lab)) + 1 for lab in own.index) > (30 if names[1:] else 70)
        plotting.name_ticks(axes.xaxis, own.index, 35, rotation=90 * crowded, fontsize=8)
    return figure


def youden(round_: Round) -> Figure:
    materials = round_.materials
    both = [round_.scores.xs(name) for name in materials.each]
    points = pd.concat([own["mean"] for own in both], axis=1, keys=["x", "y"]).dropna()
    centre, sigma = (
        np.array([own[name].iloc[0] for own in both]) for name in ("assigned", "sigma_pt")
    )
    figure, (axes,) = panels("Youden's plot, with 2 and 3 times σ_pt", height=5.4)
    if np.isfinite(sigma).all():
        for times, line in ((2, "--"), (3, "-")):
            axes.add_patch(
                Rectangle(
                    centre - times * sigma, *(2 * times * sigma), fill=False, ec=GREY, ls=line
                )
            )
        axes.axline(centre, centre + sigma, color=GREY, linewidth=0.8)
    axes.axvline(centre[0], color="black", linewidth=0.6)
    axes.axhline(centre[1], color="black", linewidth=0.6)
    bias, swapped = (
        round_.bias.loc[points.index],
        points.index.isin([lab for lab, *_ in round_.swaps]),
    )
    shades = [_WORDS.get(signal, colour(0)) for signal in bias["signal"]]
    axes.scatter(points["x"], points["y"], 26, shades, zorder=3)
    (left, right), (bottom, top) = map(_span, both)
    weight = bias["largest"].where(bias["largest"] > 2).mask(swapped, np.inf)
    weight = weight if len(points) > _NAMED else weight.fillna(0)
    for lab in weight.dropna().nlargest(_NAMED).index:
        x, y = np.clip(points.loc[lab], [left, bottom], [right, top])
        text = plain(lab) + (" (swapped?)" if swapped[points.index.get_loc(lab)] else "")
        side = "left" if x < centre[0] + 0.7 * (right - centre[0]) else "right"
        shift = 5 if side == "left" else -5, -12 if y >= top else 4
        axes.annotate(text, (x, y), shift, textcoords="offset points", ha=side, fontsize=9)
    first, second = map(plain, materials.each)
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel=first, ylabel=second)
    mark_beyond(axes, points["x"].to_numpy(), points["y"].to_numpy())
    return figure
