"""The look that all plots share. Importing this module loads matplotlib."""

import functools
import io
import logging
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import font_manager
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from heterofit import wording
from heterofit.findings import warn
from heterofit.reporting.text import printable

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
GREY = "#8a8a8a"
COMPACT = 5.2, 3.9
"""Inches, at which the lettering can still be read on a telephone."""
BELOW = {"loc": "outside lower center", "frameon": False}


class Lettered(Figure):
    """The work is done at each drawing, because that may be long after the plot was made."""

    _has_warned = False

    def draw(self, renderer: Any) -> None:
        with self._lettering():
            super().draw(renderer)

    def get_tightbbox(self, *arguments: Any, **options: Any) -> Any:
        with self._lettering():
            return super().get_tightbbox(*arguments, **options)

    @contextmanager
    def _lettering(self) -> Iterator[None]:
        texts = [text for text in self.findobj(Text) if not text.get_text().isascii()]
        lacking = _add_fonts(texts)
        if lacking and not self._has_warned:
            self._has_warned = True
            warn([wording.font_lacking()])
        log = logging.getLogger("matplotlib.font_manager")
        log.addFilter(_unless_about_weight)
        try:
            with warnings.catch_warnings() if lacking else nullcontext():
                if lacking:
                    warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does")
                yield
        finally:
            log.removeFilter(_unless_about_weight)


def _unless_about_weight(record: logging.LogRecord) -> bool:
    """A font that has the characters will do, though it has no bold."""
    return "font weight" not in str(record.msg)


def _add_fonts(texts: list[Text]) -> frozenset[str]:
    """Give the texts the further fonts that they need. Returns the characters that none has."""
    needs = {text: _lacking(text) for text in texts}
    lacking = frozenset[str]().union(*needs.values())
    while lacking and (font := _best_font(lacking)):
        found = _held(font.fname, lacking)
        for text in texts:
            if needs[text] & found:
                text.set_fontfamily([*text.get_fontfamily(), font.name])
        lacking -= found
    return lacking


def _lacking(text: Text) -> frozenset[str]:
    letters = frozenset(filter(str.isprintable, text.get_text()))
    for family in text.get_fontfamily():
        path = font_manager.findfont(font_manager.FontProperties(family=[family]))
        letters -= _held(path, letters)
    return letters


@functools.cache
def _best_font(letters: frozenset[str]) -> Any:
    """The font with the most of them, or None. Of equals, an upright one without serifs."""

    def merit(font: Any) -> tuple[object, ...]:
        plain = font.style == "normal", font.weight in (400, "normal"), "Serif" not in font.name
        return len(_held(font.fname, letters)), *plain, -len(font.name), font.name

    best = max(_installed(), key=merit)
    return best if _held(best.fname, letters) else None


@functools.cache
def _installed() -> list[Any]:
    """Matplotlib keeps its list of fonts on disk, and so misses those installed since."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, NotImplementedError):  # one of bitmaps, or damaged
            manager.addfont(path)
    # Last Resort has a box for every character.
    return [
        font for font in manager.ttflist if "lastresort" not in font.name.replace(" ", "").lower()
    ]


def _held(path: str, letters: frozenset[str]) -> frozenset[str]:
    try:
        font = FT2Font(str(path))
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(letter for letter in letters if font.get_char_index(ord(letter)))


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def plain(text: Any) -> str:
    """A user's name as a label: a dollar sign must not start a formula."""
    label = printable(str(text))
    label = label if len(label) <= 60 else f"{label[:59]}…"
    return label.replace("$", r"\$")


