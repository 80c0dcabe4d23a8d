"""From an Excel or OpenDocument workbook to a grid of cells."""

import io
import re
import zipfile
from typing import Any

import pandas as pd

from heterofit import limits
from heterofit.errors import FileError, listing
from heterofit.tables.grids import Grid

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)(\d+)"[^>]*(?<!/)>')


def read_grid(content: bytes, sheet: str | int | None, name: str) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_size(content, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        found = book.get_sheet_by_name(_choose(book, sheet, name))
        rows = found.to_python(skip_empty_area=False)
        merged = found.merged_cell_ranges or []
    except (CalamineError, zipfile.BadZipFile) as error:
        raise FileError(
            f"Cannot open {name} as a workbook ({error}). Is it damaged, or protected by a "
            "password?"
        ) from None
    for (top, left), (bottom, right) in merged:
        if left == right and top < len(rows) and left < len(rows[top]):  # one name beside its rows
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return Grid(pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object), name)


def _choose(book: Any, sheet: str | int | None, name: str) -> str:
    names = list(book.sheet_names)
    if sheet is not None:
        numbered = {str(k): known for k, known in enumerate(names, 1)}
        if sheet not in names and str(sheet) not in numbered:
            raise FileError(f"{name} has no sheet {sheet!r}. Its sheets are {listing(names, 20)}.")
        return str(sheet) if sheet in names else numbered[str(sheet)]
    if len(names) == 1:
        return names[0]
    tables = []
    for known in names:
        head = book.get_sheet_by_name(known).to_python(nrows=50)
        if sum(sum(cell != "" for cell in row) > 1 for row in head) > 2:
            tables.append(known)
    if len(tables) > 1:
        raise FileError(
            f"{name} has tables on the sheets {listing(tables, 20)}. Choose one with sheet= "
            "(--sheet)."
        )
    return (tables or names)[0]


def _check_size(content: bytes, name: str) -> None:
    """The reader allocates the whole rectangle, so one stray cell far away could exhaust memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.FILE_MEGABYTES.check(sum(f.file_size for f in archive.filelist) // 10**6, name)
        for member in archive.namelist():
            if member.startswith("xl/worksheets/") and member.endswith(".xml"):
                rows, letters = 0, b""
                with archive.open(member) as file:
                    while block := file.read(2**24):
                        for column, row in _FILLED_CELL.findall(block):
                            rows, letters = int(row), max(letters, column.rjust(3, b"@"))
                columns = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))
                limits.SHEET_CELLS.check(rows * columns, f"A sheet of {name}")
