"""Give each column of cells its type, without ever guessing what a number's separators mean."""

import datetime
import math
import numbers
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, FileError, listing, suggestion
from heterofit.findings import Finding
from heterofit.numerics.arrays import Array
from heterofit.tables import wording
from heterofit.tables.censoring import SIGN
from heterofit.tables.codebook import is_no_answer
from heterofit.tables.columns import (
    BEYOND_A_LIMIT,
    CELL_ERROR,
    EXACT_IN_A_FLOAT,
    LIKE_A_NUMBER,
    blanked,
    is_text,
)
from heterofit.tables.names import fitting_pattern, folded, places_of, places_of_all, places_spanned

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
_NUMBERED_LABEL = re.compile(r"[(\[]?(-?\d+)( ?[-)\].:=] ?| )([^\W\d].*)")
_ID_NAME = re.compile(r"(?i:(.*[ _.])?id)|.*[a-z]I[dD]")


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

    def with_limits(
        self, decimal: str | None, evidence: set[str], delimiter: str | None
    ) -> pd.Series | None:
        """Numbers among which some are written as '<0,8' or 'n.d.', as text with plain points.

        It is None for any other column, and where the decimal mark is in doubt.
        """
        signs = self.text.str.extract(f"^({SIGN})", expand=False).fillna("")
        words = self.text.str.fullmatch(BEYOND_A_LIMIT) & (signs == "")
        if not (words | (signs != "")).any():
            return None
        bare = self.text[~words].str.replace(f"^{SIGN}", "", regex=True)
        marks = tuple(mark for mark in _NUMBER if bare.str.fullmatch(_NUMBER[mark]).all())
        own, native = replace(self, text=bare, marks=marks), self.native
        if (
            not marks
            or decimal not in (None, *marks)
            or not all(isinstance(c, numbers.Real) for c in native)
        ):
            return None
        try:
            mark = decimal or own.decimal_mark(evidence, delimiter, "")
        except FileError:
            return None
        plain = bare.str.replace(f"{_SPACES}|{',' if mark == '.' else '[.]'}", "", regex=True)
        cells = _as_text(self.distinct).copy()
        cells[bare.index] = signs[bare.index] + plain.str.replace(",", ".")
        return pd.Series(
            cells.mask(self.gaps | cells.str.lower().isin(NUMERIC_GAPS)).array.take(self.codes)
        )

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


@dataclass(frozen=True)
class Codes:
    """Those of one column, as text."""

    texts: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.texts)

    def __add__(self, other: "Codes") -> "Codes":
        return Codes(self.texts + other.texts)

    def without(self, texts: Collection[str]) -> "Codes":
        return Codes(tuple(text for text in self.texts if text not in texts))

    @property
    def numbers(self) -> dict[str, float]:
        """Integers stay exact."""
        found = {text: pd.to_numeric(text, errors="coerce") for text in self.texts}
        return {text: value for text, value in found.items() if not math.isnan(value)}

    def among(self, cells: Collection[Any]) -> list[Any]:
        """The cells that are codes: by value, by label, or by either half of '9 - Refused'."""
        values, words = set(self.numbers.values()), set(map(_key, self.texts))

        def is_code(cell: Any) -> bool:
            if not isinstance(cell, str):
                return not isinstance(cell, bool) and cell in values
            if len(cell) < 4 or not any(map(str.isalpha, cell)):
                return cell in self.texts
            return not words.isdisjoint([_key(cell), *map(_key, _halves(cell))])

        return list(filter(is_code, cells)) if self else []

    def among_text(self, cells: pd.Series) -> list[str]:
        """The same, but quick for a million numbers that are still text."""
        if not self:
            return []
        return [*self.texts, *self.among(cells[~cells.str.fullmatch(r"[-+0-9.,]*")].tolist())]

    def limits_among(self, column: pd.Series) -> list[str]:
        """The codes such as '<0.8' that a column holds."""
        limits = Codes(tuple(filter(BEYOND_A_LIMIT.fullmatch, self.texts)))
        if not limits or column.dtype.kind in "biufmM":
            return []
        return limits.among(column.dropna().astype(str).unique().tolist())

    def blank(self, column: pd.Series) -> pd.Series:
        if column.dtype.kind == "f" and self:  # there may be too many to look at one by one
            return column.mask(_holds(column, self.numbers.values()))
        return blanked(column, self.among) if self else column


def _holds(column: pd.Series, codes: Collection[float]) -> Array:
    if column.dtype.kind != "f":
        return column.isin(list(codes)).to_numpy()
    with np.errstate(over="ignore"):
        stored = np.array(list(codes), f"f{column.dtype.itemsize}")
        wanted = [*stored[np.isfinite(stored)], *(x for code in codes for x in _forms(float(code)))]
    return np.isin(column.to_numpy(float, na_value=np.nan), np.array(wanted, float))


def _forms(code: float) -> list[float]:
    """Single precision keeps 999.9 as 999.90002, and so does any file that is made from it.

    But it makes 1,000,000 of 999999.99, which in a wider column is far likelier a real value.
    """
    single = np.float32(code)
    if code.is_integer() or float(str(single)) != code:
        return [code]
    return [code, *(float(f"{float(single):.{digits}g}") for digits in range(8, 18))]


