"""Measurements that stand side by side in columns, as one row each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError
from heterofit.tables.codebook import Codebook
from heterofit.tables.frames import as_frame, take_columns
from heterofit.tables.names import places_of_all


def stack(
    table: Any, columns: Sequence[str], value: str = "value", name: str = "replicate"
) -> pd.DataFrame:
    """Give each of some columns' cells a row, for a table that has its replicates side by side.

    Parameters
    ----------
    table : DataFrame
    columns : list of str
    value, name : str
        The new columns: for the cells, and for the column that each came from.

    Returns
    -------
    DataFrame
        With the other columns repeated. The cell of row 7 and column ``b`` is row ``"7:b"``.

    Examples
    --------
    >>> wide = {"lab": ["A", "B"], "first": [1.2, 1.4], "second": [1.3, 1.1]}
    >>> heterofit.stack(wide, ["first", "second"], value="lead")["lead"].tolist()
    [1.2, 1.3, 1.4, 1.1]
    """
    frame, columns = as_frame(table), [columns] if isinstance(columns, str) else list(columns)
    if not columns or len(set(columns)) < len(columns):
        raise ArgumentError(f"Name each column to stack once, not {columns}.")
    wide, gone = take_columns(frame, columns), places_of_all(columns, frame.columns)
    rest = frame.iloc[:, [k for k in range(frame.shape[1]) if k not in gone]]
    if value == name or {value, name} & set(map(str, rest.columns)):
        raise ArgumentError(f"The new columns need names of their own, not {value!r} and {name!r}.")
    row, column = np.indices(wide.shape).reshape(2, -1)
    cells = pd.concat([wide[each] for each in columns]).iloc[column * len(wide) + row]
    labels = [f"{label}:{each}" for label in frame.index for each in columns]
    long = rest.iloc[row].set_axis(pd.Index(labels, name=frame.index.name))
    long = long.assign(**{name: pd.Categorical.from_codes(column, columns), value: cells.array})
    book, limits = Codebook.of(frame), Codebook.of(wide).limits.values()
    if limits:
        book.limits[value] = list(dict.fromkeys(limit for some in limits for limit in some))
    return book.attach(long)
