"""What every model's data record holds. An engine sees this record, and nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from heterofit import wording
from heterofit.errors import DataError
from heterofit.findings import Finding, notes_of
from heterofit.numerics.arrays import Array, freeze, sum_by
from heterofit.survey_design import SurveyDesign
from heterofit.tables.codebook import Codebook
from heterofit.tables.columns import encode
from heterofit.tables.diagnostics import code_doubts, label_doubts, limit_doubts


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
            why = " ".join(notes_of(mask.gaps())) or "The table is empty."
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

    def resampled(self, rows: Array, ids: Mapping[str, Array]) -> "RowMask":
        """Some of the used rows, perhaps several times, with new ids in some columns."""
        table = self.rows.iloc[rows].reset_index(drop=True).assign(**ids)
        return RowMask.of(table, np.full(len(table), ""))

    def gaps(self) -> list[Finding]:
        if not len(self.reasons):
            return []
        by_reason = self.left_out.groupby(self.reasons, sort=False)
        return [wording.rows_left_out(rows.index, reason) for reason, rows in by_reason]

    def code_doubts(self, responses: Iterable[str]) -> list[Finding]:
        """Labels such as "Don't know" among the values fitted, and limits among the rest."""
        book, columns = Codebook.of(self.table), [self.table[name] for name in responses]
        limited = [found for column in columns for found in limit_doubts(book, column)]
        return code_doubts(book, [column[self.used] for column in columns]) + limited

    def findings(self, label_columns: Iterable[str]) -> list[Finding]:
        """The rows left out, and doubts about the columns whose text is taken as it stands."""
        doubts = [found for name in label_columns for found in label_doubts(self.table[name])]
        return self.gaps() + doubts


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

    def resampled(self, chosen: Array) -> tuple[Array, "Grouping"]:
        """The rows of some groups, and their grouping, in which a repeated group is a new one."""
        members = np.split(np.argsort(self.codes, kind="stable"), np.cumsum(self.sizes))
        codes = np.repeat(np.arange(len(chosen)), self.sizes[chosen])
        grouping = Grouping(self.name, freeze(codes), pd.RangeIndex(1, len(chosen) + 1))
        return np.concatenate([members[k] for k in chosen]), grouping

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
    findings: tuple[Finding, ...]
    """What every fit of these data warns of."""
    sampling: SurveyDesign = field(default=SurveyDesign(), kw_only=True)
    """How its members were drawn."""

    def __post_init__(self) -> None:
        freeze(vars(self))

    @property
    def notes(self) -> tuple[str, ...]:
        return notes_of(self.findings)

    @property
    def n_obs(self) -> int:
        return len(self.y)

    @property
    @abstractmethod
    def size(self) -> str:
        """The amount of data, in words."""

    @property
    def measurement(self) -> str | None:
        """What was measured, in the user's units and not the formula's."""
        return None

    @property
    def minor_terms(self) -> list[str]:
        """Those that mean little one by one, and so stay out of summaries."""
        return []

    def simulated(self, y: Array) -> Self:
        """The same design with another response."""
        return replace(self, y=y)

    @property
    @abstractmethod
    def members(self) -> tuple[int, str]:
        """How many labs, subjects or rows were sampled, and the word for one."""

    @abstractmethod
    def resampled(self, chosen: Array) -> Self:
        """The design of some of those, perhaps several times. Its terms keep their meaning."""

    def same_observations(self, other: "Data") -> bool:
        """Whether two records of one kind hold the same responses, in any order."""
        if type(self) is not type(other) or self.y.shape != other.y.shape:
            return False
        return np.array_equal(np.sort(self.y, axis=None), np.sort(other.y, axis=None))
