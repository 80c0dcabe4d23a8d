"""An outline as a workbook. Its cells hold unrounded figures, and show the page's digits."""

import io
import math
import numbers
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from comparisons.outline import Outline
from heterofit.findings import said
from heterofit.reporting.sections import Table, cell_text
from heterofit.reporting.text import printable

_ROWS = 100_000
_LONGEST = 32_767
"""Excel's limit on a cell's text."""
_SHOWN_IN_FULL = 1e15


def workbook(outline: Outline) -> bytes:
    sections = *outline.sections, *outline.appendix
    tables = [(s.title, table) for s in sections for table in s.tables if table.sheet]
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        writer = _Writer(book)
        writer.summary(_summary(outline, tables))
        for _, table in tables:
            writer.table(table)
    return buffer.getvalue()


def _summary(outline: Outline, tables: list[tuple[str, Table]]) -> Iterator[tuple[str, str]]:
    yield "Title", outline.headline.title
    yield "Data", outline.size
    yield "Answer", " ".join(outline.headline.answer)
    for found in outline.findings:
        yield found.severity.capitalize(), said(found)
    yield "Second engine", outline.second_engine
    for section, table in tables:
        cut = f"It has the first {_ROWS:,} rows only." if len(table.frame) > _ROWS else ""
        yield (
            f"Sheet: {table.sheet}",
            " ".join([f"{table.title or section}.", table.note, cut]).strip(),
        )
    text, *references = outline.methods.paragraphs
    yield "Methods", text
    yield from (("Reference", entry) for entry in references)


class _Writer:
    def __init__(self, book: Any) -> None:
        self._book = book
        self._style = cache(lambda **style: book.add_format(style))

    def summary(self, rows: Iterator[tuple[str, str]]) -> None:
        sheet = self._book.add_worksheet("Summary")
        sheet.set_column(0, 0, 32)
        sheet.set_column(1, 1, 110)
        for row, (heading, text) in enumerate(rows):
            self._text(sheet, row, 0, heading, self._style(bold=True, valign="top"))
            self._text(sheet, row, 1, text, self._style(text_wrap=True, valign="top"))

    def table(self, table: Table) -> None:
        """With its headings in the first row, as other programs expect."""
        sheet, frame = self._book.add_worksheet(table.sheet), table.frame.head(_ROWS)
        labels = frame.index.to_frame().astype(object).to_numpy()
        first, places = labels.shape[1], table.places
        marks = None if table.marks is None else table.marks.to_numpy()
        headings = [*(name or "" for name in frame.index.names), *frame.columns]
        for column, name in enumerate(map(str, headings)):
            self._text(sheet, 0, column, name, self._style(bold=True, bottom=1))
        for row, values in enumerate(frame.astype(object).to_numpy()):
            for column, label in enumerate(labels[row]):
                self._cell(sheet, row + 1, column, label, None)
            for k, value in enumerate(values):
                mark = "" if marks is None else marks[row, k]
                self._cell(
                    sheet, row + 1, first + k, value, self._shown(value, places[row, k], mark)
                )
        sheet.freeze_panes(1, first)
        sample = np.hstack([labels[:200], table.shown(200).to_numpy()])
        for column, name in enumerate(headings):
            longest = max(len(str(text)) for text in [name, *sample[:, column]])
            sheet.set_column(column, column, min(max(longest + 2, 9), 60))

    def _shown(self, value: Any, decimals: float, mark: str) -> Any:
        if not isinstance(value, float) or not math.isfinite(value):
            return None
        digits, exponent, _ = cell_text(value, decimals).partition("e")
        places = len(digits.partition(".")[2])
        form = ("0." + "0" * places).rstrip(".") + ("E+00" if exponent else "")
        return self._style(num_format=f'{form}"{mark}"' if mark else form)

    def _cell(self, sheet: Any, row: int, column: int, value: Any, style: Any) -> None:
        if pd.isna(value) is True:
            return
        if isinstance(value, bool | np.bool_):
            sheet.write_boolean(row, column, bool(value))
        elif isinstance(value, numbers.Real) and _fits(value):
            sheet.write_number(row, column, float(value), style)
        else:
            self._text(sheet, row, column, str(value), None)

    def _text(self, sheet: Any, row: int, column: int, text: str, style: Any) -> None:
        text = printable(text)[:_LONGEST].encode("utf-8", "replace").decode()
        if text.startswith("<r>") and text.endswith("</r>"):  # which the writer would take for XML
            pieces = text[:1], self._style(bold=False), text[1:], *filter(None, [style])
            sheet.write_rich_string(row, column, *pieces)
        elif text:
            sheet.write_string(row, column, text, style)


def _fits(value: Any) -> bool:
    """A spreadsheet has no infinity, and would round an id of over 15 digits."""
    return (
        abs(float(value)) < _SHOWN_IN_FULL
        if isinstance(value, numbers.Integral)
        else math.isfinite(value)
    )