def _key(text: str) -> str:
    """Case counts in a short code: NA is not sodium."""
    return text if len(text) < 4 else folded(text)


def _halves(cell: str) -> tuple[str, ...]:
    """The code and the label of '9 - Other' or '9 Refused', but not of '9 years' or '9-fold'."""
    found = _NUMBERED_LABEL.fullmatch(cell)
    if found and (found[2] not in (" ", "-") or is_no_answer(found[3])):
        return found[1], found[3]
    return ()


def codes_from(given: Any) -> Codes:
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return Codes(tuple(cell_text(code).strip() for code in listed))


@dataclass(frozen=True)
class Missing:
    general: Codes = field(default_factory=Codes)
    by_column: Mapping[str, Codes] = field(default_factory=dict)
    """By a column's name, or by a pattern in which * stands for anything."""
    responses: Collection[str] | None = None
    """If they are known, a general code spares the ordinary values of all other columns."""
    covariates: Collection[str] = ()
    """Those other columns that are used, and so deserve a note."""

    @classmethod
    def of(cls, given: Any) -> "Missing":
        if isinstance(given, Missing):
            return given
        if isinstance(given, Mapping):
            return cls(by_column={str(name): codes_from(codes) for name, codes in given.items()})
        return cls(codes_from(() if given is None else given))

    def settle(
        self, cells: pd.DataFrame, ids: Collection[int]
    ) -> tuple[list[Codes], list[Finding]]:
        """Each column's codes, and findings on those that might have been meant otherwise."""
        names = [str(name) for name in cells.columns]
        named, matched = self._chosen(names)
        responses = {k for entry in self.responses or () for k in places_spanned(entry, names)}
        covariates = places_of_all(self.covariates, names)
        settled, emptied, kept = [], dict[str, list[str]](), dict[str, list[str]]()
        for k, name in enumerate(names):
            column, general, own = cells.iloc[:, k], self.general, matched[k]
            if not (general or own) or (k in responses and k not in ids):
                settled.append(named[k] + own + general)
                continue
            values = _numbers(column)
            if k in ids or _is_an_id(name, values):
                general, own = general + own, Codes()
                spared = [text for text in general.texts if text.casefold() not in NUMERIC_GAPS]
                if k in ids:
                    kept[name] = _unlike_ids(Codes(tuple(spared)).without(named[k].texts), column)
            elif self.responses is None:
                spared, emptied[name] = [], _ordinary(general, values, running_on=False)
            else:
                spared = _ordinary(general, values, running_on=True)
                if k in covariates:
                    kept[name] = [text for text in spared if text not in (named[k] + own).texts]
            settled.append(named[k] + own + general.without(spared))
        emptied = {name: codes for name, codes in emptied.items() if codes}
        found = [wording.code_among_values(emptied)] if emptied else []
        return settled, found + [wording.code_kept(*entry) for entry in kept.items() if entry[1]]

    def _chosen(self, names: list[str]) -> tuple[list[Codes], list[Codes]]:
        """For each column, the codes given under its name and those given under a pattern."""
        named, matched = [Codes()] * len(names), [Codes()] * len(names)
        for key, codes in self.by_column.items():
            places, target = places_of(key, names), named
            if not places and "*" in key:
                places, target = fitting_pattern(key, names), matched
            if not places:
                raise ArgumentError(
                    f"missing= (--missing) has codes for {key!r}, but no column is named so."
                    f"{suggestion(key, names)} The columns are {listing(names, 15)}."
                )
            for k in places:
                target[k] += codes
        return named, matched


def _numbers(column: pd.Series) -> pd.Series:
    """The cells that are plain numbers or numbered labels, whether typed yet or not."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if column.dtype.kind in "iuf":
        return column.dropna()
    if not is_text(column) or pd.api.types.infer_dtype(column) == "bytes":
        return pd.Series([], dtype=float)
    text = column.astype(str).str.replace(",", ".")
    plain = text.str.fullmatch(r"-?[0-9]+(\.[0-9]*)?", na=False)
    codes = [code for cell in text[~plain].dropna().unique() for code in _halves(cell)[:1]]
    return pd.Series([*text[plain], *codes], dtype=str).astype(float)


def _is_an_id(name: str, values: pd.Series) -> bool:
    """By its name, or because it numbers the rows."""
    counts = len(values) >= 10 and values.iloc[0] in (0, 1) and (values.diff()[1:] == 1).all()
    return bool(counts or _ID_NAME.fullmatch(name))


def _ordinary(codes: Codes, values: pd.Series, running_on: bool) -> list[str]:
    """The codes that occur within the range of the other values, or carry on from its top."""
    present = {text: code for text, code in codes.numbers.items() if _holds(values, [code]).any()}
    others = values[~_holds(values, present.values())]
    if others.empty:
        return []
    top = others.max()
    while running_on and top + 1 in present.values() and top + 1 > top:
        top += 1
    return [text for text, code in present.items() if others.min() < code <= top]


def _unlike_ids(codes: Codes, column: pd.Series) -> list[str]:
    """The codes that occur among ids and are words or negative. Respondent 9 is no surprise."""
    odd = codes.without([text for text, code in codes.numbers.items() if code >= 0])
    return [cell_text(cell) for cell in odd.among(column.dropna().unique().tolist())]