def panels(
    title: str,
    count: int = 1,
    *,
    columns: int | None = None,
    height: float = 4.0,
    compact: bool = False,
    **shared: Any,
) -> tuple[Figure, list[Any]]:
    """A titled figure with some axes in rows of two or three; ``height`` is that of one row."""
    columns = min(columns or (2 if count == 4 else 3), count)
    rows = -(-count // columns)
    size = (7.0 if columns == 1 else 9.0, height * rows + 0.4)
    if compact:
        size = (COMPACT[0], min(size[1], COMPACT[1]))
    figure, grid = plt.subplots(
        rows,
        columns,
        figsize=size,
        layout="constrained",
        FigureClass=Lettered,
        squeeze=False,
        **shared,
    )
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold", fontsize=12, wrap=True)
    for axes in grid.flat[count:]:
        axes.remove()
    for axes in grid.flat[:count]:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#ececec", linewidth=0.7)
        axes.set_axisbelow(True)
    return figure, list(grid.flat[:count])


def with_units(figure: Figure, units: Mapping[str, str]) -> Figure:
    """Add its unit to each axis that shows a column's values, or their mean or SD."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        for column, unit in units.items():
            shown = re.fullmatch(
                rf"((?:\w+ of )?{re.escape(plain(column))})(,.*|)", axis.get_label_text()
            )
            if shown:
                axis.label.set_text(f"{shown[1]} ({plain(unit)}){shown[2]}")
                break
    return figure


def png(figure: Figure, dpi: int = 130) -> bytes:
    """Render a figure and close it."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    plt.close(figure)
    return buffer.getvalue()


def for_print(figure: Figure) -> dict[str, bytes]:
    """Render a figure as SVG and as PDF, and close it. Journals ask for TrueType fonts."""
    buffers = {"svg": io.BytesIO(), "pdf": io.BytesIO()}
    with plt.rc_context({"pdf.fonttype": 42}):
        for suffix, buffer in buffers.items():
            figure.savefig(buffer, format=suffix, dpi=300)
    plt.close(figure)
    return {suffix: buffer.getvalue() for suffix, buffer in buffers.items()}


def legend(figure: Figure, axes: Any, columns: int = 4) -> None:
    """Below the figure, for what has our own labels on some axes."""
    artists, labels = axes.get_legend_handles_labels()
    _fitted(figure, columns, lambda n: figure.legend(artists, labels, ncols=n, **BELOW))


def legend_below(figure: Figure, entries: Iterable[tuple[Any, Any]], columns: int = 4) -> None:
    """The same for a user's names, each with its artist."""
    entries = list(entries)
    _fitted(figure, columns, lambda n: named_legend(figure, entries, ncols=n, **BELOW))


def _fitted(figure: Figure, columns: int, make: Callable[[int], Any]) -> None:
    """With as many columns as the figure's width allows."""
    for count in range(columns, 0, -1):
        made = make(count)
        with warnings.catch_warnings():  # fonts for other scripts are found when it is drawn
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            if count == 1 or made.get_window_extent().width <= 0.97 * figure.bbox.width:
                return
        made.remove()


def named_legend(owner: Any, entries: Iterable[tuple[Any, Any]], **style: Any) -> Any:
    """For a user's names, each with its artist. Matplotlib would skip one that starts with _."""
    names, artists = zip(*entries, strict=True)
    made = owner.legend(artists, ["name"] * len(names), **style)
    for text, name in zip(made.get_texts(), names, strict=True):
        text.set_text(plain(name))
    return made


def name_ticks(axis: Any, names: Iterable[Any], most: int = 60, **style: Any) -> None:
    """Label positions 0, 1, ... with names, thinned where there are too many to read."""
    names = list(names)
    step = -(-len(names) // most)
    axis.set_ticks(range(0, len(names), step), [plain(name) for name in names[::step]], **style)


def log_ticks(axis: Any) -> None:
    """Plain numbers on a logarithmic axis."""
    low, high = sorted(axis.get_view_interval())
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def band(axes: Any, x: Any, table: pd.DataFrame, shade: str, **style: Any) -> None:
    """A curve of estimates within its pointwise intervals."""
    axes.fill_between(x, table["lower"], table["upper"], color=shade, alpha=0.2, linewidth=0)
    axes.plot(x, table["estimate"], color=shade, **style)


def intervals(axes: Any, tables: Mapping[str, pd.DataFrame]) -> None:
    """Estimates with intervals, one row for each entry and one colour for each table."""
    for k, (name, table) in enumerate(tables.items()):
        place = np.arange(len(table)) + 0.28 * (k - (len(tables) - 1) / 2)
        axes.hlines(place, table["lower"], table["upper"], color=colour(k), linewidth=1.6)
        axes.plot(table["estimate"], place, "os"[k % 2], color=colour(k), ms=4.5, label=name)
    name_ticks(axes.yaxis, table.index)
    axes.set_ylim(len(table) - 0.4, -0.6)


def pair_shares(title: str, shares: Any, names: Sequence[Any]) -> Figure:
    """A probability for each pair of things."""
    figure, (axes,) = panels(title, height=5.4)
    image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    axes.grid(False)
    name_ticks(axes.xaxis, names, 35, rotation=90, fontsize=9)
    name_ticks(axes.yaxis, names, 35, fontsize=9)
    if len(names) <= 10:
        for (row, column), share in np.ndenumerate(shares):
            ink = "white" if share > 0.6 else "black"
            axes.text(column, row, f"{share:.2f}", ha="center", va="center", color=ink)
    figure.colorbar(image, ax=axes, label="Probability", shrink=0.8)
    return figure


def list_height(rows: int) -> float:
    return float(np.clip(1.6 + 0.26 * rows, 2.6, 13.0))


def criteria(table: pd.DataFrame) -> Figure:
    """A selection's criteria against its first varied column, a line for each of the others."""
    described = table.iloc[:, : table.columns.get_loc("parameters")].astype(str)
    varied = [name for name in described if described[name].nunique() > 1]
    along, *others = varied or described.columns[:1]
    places, ticks = pd.factorize(described[along])
    lines = described[others].agg(", ".join, axis=1) if others else pd.Series("", table.index)
    names = [name for name in ("aic", "bic", "icl", "cv") if name in table]
    figure, grid = panels("Information criteria (lower is better)", len(names), height=3.6)
    for axes, name in zip(grid, names, strict=True):
        for k, line in enumerate(lines.unique()):
            shown = (lines == line).to_numpy()
            marks = "o-" if k < len(COLOURS) else "s--"
            axes.plot(places[shown], table[name][shown], marks, color=colour(k), markersize=4)
        name_ticks(axes.xaxis, ticks, rotation=90 if ticks.str.len().max() > 4 else 0)
        axes.set(xlabel=along, title=name.upper())
    if others:
        legend_below(figure, zip(lines.unique(), grid[0].lines, strict=True))
    return figure


def differences(table: pd.DataFrame) -> Figure:
    """A selection's candidates, each with its elpd less the best one's."""
    described = table.iloc[:, : table.columns.get_loc("elpd")].astype(str)
    figure, (axes,) = panels(
        "Predictive accuracy (higher is better)", 1, height=list_height(len(table))
    )
    axes.axvline(0, color=GREY, linewidth=0.8)
    reach = 2 * table["difference_se"]
    axes.errorbar(table["difference"], range(len(table)), xerr=reach, fmt="o", color=colour(0))
    name_ticks(axes.yaxis, [f"{k}: {', '.join(row)}" for k, row in described.iterrows()])
    axes.set(xlabel="elpd less the best, ± 2 errors", ylim=(len(table) - 0.5, -0.5))
    axes.set_ylabel(", ".join(described))
    return figure


def predictive(
    kind: str, responses: pd.DataFrame, table: pd.DataFrame, replicated: pd.DataFrame
) -> Figure:
    """The data's distribution among simulated ones; and where each feature falls among theirs."""
    figure, (left, right) = panels(f"{kind} predictive check", 2, height=4.2)
    values = np.sort(responses.to_numpy(float), axis=0)
    shares = np.arange(1, len(values) + 1) / len(values)
    left.plot(
        values[:, 1:], shares, color=colour(0), alpha=0.25, linewidth=0.7, drawstyle="steps-post"
    )
    (seen,) = left.plot(values[:, 0], shares, color="black", drawstyle="steps-post")
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.05, 0.95])
    span, first, last = np.ptp(values[:, 0]), values[0, 0], values[-1, 0]
    low, high = np.clip([low, high], [first - 5 * span, last], [first, last + 5 * span])
    left.set(xlim=(low - 0.05 * span, high + 0.05 * span), ylabel="share at or below")
    left.set_xlabel(plain(responses.columns.name))
    own, observed = replicated[table.index], table["observed"]
    below = ((own < observed).mean() + (own <= observed).mean()) / 2
    missed = ~observed.between(table["lower"], table["upper"])
    right.scatter(below, range(len(table)), color=np.where(missed, colour(1), "black"), zorder=3)
    name_ticks(right.yaxis, table.index)
    right.set(xlim=(-0.04, 1.04), ylim=(len(table) - 0.5, -0.5))
    right.set_xlabel("share of simulations below the data's")
    entries = [("the data", seen), ("simulated", left.lines[0])]
    if missed.any():
        entries.append(("outside the simulated range", right.scatter([], [], color=colour(1))))
    legend_below(figure, entries)
    return figure
