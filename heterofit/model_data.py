"""What every model's data record holds. An engine sees this record, and nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from heterofit.errors import DataError, counted
from heterofit.numerics.arrays import Array, freeze, sum_by
from heterofit.tables.codebook import Codebook
from heterofit.tables.columns import encode, label_doubts, rows_named


@dataclass(frozen=True, eq=False)
class RowMask:
    """Which rows are fitted. One mask applies to everything."""

    table: pd.DataFrame
    """The columns that the model reads, with every row."""
    used: Array
    reasons: Array
    """Why each row that is not used was left out."""

    @classmethod
    def of(cls, table: pd.DataFrame, reasons: Array) -> "RowMask":
        """``reasons`` has an entry for every row, empty if the row can be used."""
        used = freeze(reasons == "")
        mask = cls(table, used, freeze(reasons[~used]))
        if not used.any():
            why = " ".join(mask.gap_notes()) or "The table is empty."
            raise DataError(f"No row can be used. {why}")
        return mask

    @property
    def rows(self) -> pd.DataFrame:
        return self.table if self.used.all() else self.table[self.used]

    @property
    def index(self) -> pd.Index:
        """The user's labels of the rows that are used."""
        return self.table.index[self.used]

    @property
    def left_out(self) -> pd.Series:
        return pd.Series(self.reasons, self.table.index[~self.used], str, "reason", copy=True)

    def gap_notes(self) -> list[str]:
        if not len(self.reasons):
            return []
        return [
            f"Left out {counted(len(rows), 'row')} ({rows_named(rows.index)}): {reason}."
            for reason, rows in self.left_out.groupby(self.reasons, sort=False)
        ]

    def code_doubts(self, responses: Iterable[str]) -> list[str]:
        """Labels such as "Don't know" among the values fitted, and limits among the rest."""
        book, columns = Codebook.of(self.table), [self.table[name] for name in responses]
        limited = [note for column in columns for note in book.limit_doubts(column)]
        return book.code_doubts([column[self.used] for column in columns]) + limited

    def notes(self, label_columns: Iterable[str]) -> list[str]:
        """The rows left out, and doubts about the columns whose text is taken as it stands."""
        doubts = [note for name in label_columns for note in label_doubts(self.table[name])]
        return self.gap_notes() + doubts


@dataclass(frozen=True, eq=False)
class Grouping:
    """The rows' membership of labs or subjects."""

    name: str
    codes: Array
    ids: pd.Index

    @classmethod
    def of(cls, rows: pd.DataFrame, name: str) -> "Grouping":
        codes, ids = encode(rows[name])
        return cls(name, freeze(codes), ids)

    @classmethod
    def numbered(cls, name: str, keys: Array) -> "Grouping":
        """One group for each distinct key, in their order."""
        distinct, codes = np.unique(keys, return_inverse=True)
        return cls(name, freeze(codes), pd.RangeIndex(len(distinct)))

    def split(self, other: "Grouping") -> "Grouping":
        """Each group divided by another grouping. The parts of one group are neighbours."""
        return self.numbered(f"{self.name}:{other.name}", self.codes * len(other) + other.codes)

    def among(self, rows: Array) -> "Grouping":
        """Of some of the rows."""
        kept, codes = np.unique(self.codes[rows], return_inverse=True)
        return Grouping(self.name, freeze(codes), self.ids[kept])

    def common(self, values: Array) -> Array:
        """For each group, the value that all its rows have."""
        rows = np.empty(len(self), dtype=np.int64)
        rows[self.codes] = np.arange(len(self.codes))
        return values[rows]

    def is_split_by(self, values: Array) -> bool:
        """Whether the rows of some group differ in their values."""
        return not np.array_equal(self.common(values)[self.codes], values)

    def total(self, values: Array) -> Array:
        return sum_by(self.codes, values, len(self))

    def mean(self, values: Array) -> Array:
        return (self.total(values).T / self.sizes).T

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def sizes(self) -> Array:
        return np.bincount(self.codes)


@dataclass(frozen=True, eq=False)
class Data(ABC):
    mask: RowMask
    y: Array
    notes: tuple[str, ...]
    """What every fit of these data warns of."""

    def __post_init__(self) -> None:
        freeze(vars(self))

    @property
    def n_obs(self) -> int:
        return len(self.y)

    @property
    @abstractmethod
    def size(self) -> str:
        """The amount of data, in words."""

    @property
    def minor_terms(self) -> list[str]:
        """Those that mean little one by one, and so stay out of summaries."""
        return []

    def simulated(self, y: Array) -> Self:
        """The same design with another response."""
        return replace(self, y=y)

    def same_observations(self, other: "Data") -> bool:
        """Whether two records of one kind hold the same responses, in any order."""
        if type(self) is not type(other) or self.y.shape != other.y.shape:
            return False
        return np.array_equal(np.sort(self.y, axis=None), np.sort(other.y, axis=None))
