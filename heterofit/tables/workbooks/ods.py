"""The marks of an OpenDocument workbook, in which any row or cell may stand for many."""

import itertools
from xml.parsers import expat
from zipfile import ZipFile

from heterofit import limits
from heterofit.tables.workbooks.marks import Block, Marks, check_count, check_together

_CELLS = ("table:table-cell", "table:covered-table-cell")
_VALUES = {f"office:{kind}value" for kind in ("", "string-", "date-", "time-", "boolean-")}


def marks_of(archive: ZipFile, name: str) -> dict[str, Marks]:
    check_count(archive, "content.xml", b"office:value-type=", name)
    parser, reader = expat.ParserCreate(), _Reader(name)
    parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
    parser.CharacterDataHandler = reader.text
    with archive.open("content.xml") as file:
        parser.ParseFile(file)
    check_together(reader.sheets, name)
    return reader.sheets


class _Reader:
    def __init__(self, name: str) -> None:
        self.name, self.sheets, self._marks = name, dict[str, Marks](), Marks(name)
        self._rows = self._columns = range(0)
        self._size = 0
        self._error: str | None = None

    def start(self, tag: str, about: dict[str, str]) -> None:
        if tag in _CELLS:
            self._columns = _next(self._columns, about.get("table:number-columns-repeated"))
            self._cell(about)
        elif tag == "table:table-row":
            self._rows = _next(self._rows, about.get("table:number-rows-repeated"))
            self._columns = range(0)
            if about.get("table:visibility", "visible") != "visible":
                self._marks.hidden.append(self._rows)
        elif tag == "table:table":
            sheet, self._rows = about.get("table:name", ""), range(0)
            self._marks = self.sheets[sheet] = Marks(f"Sheet {sheet} of {self.name}")
        elif tag == "text:s":
            self._count(int(about.get("text:c", 1)))

    def text(self, text: str) -> None:
        self._count(len(text))
        if self._error is not None:
            self._error += text

    def end(self, tag: str) -> None:
        if self._error is not None and tag in _CELLS:
            places = itertools.product(self._rows, self._columns)
            self._marks.errors |= dict.fromkeys(places, self._error.strip() or "#VALUE!")
            self._error = None

    def _cell(self, about: dict[str, str]) -> None:
        marks, rows, columns = self._marks, self._rows, self._columns
        has_value = about.get("office:value-type") == "string" or not _VALUES.isdisjoint(about)
        if has_value or "table:formula" in about:
            marks.reach(rows.stop, columns.stop)
            self._count(len(about.get("office:string-value", "") + about.get("table:formula", "")))
        if about.get("calcext:value-type") == "error":
            self._error = ""
        elif "table:formula" in about and not has_value:
            marks.uncalculated += itertools.product(rows, columns)
        if (height := int(about.get("table:number-rows-spanned", 1))) > 1:
            right = columns.start + int(about.get("table:number-columns-spanned", 1)) - 1
            marks.merged.append(Block(rows.start, columns.start, rows.start + height - 1, right))

    def _count(self, characters: int) -> None:
        """Each repeat of a cell gets a copy of its text."""
        inside = self._rows.stop <= self._marks.rows and self._columns.stop <= self._marks.columns
        if characters and inside:
            self._size += characters * len(self._rows) * len(self._columns)
            limits.check_bytes(self._size, self.name)


def _next(last: range, repeats: str | None) -> range:
    return range(last.stop, last.stop + int(repeats or 1))
