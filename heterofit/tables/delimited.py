"""From delimited text to a grid of cells."""

import csv
import io
import re
from collections import Counter

import pandas as pd

from heterofit import limits
from heterofit.errors import ArgumentError, FileError
from heterofit.tables.grids import Grid

_DELIMITERS = "\t;|,"
"""In order of preference: a comma may be a decimal mark, and the others hardly ever are data."""
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " "}
_SAMPLE_LINES = 300


def read_grid(text: str, delimiter: str | None, name: str) -> Grid:
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "")
    limits.ROWS.check(text.count("\n") - 1, name)
    if re.search(r"[\x01-\x08\x0e-\x19]", text[:4000]) or text.lstrip()[:1] in ("<", "{"):
        raise FileError(f"{name} is not a table. Use CSV, TSV, Excel, Parquet, SPSS or Stata.")
    if declared := re.match(r'"?sep=(.)"? *\n', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    text = re.sub(r"(?m)^```\w*$", "", text) if text.startswith("```") else text
    if not text.strip():
        raise FileError(f"{name} is empty.")
    lines = text[:2_000_000].split("\n")[:_SAMPLE_LINES]
    delimiter = _SPELLED.get(delimiter, delimiter) if delimiter else _sniff(lines)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise ArgumentError(f"delimiter must be one character, or 'tab', not {delimiter!r}.")
    width = max(_widths(lines, delimiter), default=0) + 1
    limits.FILE_COLUMNS.check(width - 1, name)
    limits.FILE_CELLS.check((width - 1) * text.count("\n"), name)
    try:
        cells = pd.read_csv(
            io.BytesIO(f"{delimiter.join('x' * width)}\n{text}".encode(errors="replace")),
            sep=delimiter,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        place = re.search(r"(line|row) (\d+)", str(error))
        where = f"Line {int(place[2]) - (place[1] == 'line')}" if place else "A line"
        cause = "opens a quote that never closes" if "EOF" in str(error) else "has too many fields"
        raise FileError(
            f"{where} of {name} {cause}. Mend it, or give delimiter= (--delimiter)."
        ) from None
    cells = cells.set_axis(range(width), axis=1).set_axis(range(1, len(cells) + 1))
    # R quotes all text, and so its bare NA can be told from a name.
    quotes_text = text.lstrip().startswith('"')
    na_is_gap = quotes_text and '"NA"' not in text
    return Grid(cells, name, delimiter, na_is_gap, quotes_text)


def _widths(lines: list[str], delimiter: str) -> list[int]:
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # an unclosed quote, which the full parse will name
        rows = [line.split(delimiter) for line in lines]
    return [len(row) for row in rows if any(cell.strip() for cell in row)]


def _sniff(lines: list[str]) -> str:
    """The delimiter that splits the most lines into one and the same number of fields."""
    shares = {}
    for delimiter in _DELIMITERS + " ":
        widths = _widths(lines, delimiter)
        commonest = Counter(width for width in widths if width > 1).most_common(1)
        shares[delimiter] = commonest[0][1] / len(widths) if commonest else 0.0
    best = max(shares[delimiter] for delimiter in _DELIMITERS)
    if best < 0.3:
        return " " if shares[" "] > 0.6 else max(",;\t", key=shares.__getitem__)
    enough = 1.0 if best == 1 and shares[","] == 1 else 0.8 * best
    return next(delimiter for delimiter in _DELIMITERS if shares[delimiter] >= enough)
