"""From delimited text to a grid of cells."""

import csv
import io
import re
from collections import Counter
from typing import IO

import pandas as pd

from heterofit import limits
from heterofit.errors import ArgumentError, FileError
from heterofit.tables.decoding import decode
from heterofit.tables.grids import Grid
from heterofit.tables.quotes import Quotes
from heterofit.tables.sources import blocks

_DELIMITERS = "\t;|,"
"""In order of preference: a comma may be a decimal mark, and the others hardly ever are data."""
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " "}
_SAMPLE, _SAMPLE_LINES = 2_000_000, 300
_LARGE = 30_000_000
"""Bytes."""


def read_grid(file: IO[bytes], encoding: str | None, delimiter: str | None, name: str) -> Grid:
    _check_size(file, delimiter, name)
    text, notes = decode(file.read(), encoding, name)
    if re.search(r"[\x01-\x08\x0e-\x19]", text[:4000]) or text[:4000].lstrip()[:1] in ("<", "{"):
        raise FileError(f"{name} is not a table. Use CSV, TSV, Excel, Parquet, SPSS or Stata.")
    text, delimiter, widths = _layout(text, delimiter, name)
    width = max(widths, default=0) + 1
    limits.check_table(text.count("\n") - 1, width - 1, name)
    usual = Counter(widths).most_common(1)[0][0] if widths else 0
    text, more = Quotes(text, delimiter, usual, name).mended()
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
        place = re.search(r"line (\d+)", str(error))
        raise FileError(
            f"{f'Line {int(place[1]) - 1}' if place else 'A line'} of {name} has too many fields. "
            "Mend it, or give delimiter= (--delimiter)."
        ) from None
    cells = cells.set_axis(range(width), axis=1).set_axis(range(1, len(cells) + 1))
    # R quotes all text, and so its bare NA can be told from a name.
    quotes_text = text.lstrip().startswith('"')
    na_is_gap = quotes_text and '"NA"' not in text
    return Grid(cells, name, delimiter, na_is_gap, quotes_text, notes=notes + more)


def _check_size(file: IO[bytes], delimiter: str | None, name: str) -> None:
    """Judge a large file by its bytes, since its text would take several times the room."""
    if file.seek(0, io.SEEK_END) > _LARGE:
        file.seek(0)
        _, _, widths = _layout(file.read(_SAMPLE).decode("latin-1"), delimiter, name)
        file.seek(0)
        lines = sum(block.count(b"\n") or block.count(b"\r") for block in blocks(file))
        limits.check_table(lines - 1, max(widths, default=0), name)
    file.seek(0)


def _layout(text: str, delimiter: str | None, name: str) -> tuple[str, str, list[int]]:
    """The text with plain line ends, its delimiter, and the number of fields in its first lines."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "")
    if declared := re.match(r'"?sep=(.)"? *\n', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    text = re.sub(r"(?m)^```\w*$", "", text) if text.startswith("```") else text
    lines = text[:_SAMPLE].split("\n")[:_SAMPLE_LINES]
    delimiter = _SPELLED.get(delimiter, delimiter) if delimiter else _sniff(lines)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise ArgumentError(f"delimiter must be one character, or 'tab', not {delimiter!r}.")
    return text, delimiter, _widths(lines, delimiter)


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
