"""Checked columns from a user's table: numbers, levels and the rows that have gaps."""

import difflib
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, DataError, RowsError, listing, spoken
from heterofit.numerics.arrays import Array
from heterofit.tables.names import skeleton

LIKE_A_NUMBER = re.compile(r"[<>≤≥~=]*\s*[-+−]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?\s*%?")
CELL_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|CALC!)|Err:\d{3}")
BEYOND_A_LIMIT = re.compile(
    r"(?i)[<>≤≥].+|n\.?d\.?|b?l[od]q|b?lod|bdl|(not|non)[- ]?detect\w*|below .*(limit|lo[dq]).*"
)
"""A result that was too small, or too large, to measure."""
LIMIT_BIAS = (
    "Leaving out values below a limit biases the mean upwards and the SD downwards; above a "
    "limit, both downwards."
)
EXACT_IN_A_FLOAT = 2**53
"""Whole numbers up to this size."""
_MOST_LEVELS = 200
"""A column with more holds ids, among which near misses are usual."""


def is_text(column: pd.Series) -> bool:
    return column.dtype == object or isinstance(column.dtype, pd.StringDtype)


def is_factor(column: pd.Series) -> bool:
    """Whether a column holds labels. Text with numbers in it does not: it is refused later."""
    if isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.is_bool_dtype(column):
        return True
    if not is_text(column):
        return False
    values = column.dropna().unique()
    if all(isinstance(value, bool | np.bool_) for value in values):
        return True
    return not any(
        not isinstance(value, str) or LIKE_A_NUMBER.fullmatch(value.strip()) for value in values
    )


def blanked(column: pd.Series, choose: Callable[[list[Any]], list[Any]]) -> pd.Series:
    """With gaps for the values that a function picks from the distinct ones."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories(choose(column.cat.categories.tolist()))
    try:
        gaps = choose(column.dropna().unique().tolist())
    except TypeError:  # its cells are lists or records
        return column
    if not gaps:
        return column
    found = column.isin(gaps)
    if column.dtype.kind in "iu" and column.abs().max() >= EXACT_IN_A_FLOAT:
        column = column.convert_dtypes()
    return column.mask(found)


def numbers(column: pd.Series, *, may_be_factor: bool = False) -> Array:
    """A column as floats, naming the first cell that is not a number."""
    if column.dtype.kind in "mMc":
        raise DataError(
            f"Column {column.name!r} holds {column.dtype} values. "
            "Convert it to a plain number, such as days since the start."
        )
    if not pd.api.types.is_numeric_dtype(column):
        parsed = pd.to_numeric(column.astype(object), errors="coerce")
        bad = column[unread := (parsed.isna() & column.notna()).to_numpy()]
        # One stray word keeps a column's 1,5 as text too, and the word is the cause.
        words = bad[~bad.astype(str).str.fullmatch(r"[-+]?\d[\d.,' ]*").to_numpy(dtype=bool)]
        if len(bad := words if len(words) else bad):
            others = f" (also {rows_named(bad.index[1:])})" if len(bad) > 1 else ""
            factor = f" If it holds labels, write C({column.name})." if may_be_factor else ""
            bias = f" {LIMIT_BIAS}" if BEYOND_A_LIMIT.fullmatch(str(bad.iloc[0])) else ""
            raise RowsError(
                f"Column {column.name!r} should hold numbers, but {rows_named(bad.index[:1])} "
                f"has {bad.iloc[0]!r}{others}. Put a number there, leave the cell empty, or read "
                f"the file with missing= (--missing).{bias}{factor}",
                unread,
            )
        column = parsed
    return column.to_numpy(dtype=float, na_value=np.nan)


def numbers_or_gaps(column: pd.Series) -> Array:
    """A column as floats, with a gap for a cell such as '<12'."""
    if column.dtype.kind == "O":
        column = pd.to_numeric(column.astype(object), errors="coerce")
    return column.to_numpy(float, na_value=np.nan)


def rows_named(index: pd.Index) -> str:
    """Name rows by the user's index. The command numbers a file's rows from the first of data."""
    noun = "data row" if index.name == "data row" else "row"
    return f"{noun}{'s' if len(index) > 1 else ''} {listing(index, 5)}"


def labelled_rows(table: pd.DataFrame, labels: Sequence[str]) -> Array:
    """Marks the rows that the user excludes. Each label must be that of one row."""
    if not labels:
        return np.zeros(len(table), dtype=bool)
    texts = table.index.map(str)
    counts = texts[marked := texts.isin(labels)].value_counts()
    for label in (label for label in labels if counts.get(label) != 1):
        cause = f"{counts[label]} rows are" if label in counts else "no row is"
        raise ArgumentError(
            f"Cannot exclude row {label}: {cause} labelled so. The labels start with "
            f"{listing(table.index[:3])}."
        )
    return marked


def named(ids: pd.Index, most: int = 8) -> str:
    """Some labs or subjects, with their column's name in front if they are bare numbers."""
    return listing([spoken(ids.name, ids[0]), *ids[1:]], most)


