"""Give each column of cells its type, without ever guessing what a number's separators mean."""

import datetime
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import FileError
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import CELL_ERROR, EXACT_IN_A_FLOAT, LIKE_A_NUMBER

TEXT_GAPS = frozenset({"", "#N/A", "N/A", "n/a", "NaN", "nan", "NULL", "null", "<NA>", "."})
"""Gaps in any column. 'NA' is not one of them: among names it may be a name."""
NUMERIC_GAPS = frozenset(
    {gap.casefold() for gap in TEXT_GAPS} | {"na", "n.a.", "-", "--", "–", "—", "?", "missing"}
)
"""Gaps, in any case, in a column that otherwise holds numbers."""

_SPACES = "[ '’\u00a0\u202f\u2009]"
_WHOLE = "(?:[0-9]+|[1-9][0-9]{0,2}(?:(?:GROUP[0-9]{3})+|(?:" + _SPACES + "[0-9]{3})+))"
_FLOAT = f"[-+]?(?:(?:{_WHOLE}(?:POINT[0-9]*)?|POINT[0-9]+)(?:[eE][-+]?[0-9]+)?|(?i:inf|infinity))"
_NUMBER = {
    ".": _FLOAT.replace("POINT", "[.]").replace("GROUP", ","),
    ",": _FLOAT.replace("POINT", ",").replace("GROUP", "[.]"),
}
_RESPELLED = "[−–(\uff0b-\uff19]|-$"
_ACCOUNTANTS_NEGATIVES = r"^\((.+)\)$", r"^(.+)-$"
_HABITS = {(",", ".", False), (";", ",", False), (",", ",", True)}
"""A delimiter, the mark seen, and whether whole hundreds stand beside it: these are clear."""


@dataclass(frozen=True)
class Cells:
    """A column as its distinct cells, which is all that needs examining."""

    name: str
    lines: pd.Index
    codes: Array
    distinct: pd.Series
    gaps: Array
    """Which are gaps whatever the column's type."""
    text: pd.Series
    """The cells that are text and may be numbers, respelled with plain signs and digits."""
    marks: tuple[str, ...]
    """The decimal marks under which every one of those is a number."""

    @classmethod
    def of(cls, name: str, column: pd.Series, missing: Callable[[pd.Series], list[str]]) -> "Cells":
        """``missing`` picks the user's codes from some cells."""
        if column.dtype == object:  # True and 1 must not be taken for one value
            column = column.map(lambda c: str(c) if isinstance(c, bool) else c).astype(object)
        codes, found = pd.factorize(column)
        distinct = pd.Series(found, dtype=column.dtype)
        is_text = np.ones(len(found), dtype=bool)
        if column.dtype == object:
            is_text = np.array([isinstance(cell, str) for cell in found], dtype=bool)
        spelled = _as_text(distinct)
        gaps = spelled.isin([*TEXT_GAPS, *missing(spelled)]).to_numpy()
        text = distinct[is_text & ~gaps].astype(str)
        text = text[~text.str.lower().isin(NUMERIC_GAPS)]
        if text.str.contains(_RESPELLED).any():
            text = text.str.normalize("NFKC").str.replace("^[−–]", "-", regex=True)
            for negative in _ACCOUNTANTS_NEGATIVES:
                # Without any that has decimals, (1) or 1- may be a footnote or a grade.
                if text[text.str.contains("[.,]")].str.match(negative).any():
                    text = text.str.replace(negative, r"-\1", regex=True)
        marks = tuple(mark for mark in _NUMBER if text.str.fullmatch(_NUMBER[mark]).all())
        return cls(name, column.index, codes, distinct, gaps, text, marks)

    @property
    def marked(self) -> pd.Series:
        return self.text[self.text.str.contains("[.,]")]

    @property
    def native(self) -> list[Any]:
        """A spreadsheet's cells that are not text."""
        cells = self.distinct[~self.gaps & ~self.distinct.index.isin(self.text.index)]
        return [cell for cell in cells if not isinstance(cell, str)]

    def decimal_mark(self, evidence: set[str], delimiter: str | None, source: str) -> str:
        """Settle 1.234 or 1,234 by the file's other numbers or its habits, or else refuse."""
        if len(self.marks) == 1 or self.marked.empty:
            return self.marks[0]
        example = self.marked.iloc[0]
        seen = "." if "." in example else ","
        # A spreadsheet turns 950 into a number, but leaves as text a 1,204 that it cannot read.
        native = [abs(cell) for cell in self.native]
        if len(native) > 1 and all(100 <= value < 1000 for value in native):
            return "," if seen == "." else "."
        # 950 beside 1.204 suggests thousands, whatever the rest of the file does.
        hundreds = self.text.str.fullmatch("[-+]?[0-9]{3}").any()
        if len(evidence) == 1 and not (hundreds and seen in evidence):
            return next(iter(evidence))
        if not evidence and (delimiter, seen, hundreds) in _HABITS:
            return "," if delimiter == ";" else "."
        line = self.lines[np.argmax(self.codes == self.marked.index[0])]
        raise FileError(
            f"In column {self.name!r} of {source}, {example!r} (line {line}) may have a decimal "
            "mark or a thousands separator. Say which mark is the decimal one with decimal= "
            "(--decimal . or --decimal ,)."
        )

    def is_numeric(self, is_id: bool) -> bool:
        """Not if reading it as numbers would lose something, as with 007 or a 20-digit id."""
        native = self.native
        if not self.marks or not all(isinstance(cell, numbers.Real) for cell in native):
            return False
        if is_id:
            plain = self.text.str.fullmatch(r"-?(0|[1-9][0-9]{0,14})([.,]0)?").all()
            return bool(plain and len(self.text) + len(native))
        return not self.text.str.fullmatch(r"0[0-9]+|[-+]?[0-9]{16,}").any()

    def as_numbers(self, mark: str) -> Array:
        values = np.full(len(self.distinct), np.nan)
        if self.distinct.dtype == object:
            values[:] = [np.nan if isinstance(cell, str) else cell for cell in self.distinct]
        thousands = "," if mark == "." else "[.]"
        plain = self.text.str.replace(f"{_SPACES}|{thousands}", "", regex=True)
        values[self.text.index] = plain.str.replace(",", ".").astype(float)
        values[self.gaps] = np.nan
        whole = (abs(values) < EXACT_IN_A_FLOAT).all() and (values % 1 == 0).all()
        return (values.astype(np.int64) if whole else values)[self.codes]

    def as_labels(self) -> pd.api.extensions.ExtensionArray:
        present = self.distinct[~self.gaps]
        if all(isinstance(cell, datetime.date) for cell in present):
            values = pd.to_datetime(self.distinct.mask(self.gaps))
        else:
            values = _as_text(self.distinct).mask(self.gaps)
            lowered = values.str.lower()
            words = set(lowered[~self.gaps].unique()) - {"na"}
            if words and words <= {"true", "false"}:
                values = lowered.map({"true": True, "false": False})
        return values.array.take(self.codes)


def _as_text(cells: pd.Series) -> pd.Series:
    if cells.dtype != object:
        return cells
    return cells.map(cell_text).astype(str)


def cell_text(cell: object) -> str:
    """A spreadsheet keeps the name 7 as the number 7.0."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def is_number(cell: object) -> bool:
    """Whether a cell is a number, or stands where one would: '<0.5', or a formula's error."""
    if isinstance(cell, str):
        return bool(LIKE_A_NUMBER.fullmatch(cell.strip("() ")) or CELL_ERROR.fullmatch(cell))
    return isinstance(cell, numbers.Real)
