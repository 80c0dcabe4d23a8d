"""From any table that a user has to the pandas columns that a model reads."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from heterofit import limits
from heterofit.errors import DataError, listing, suggestion
from heterofit.tables.codebook import Codebook
from heterofit.tables.columns import EXACT_IN_A_FLOAT, blanked, is_text
from heterofit.tables.names import places_of


def as_frame(data: Any) -> pd.DataFrame:
    """Convert pandas, polars or Arrow data, or a dict of columns, to a pandas frame."""
    if not isinstance(data, pd.DataFrame):
        if isinstance(data, Mapping) and all(np.ndim(value) == 0 for value in data.values()):
            data = [data]
        try:
            frame = data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data)
        except (TypeError, ValueError) as error:
            raise DataError(
                f"The data must be a table, not {type(data).__name__} ({error}). "
                "To read a file, use heterofit.read_table(path)."
            ) from None
        data = with_exact_integers(frame, data)
    limits.ROWS.check(len(data), "The table")
    return data


def with_exact_integers(frame: pd.DataFrame, original: Any) -> pd.DataFrame:
    """A gap turns integers into floats, in which long ids merge. Fetch those columns again."""
    for k, (name, column) in enumerate(list(frame.items())):
        if column.dtype.kind == "f" and column.hasnans and column.abs().max() >= EXACT_IN_A_FLOAT:
            values = _python_values(original, name)
            if values and all(value is None or isinstance(value, int) for value in values):
                signed = max(filter(None, values)) < 2**63
                frame.isetitem(k, pd.array(values, dtype="Int64" if signed else "UInt64"))
    return frame


def _python_values(table: Any, name: Any) -> list[Any]:
    if isinstance(table, list):
        return [row.get(name) for row in table if isinstance(row, Mapping)]
    try:
        column = table[name]
    except (LookupError, TypeError):
        return []
    return column.to_pylist() if hasattr(column, "to_pylist") else list(column)


def snapshot(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy that later edits do not reach. From version 3, pandas puts off the copying."""
    return frame.copy(deep=pd.__version__.startswith("2."))


def take_columns(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Copy the named columns under those names, with their labels and with blank text as a gap."""
    known = [str(column) for column in frame.columns]
    places = {name: _place(name, known) for name in names}
    for name, place in places.items():
        if name != known[place] and list(places.values()).count(place) > 1:
            raise DataError(_no_such_column(name, known))  # 'T' cannot stand for 't' as well
    taken = {name: _plain(frame.iloc[:, place]).array for name, place in places.items()}
    table = pd.DataFrame(taken, index=frame.index, copy=True)
    return Codebook.of(frame).under({name: known[k] for name, k in places.items()}).attach(table)


def _place(name: str, known: list[str]) -> int:
    found = places_of(name, known)
    if not found:
        raise DataError(_no_such_column(name, known))
    if len(spellings := dict.fromkeys(known[k] for k in found)) > 1:
        raise DataError(f"{name!r} fits the columns {listing(map(repr, spellings))}. Name one.")
    if len(found) > 1:
        raise DataError(f"The table has {len(found)} columns named {name!r}. Keep one.")
    return found[0]


def _no_such_column(name: str, known: list[str]) -> str:
    longer = [other for other in known if re.match(rf"{re.escape(name)}\W", other)]
    hint = f" Write it in backticks: `{longer[0]}`." if longer else suggestion(name, known)
    return f"The table has no column {name!r}.{hint} Its columns are {listing(known, 15)}."


def _plain(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind not in "biufmM":
        import pyarrow

        column = pyarrow.array(column.array).to_pandas()
    if is_text(column) or isinstance(column.dtype, pd.CategoricalDtype):
        return blanked(
            column, lambda found: [v for v in found if isinstance(v, str) and not v.strip()]
        )
    return column