def encode(column: pd.Series) -> tuple[Array, pd.Index]:
    """Codes (-1 for a gap) and the levels in use: in declared, numeric or natural order."""
    codes, found = pd.factorize(column)
    values = found.tolist()
    levels = pd.Index(values, name=column.name, tupleize_cols=False)
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = np.argsort(column.cat.categories.get_indexer(levels))
    elif levels.dtype.kind in "biufmM":
        order = levels.argsort()
    else:
        keys = [natural_key(level) for level in values]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=int)
    if levels.dtype.kind == "f" and ((levels % 1 == 0) & (abs(levels) < EXACT_IN_A_FLOAT)).all():
        levels = levels.astype("int64")  # a gap turns whole-number ids into floats
    return np.append(np.argsort(order), -1)[codes], levels[order]


def natural_key(level: Any) -> tuple[list[Any], str]:
    parts = re.split(r"([0-9]{1,30})", str(level))
    return [int(part) if i % 2 else part.casefold() for i, part in enumerate(parts)], str(level)


def match(column: pd.Series, levels: pd.Index) -> Array:
    """Each value's place among known levels, or -1. The number 2 matches the text '2'."""
    codes, found = encode(column)
    places = {str(level): place for place, level in enumerate(levels)}
    exact = levels.get_indexer(found.astype(object))
    where = [e if e >= 0 else places.get(str(v), -1) for e, v in zip(exact, found, strict=True)]
    return np.array([*where, -1], dtype=int)[codes]


@contextmanager
def naming_slips(table: pd.DataFrame) -> Iterator[None]:
    """One mistyped label makes a group of one row, which a refusal would only call too small."""
    try:
        yield
    except DataError as error:
        if slips := [said for _, column in table.items() for said in _slips(column)][:3]:
            error.args = (" ".join([str(error), *slips]),)
        raise


def _slips(column: pd.Series) -> Iterator[str]:
    if not (is_text(column) or isinstance(column.dtype, pd.CategoricalDtype)):
        return
    counts = column.dropna().astype(str).value_counts()
    if len(counts) > _MOST_LEVELS:
        return
    for k, (label, count) in enumerate(counts.items()):
        meant = [other for other in counts.index[:k] if skeleton(other) == skeleton(label)]
        if count <= 2:
            meant += [c for c in counts.index[counts >= 10 * count] if _is_near(label, c)]
        if meant:
            rows = rows_named(column.index[(column.astype(str) == label).to_numpy()])
            yield f"In {column.name}, {label!r} ({rows}) looks like a slip for {meant[0]!r}."


def _is_near(label: str, other: str) -> bool:
    """But Lab7 is no slip for Lab1, nor 'female' for 'male'."""
    if abs(len(label) - len(other)) > 1 or re.findall(r"\d", label) != re.findall(r"\d", other):
        return False
    return difflib.SequenceMatcher(None, label, other).ratio() >= 0.75


def gap_reasons(frame: pd.DataFrame) -> Array:
    """For each row, why it cannot be used, or an empty string."""
    reasons = np.full(len(frame), "", dtype=object)
    for name, column in reversed(list(frame.items())):
        reasons[column.array.isna()] = f"no value for {name}"
    return reasons


def weight_reasons(
    table: pd.DataFrame, weights: str | None, reasons: Array, noun: str = "weight"
) -> Array:
    """Some reasons for leaving rows out, and a weight of zero as one more."""
    if weights is None:
        return reasons
    complete = np.flatnonzero(reasons == "")
    values = numbers(table[weights].iloc[complete])
    for wrong, what in ((values < 0, "negative"), (np.isinf(values), "infinite")):
        if wrong.any():
            where = rows_named(table.index[complete[wrong]])
            raise DataError(f"{weights} is {what} in {where}, so it cannot be a {noun}.")
    reasons = reasons.astype(object)
    reasons[complete[values == 0]] = f"{weights} is zero"
    return reasons
