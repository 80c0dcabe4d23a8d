"""A table of text as Markdown, LaTeX or plain columns. Users' text stays text in each."""

import itertools
import re
from collections.abc import Callable, Sequence

import pandas as pd

from heterofit.reporting.sections import Table
from heterofit.reporting.text import printable, wrapped

_MARKDOWN = re.compile(r"[\\`*|<>\[\]$~&]|(?<![^\W_])_|_(?![^\W_])")
_LATEX = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_MINUS = re.compile(r"(?<![\w.])-(?=\d)")
_FIGURE = re.compile(r"-?\d[\d.e+-]* [(\[]-?\d")
_WIDTH = 100


def _one_line(text: object) -> str:
    return " ".join(printable(str(text)).split())


def in_markdown(text: object) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", _one_line(text))


def in_latex(text: object) -> str:
    return _MINUS.sub("$-$", "".join(_LATEX.get(letter, letter) for letter in _one_line(text)))


def headings(table: Table) -> list[str]:
    """Of the columns, each on one line."""
    columns = table.frame.columns
    return [
        ": ".join(filter(None, map(str, c))) if columns.nlevels > 1 else str(c) for c in columns
    ]


def spans(table: Table) -> list[tuple[str, int]]:
    """The upper headings, if there are two lines of them, and how many columns each is over."""
    if (columns := table.frame.columns).nlevels == 1:
        return []
    return [(str(name), len(list(run))) for name, run in itertools.groupby(columns.droplevel(-1))]


def numeric(table: Table) -> list[bool]:
    """By column. Numbers with their errors or published values are text, but are set as numbers."""
    return [
        pd.api.types.is_numeric_dtype(column) or any(map(_FIGURE.match, map(str, column[:50])))
        for _, column in table.frame.reset_index(drop=True).items()
    ]


def _grid(table: Table) -> tuple[list[str], list[list[str]]]:
    """The names of the labelling columns, and every row with its labels."""
    shown = table.shown(len(table.frame))
    labels = shown.index.to_frame().astype(object).to_numpy()
    rows = [[*map(str, own), *cells] for own, cells in zip(labels, shown.to_numpy(), strict=True)]
    return [str(name or "") for name in shown.index.names], rows


def markdown(table: Table) -> str:
    corners, rows = _grid(table)
    lines = [" | ".join(map(in_markdown, row)) for row in ([*corners, *headings(table)], *rows)]
    lines.insert(
        1, " | ".join(["---"] * len(corners) + ["--:" if own else "---" for own in numeric(table)])
    )
    grid = "\n".join(f"| {line} |" for line in lines)
    return "\n\n".join(filter(None, [in_markdown(table.title), grid, in_markdown(table.note)]))


def latex(table: Table) -> str:
    """A label that repeats the one above is left blank, as in print."""
    corners, rows = _grid(table)

    def line(cells: Sequence[str]) -> str:
        return " & ".join(cells) + r" \\"

    head = []
    if over := spans(table):
        groups = [rf"\multicolumn{{{n}}}{{c}}{{{in_latex(name)}}}" for name, n in over]
        ends = list(itertools.accumulate([len(corners), *(n for _, n in over)]))
        rules = (rf"\cmidrule(lr){{{a + 1}-{b}}}" for a, b in itertools.pairwise(ends))
        head = [line([""] * len(corners) + groups), "".join(rules)]
    head.append(line([*map(in_latex, [*corners, *table.frame.columns.get_level_values(-1)])]))
    body = []
    for above, row in zip([[], *rows], rows, strict=False):
        same = next((k for k in range(len(corners)) if above[: k + 1] != row[: k + 1]), 0)
        body.append(line([""] * same + [*map(in_latex, row[same:])]))
    caption = in_latex(f"{table.title} {table.note}")
    layout = "l" * len(corners) + "".join("r" if own else "l" for own in numeric(table))
    opening = r"\begin{table}", r"\centering", rf"\caption{{{caption}}}"
    rules_and_rows = r"\toprule", *head, r"\midrule", *body, r"\bottomrule"
    grid = rf"\begin{{tabular}}{{{layout}}}", *rules_and_rows, r"\end{tabular}"
    return "\n".join([*opening, *grid, r"\end{table}"])


def plain(table: Table) -> str:
    """In several blocks, if it is too wide for a terminal."""
    corners, rows = _grid(table)
    lines = [list(map(_one_line, row)) for row in ([*corners, *headings(table)], *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    labels, blocks = list(range(len(corners))), list[list[int]]()
    for k in range(len(corners), len(widths)):
        full = blocks and len(blocks[-1]) > len(labels) + 1
        if not blocks or (full and sum(widths[j] + 2 for j in (*blocks[-1], k)) > _WIDTH):
            blocks.append([*labels])
        blocks[-1].append(k)
    grids = (
        "\n".join("  ".join(row[k].rjust(widths[k]) for k in block) for row in lines)
        for block in blocks
    )
    return "\n\n".join(filter(None, [wrapped(table.title), *grids, wrapped(table.note)]))


FORMATS: dict[str, Callable[[Table], str]] = {"markdown": markdown, "latex": latex, "text": plain}
