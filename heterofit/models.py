"""What the three model descriptions have in common."""

import copy
from collections.abc import Iterable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from heterofit.errors import DataError, counted
from heterofit.numerics.arrays import Array, freeze
from heterofit.tables.columns import as_frame, label_doubts, rows_named, take_columns


class Model:
    """A validated description of a model and its data. It cannot be changed once made."""

    kind: ClassVar[str]
    """The name of the part of each package that serves this model."""
    title: ClassVar[str]
    citation: ClassVar[str]

    formula: str
    _arguments: dict[str, Any]
    """The constructor's arguments other than the data, as plain values."""
    _source: pd.DataFrame
    """The user's table, in which ``select`` may look for other columns."""
    _table: pd.DataFrame
    """The columns that the model reads, with every row."""
    _used: Array
    _reasons: Array
    """Why each row that is not used was left out."""
    _notes: tuple[str, ...]
    _y: Array

    def __setattr__(self, name: str, value: Any) -> None:
        if self.__dict__.get("_sealed"):
            raise AttributeError(f"A {type(self).__name__} cannot be changed. Make a new one.")
        super().__setattr__(name, freeze(value))

    def _take(self, data: Any, columns: Iterable[str]) -> None:
        self._source = as_frame(data).copy(deep=False)
        self._table = take_columns(self._source, dict.fromkeys(columns))

    def _changed(self, **arguments: Any) -> Self:
        """The same table under other arguments."""
        make: Any = type(self)
        return make(**{"data": self._source} | self._arguments | arguments)

    def _leave_out(self, reasons: Array) -> pd.DataFrame:
        """Apply one row mask to everything, and return the rows that remain."""
        self._used = reasons == ""
        self._reasons = reasons[~self._used]
        if not self._used.any():
            why = " ".join(self._gap_notes()) or "The table is empty."
            raise DataError(f"No row can be used. {why}")
        return self._rows

    def _gap_notes(self) -> list[str]:
        if not len(self._reasons):
            return []
        return [
            f"Left out {counted(len(rows), 'row')} ({rows_named(rows.index)}): {reason}."
            for reason, rows in self.left_out.groupby(self._reasons, sort=False)
        ]

    def _seal(self, notes: list[str]) -> None:
        doubts = [note for name in self._label_columns for note in label_doubts(self._table[name])]
        self._notes = (*self._gap_notes(), *doubts, *notes)
        self._sealed = True

    def _with_response(self, y: Array) -> Self:
        """The same design with a simulated response."""
        twin = copy.copy(self)
        twin.__dict__["_y"] = freeze(y)
        return twin

    def _same_data(self, other: "Model") -> bool:
        """Whether two models describe the same observations, in any order."""
        return self._y.shape == other._y.shape and np.array_equal(
            np.sort(self._y, axis=None), np.sort(other._y, axis=None)
        )

    @property
    def _label_columns(self) -> list[str]:
        """The columns whose text, if any, is taken as it stands."""
        return list(self._table.columns)

    @property
    def _rows(self) -> pd.DataFrame:
        return self._table if self._used.all() else self._table[self._used]

    @property
    def n_obs(self) -> int:
        """The number of observations that a fit uses."""
        return len(self._y)

    @property
    def left_out(self) -> pd.Series:
        """The reason for each row that is not used, under the table's own index."""
        return pd.Series(self._reasons, self._table.index[~self._used], str, "reason", copy=True)

    def _size(self) -> str:
        """The amount of data, in words."""
        raise NotImplementedError

    def __repr__(self) -> str:
        given = {k: v for k, v in self._arguments.items() if k != "formula" and v is not None}
        options = "".join(f", {name}={value!r}" for name, value in given.items())
        return f"{type(self).__name__}({self.formula!r}, <{self._size()}>{options})"
