"""From an Excel or OpenDocument workbook to a grid of cells."""

import functools
import io
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any
from xml.parsers.expat import ExpatError
from zipfile import BadZipFile, ZipFile

import pandas as pd

from heterofit import limits
from heterofit.errors import FileError, InputError, listing
from heterofit.findings import Finding
from heterofit.tables import wording
from heterofit.tables.grids import Grid
from heterofit.tables.values import is_number
from heterofit.tables.workbooks import ods, xls, xlsb, xlsx
from heterofit.tables.workbooks.marks import Marks, cell_name, member_named, related

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DAMAGE = (
    *(BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(ExpatError, SyntaxError, struct.error, LookupError, ValueError),
)
_PANIC = "PanicException"

Rows = list[list[Any]]


def read_grid(file: IO[bytes], sheet: str | int | None, name: str) -> Grid:
    with _opened(file, name) as (book, marks_of):

        def load(known: str, most: int | None = None) -> Rows:
            marks_of(known)  # which refuses a sheet that is too large
            return book.get_sheet_by_name(known).to_python(skip_empty_area=bool(most), nrows=most)

        chosen = _choose(_worksheets(book), sheet, load, name)
        return _grid(load(chosen), marks_of(chosen), name)


def sheets_of(file: IO[bytes], name: str) -> list[str]:
    """Those that can hold a table. Any other kind of file has none."""
    if not file.read(4).startswith(SIGNATURES):
        return []
    file.seek(0)
    with _opened(file, name) as (book, _):
        return [sheet for sheet, holds in _worksheets(book).items() if holds]


@contextmanager
def _opened(file: IO[bytes], name: str) -> Iterator[tuple[Any, Callable[[str], Marks]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        marks_of = _surveyor(file, name)
        file.seek(0)
        yield CalamineWorkbook.from_filelike(io.BytesIO(file.read())), marks_of
    except InputError:
        raise
    except BaseException as error:
        # A panic in calamine is no Exception, and its class cannot be imported.
        if not isinstance(error, (CalamineError, *_DAMAGE)) and type(error).__name__ != _PANIC:
            raise
        raise FileError(
            f"Cannot open {name} as a workbook ({error}). Is it damaged, or protected by a "
            "password?"
        ) from None


def _surveyor(file: IO[bytes], name: str) -> Callable[[str], Marks]:
    """A function from a sheet's name to its marks."""
    if file.read(2) != b"PK":
        file.seek(0)
        return xls.marks_of(file.read(), name).__getitem__
    archive = ZipFile(file)
    limits.check_bytes(sum(member.file_size for member in archive.filelist), name)
    if "content.xml" in archive.namelist():
        return ods.marks_of(archive, name).__getitem__
    if not any(member.lower().endswith(".rels") for member in archive.namelist()):
        raise FileError(
            f"{name} is a zip archive of {listing(archive.namelist(), 3)}, and cannot be read as a "
            "workbook. Unpack it first."
        )
    part = member_named(archive, dict(related(archive).values())["officeDocument"])
    marks_of = xlsb.marks_of if part.endswith(".bin") else xlsx.marks_of
    return functools.cache(lambda sheet: marks_of(archive, part, sheet, f"Sheet {sheet} of {name}"))


def _worksheets(book: Any) -> dict[str, bool]:
    """Whether each sheet can hold a table, as a chart's cannot."""
    from python_calamine import SheetTypeEnum

    return {about.name: about.typ == SheetTypeEnum.WorkSheet for about in book.sheets_metadata}


def _choose(
    sheets: dict[str, bool], sheet: str | int | None, load: Callable[[str, int], Rows], name: str
) -> str:
    names = list(sheets)
    if sheet is not None:
        numbered = {str(k): known for k, known in enumerate(names, 1)}
        if sheet not in names and str(sheet) not in numbered:
            raise FileError(f"{name} has no sheet {sheet!r}. Its sheets are {listing(names, 20)}.")
        return str(sheet) if sheet in names else numbered[str(sheet)]
    names = [known for known in names if sheets[known]]
    if len(names) == 1:
        return names[0]
    tables = [
        known for known in names if sum(len(row) - row.count("") > 1 for row in load(known, 50)) > 2
    ]
    if len(tables) > 1:
        raise FileError(
            f"{name} has tables on the sheets {listing(tables, 20)}. Choose one with sheet= "
            "(--sheet)."
        )
    return (tables or names)[0]


def _grid(rows: Rows, marks: Marks, name: str) -> Grid:
    """The cells as the user sees them."""

    def put(row: int, column: int, value: Any) -> None:
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = value

    rows += [[] for _ in range(marks.rows - len(rows))]
    for place, text in (marks.errors | dict.fromkeys(marks.uncalculated, "")).items():
        put(*place, text)
    copies = dict[int, list[int]]()
    for top, left, bottom, _ in marks.merged:
        if top < len(rows) and left < len(rows[top]):  # one value beside several rows
            for row in range(top + 1, min(bottom + 1, len(rows))):
                put(row, left, rows[top][left])
                if is_number(rows[top][left]):
                    copies.setdefault(left, []).append(row + 1)
    lines = {k + 1: row for k, row in enumerate(rows) if row.count("") < len(row)}
    width = max(map(len, lines.values()), default=0)
    lines = {line: row + [""] * (width - len(row)) for line, row in lines.items()}
    cells = pd.DataFrame(list(lines.values()), list(lines), dtype=object)
    return Grid(cells, name, copies=copies, findings=_findings(marks, lines, name))


def _findings(marks: Marks, lines: dict[int, list[Any]], name: str) -> list[Finding]:
    found = []
    if cells := [cell_name(*place) for place in marks.uncalculated]:
        found.append(wording.formulas_uncalculated(name, cells))
    spans = (range(span.start, min(span.stop, marks.rows)) for span in marks.hidden)
    if hidden := sorted(k + 1 for span in spans for k in span if k + 1 in lines):
        found.append(wording.hidden_rows_read(name, hidden))
    return found
