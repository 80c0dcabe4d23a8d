"""The labs, cells and rows that the user leaves out."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from heterofit.errors import (
    ArgumentError,
    listed,
    listing,
)
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import encode, labelled_rows, match

Exclusions: TypeAlias = list[str | list[str]]
"""Each is a unit, or the path to one of its cells, such as a lab and a material."""


def as_exclusions(given: Any) -> Exclusions:
    return [
        list(map(str, entry)) if isinstance(entry, tuple | list) else str(entry)
        for entry in listed(given)
    ]


def excluded_reasons(
    table: pd.DataFrame, path: Sequence[str], cells: Exclusions, rows: Sequence[str]
) -> Array:
    """For each row, that the user excludes it, or an empty string. ``path`` names the columns."""
    reasons = np.where(labelled_rows(table, rows), "excluded by the user", "").astype(object)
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
