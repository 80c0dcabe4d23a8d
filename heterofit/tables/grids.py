"""Find the table in a grid of cells: its header, and the rows around it that are not data."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import FileError
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import LIKE_A_NUMBER
from heterofit.tables.values import NUMERIC_GAPS, cell_text

_HEAD = 200
_COMBINING = "[\u0300-\u036f\u1100-\u11ff\u3099\u309a]"
_UNIT = re.compile(
    r"[(\[].*[)\]]|%|°[CFK]|[kcmµμn]?(g|m|[lL]|s|mol)(/\w+)?|pp[mb]|(year|month|week|day)s?"
)
_TOTAL = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|totaal|totale|mean|average|mittelwert|moyenne):?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Grid:
    cells: pd.DataFrame
    """Indexed by line. An empty cell is an empty string."""
    name: str
    delimiter: str | None = None
    """None for a spreadsheet, whose cells may be numbers and dates as well as text."""
    na_is_gap: bool = False
    quotes_text: bool = False


def tidy(column: pd.Series) -> pd.Series:
    """Strip spaces, and write each accented letter in one way."""
    if column.dtype == object:
        return column.map(_tidy_cell).astype(object)
    column = column.str.strip()
    return column.str.normalize("NFC") if column.str.contains(_COMBINING).any() else column


def _tidy_cell(cell: Any) -> Any:
    return unicodedata.normalize("NFC", cell.strip()) if isinstance(cell, str) else cell


def find_table(grid: Grid, header: int | None) -> tuple[list[str], pd.DataFrame, list[str]]:
    """The column names, the data rows, and notes on any rows that were taken not to be data."""
    cells = grid.cells.apply(tidy)
    filled = cells.ne("")
    cells = cells.loc[filled.any(axis=1).to_numpy()]
    if cells.empty:
        raise FileError(f"{grid.name} is empty.")
    if header is not None and header not in cells.index:
        raise FileError(f"Line {header} of {grid.name} is empty, so it cannot be the header.")
    line = _header_line(cells.head(_HEAD), grid) if header is None else header
    names, body = [_label(cell) for cell in cells.loc[line]], cells.loc[line + 1 :]
    if body.empty:
        raise FileError(f"{grid.name} has a header (line {line}) but no rows of data.")
    has_data = body.ne("").any().to_numpy()
    last = max(k for k, name in enumerate(names) if name)
    if grid.delimiter and has_data[last + 1 :].any():
        if not (grid.quotes_text and body[0].is_unique and not has_data[last + 2 :].any()):
            wide = body.index[body.iloc[:, last + 1 :].ne("").any(axis=1)][0]
            raise FileError(
                f"Line {wide} of {grid.name} has more fields than the header (line {line}) has "
                "names. Name every column and quote any cell that holds the delimiter; or give "
                "header= (--header) or delimiter= (--delimiter)."
            )
        names = ["", *names[:-1]]  # R's write.table gives its row names no heading
    kept = [k for k, name in enumerate(names) if name or has_data[k]]
    names, body = [names[k] or f"column {k + 1}" for k in kept], body[kept]
    notes = []
    for reason, lines in (("describes the columns", _descriptions), ("holds totals", _totals)):
        for found in lines(body):
            notes.append(f"Line {found} of {grid.name} {reason}, so it is not read as data.")
            body = body.drop(found)
    repeated = body.index[(body[kept[0]] == names[0]).to_numpy()]
    repeated = [k for k in repeated if list(body.loc[k]) == names]  # files joined end to end
    return names, body.drop(repeated), notes


def _label(cell: Any) -> str:
    return " ".join(cell_text(cell).split())


def _numeric(cells: pd.DataFrame) -> Array:
    def is_number(cell: Any) -> bool:
        return not isinstance(cell, str) or bool(LIKE_A_NUMBER.fullmatch(cell.strip("()")))

    return np.vectorize(is_number, [bool])(cells.to_numpy(dtype=object))


def _header_line(head: pd.DataFrame, grid: Grid) -> int:
    """The first row that names the columns in use. Titles and export details are narrower."""
    filled, numeric = head.ne("").to_numpy(), _numeric(head)
    used = np.flatnonzero(filled[len(head) // 2 :].mean(axis=0) > 0.5)
    # Row names or an index may lack a heading, and a spreadsheet may have unnamed notes beside it.
    missing = (~filled[:, used]).sum(axis=1)
    full, nearly = missing == 0, (missing <= max(1, len(used) // 4)) & (filled.sum(axis=1) >= 2)
    numbers = numeric[len(head) // 2 :].mean(axis=0) > 0.5
    wordy = ~numeric.any(axis=1) & numbers.any()
    first = int(np.argmax(full | nearly))
    for k in range(first + 1, min(first + 30, len(head) - 1)):
        if full[k] and wordy[k] and not _is_description(head.iloc[k], numbers):
            after_gap = head.index[k] > head.index[k - 1] + 1 and k > first + 1
            after_details = numeric[first:k].any() and not wordy[first]
            if not full[first] or after_gap or after_details:
                return int(head.index[k])
    return int(head.index[first])


def _is_description(row: pd.Series, numbers: Array) -> bool:
    """Whether a row holds units, or only words such as 'n.d.' that stand for values."""
    cells = [cell for cell in row[numbers] if cell != ""]
    return bool(cells) and (
        all(_UNIT.fullmatch(str(cell)) or str(cell).casefold() in NUMERIC_GAPS for cell in cells)
        or len(set(cells)) < len(cells)
    )


def _descriptions(body: pd.DataFrame) -> list[int]:
    """Rows of units or of question texts under the header, above columns of numbers."""
    head, found = body.head(_HEAD), []
    numeric, filled = _numeric(head), head.ne("").to_numpy()
    numbers = numeric[2:].any(axis=0) & (numeric[2:].sum(axis=0) >= 0.8 * filled[2:].sum(axis=0))
    for k in range(min(2, len(head))):
        words = [str(cell) for cell in head.iloc[k][numbers] if cell != ""]
        units = all(_UNIT.fullmatch(word) or word == "-" for word in words) and set(words) - {"-"}
        texts = len(set(words)) == len(words) > 1 and max(map(len, words)) > 12
        if numeric[k][numbers].any() or not (units or texts):
            break
        found.append(int(head.index[k]))
    return found


def _totals(body: pd.DataFrame) -> list[int]:
    """Last rows that start with a word such as 'Total', which no other row has there."""
    found = []
    for line, row in body.iloc[:-4:-1].iterrows():
        place, cell = next((k, cell) for k, cell in row.items() if cell != "")
        if len(body) < 4 or not _TOTAL.fullmatch(str(cell)) or (body[place] == cell).sum() > 1:
            break
        found.append(int(line))
    return found
