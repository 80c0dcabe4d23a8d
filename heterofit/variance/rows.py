"""Which rows of a ring test are fitted, and why each of the others is not."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from heterofit.data import Grouping
from heterofit.errors import ArgumentError, DataError, listing
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import encode, match, named
from heterofit.variance.rounding import tied_rows

Exclusions: TypeAlias = list[str | list[str]]
"""Each is a unit, or the path to one of its cells, such as a lab and a material."""


def listed(given: Any) -> list[Any]:
    """None, one entry or several, as a list."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def as_exclusions(given: Any) -> Exclusions:
    return [
        list(map(str, entry)) if isinstance(entry, tuple | list) else str(entry)
        for entry in listed(given)
    ]


def excluded_reasons(
    table: pd.DataFrame, path: Sequence[str], cells: Exclusions, rows: Sequence[str]
) -> Array:
    """For each row, that the user excludes it, or an empty string. ``path`` names the columns."""
    reasons = np.full(len(table), "", dtype=object)
    for label in rows:
        found = np.flatnonzero(table.index.map(str) == label)
        if len(found) != 1:
            cause = f"{len(found)} rows are" if len(found) else "no row is"
            raise ArgumentError(
                f"Cannot exclude row {label}: {cause} labelled so. The labels start with "
                f"{listing(table.index[:3])}."
            )
        reasons[found] = "excluded by the user"
    for entry in cells:
        names = [entry] if isinstance(entry, str) else entry
        if isinstance(entry, str) and not _is(table[path[0]], entry).any():
            names = entry.split(":")
        reasons[_rows_of(table, path, names)] = f"{_named(path, names)} is excluded by the user"
    return reasons


def _is(column: pd.Series, name: str) -> Array:
    return match(column, pd.Index([name])) == 0


def _named(path: Sequence[str], names: Sequence[str]) -> str:
    return ", ".join(f"{column} {name}" for column, name in zip(path, names, strict=False))


def _rows_of(table: pd.DataFrame, path: Sequence[str], names: Sequence[str]) -> Array:
    if not 0 < len(names) <= len(path):
        raise ArgumentError(f"Cannot exclude {names}: a cell is named by {listing(path)}.")
    rows = np.ones(len(table), dtype=bool)
    for column, name in zip(path, names, strict=False):
        known, rows = table[column][rows], rows & _is(table[column], name)
        if not rows.any():
            raise ArgumentError(
                f"Cannot exclude {_named(path, names)}: no row has that. Choose the {column} from "
                f"{listing(encode(known)[1], 15)}."
            )
    return rows


def spread_reasons(y: Array, levels: tuple[Grouping, ...], exact: bool) -> Array:
    """For each row, why its unit shows no spread, or an empty string.

    Only ``exact`` values that are all equal show none. Rounded ones show that it is small.
    """
    units, cells = levels[0], levels[-1]
    if cells.sizes.max() == 1:
        remedy = ", or leave the last level out of the nesting" * (len(levels) > 1)
        raise DataError(
            f"Every {cells.name} has only one row, so none shows a spread, and consistency cannot "
            f"be tested. Give each replicate measurement its own row{remedy}."
        )
    replicated = units.total(cells.sizes[cells.codes] > 1)
    tied = units.total(tied_rows(y, cells, units)) > 0
    if not exact and tied[replicated > 0].all():
        raise DataError(
            f"In every {cells.name} the values are all equal, so consistency cannot be tested. "
            "Record them with more digits."
        )
    reasons, sizes = np.full(len(units), "", dtype=object), units.sizes
    for i in np.flatnonzero((replicated == 0) | (tied & exact)):
        cause = f"{sizes[i]} values that are all equal" if tied[i] else "no replicates"
        cause = "one value only" if sizes[i] == 1 else cause
        reasons[i] = f"{units.name} {units.ids[i]} has {cause}, so it shows no spread"
    return reasons[units.codes]


def absentees(column: pd.Series, gaps: Array) -> list[str]:
    """A note on the units that have a gap in every row."""
    if not gaps.any():
        return []
    codes, ids = encode(column)
    gone = ids.delete(codes[~gaps])
    return [f"No value is given for {named(gone, 30)}."] if len(gone) else []
