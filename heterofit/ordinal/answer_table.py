"""From a wide or a long table to one row of answers for each subject."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heterofit import limits
from heterofit.errors import ArgumentError, DataError, listing
from heterofit.findings import Finding
from heterofit.numerics.arrays import Array
from heterofit.ordinal.scale import AnswerScale
from heterofit.survey_design import column_names
from heterofit.tables.columns import encode, match, rows_named
from heterofit.tables.diagnostics import label_doubts
from heterofit.tables.frames import take_columns
from heterofit.tables.names import places_of


@dataclass(frozen=True, eq=False)
class ItemTable:
    values: dict[str, dict[str, Any]]
    """By covariate and item, as plain values that can be saved and printed."""

    @classmethod
    def of(cls, given: Any) -> "ItemTable":
        if isinstance(given, pd.Series):
            given = given.to_frame()
        if isinstance(given, pd.DataFrame):
            if given.index.has_duplicates:
                repeated = listing(given.index[given.index.duplicated()].unique())
                raise DataError(
                    f"item_covariates has more than one row for item {repeated}. Its index (in a "
                    "file, its first column) must name the items."
                )
            given = take_columns(given, map(str, given.columns)).to_dict()
        given = {} if given is None else given
        if not isinstance(given, Mapping) or not all(
            isinstance(column, Mapping | pd.Series) for column in given.values()
        ):
            raise ArgumentError(
                "item_covariates is a DataFrame whose index names the items, or a dict such as "
                "{'negative': {'q1': 0, 'q2': 1}}."
            )
        return cls({str(name): _plain(column) for name, column in given.items()})

    def holds(self, name: str) -> bool:
        return bool(places_of(name, self.values))

    def doubts(self, names: Collection[str]) -> list[Finding]:
        if not names:
            return []
        table = take_columns(pd.DataFrame(self.values).rename_axis("item"), names)
        return [found for name in names for found in label_doubts(table[name])]

    def rows(self, names: Collection[str], items: pd.Index) -> pd.DataFrame:
        """One for each of some items."""
        table = take_columns(pd.DataFrame(self.values), names)
        table = table.reset_index(drop=True).reindex(match(items.to_series(), table.index))
        for name in names:
            if (gaps := table[name].isna().to_numpy()).any():
                raise DataError(
                    f"item_covariates has no {name} for item {listing(items[gaps])}. It has values "
                    f"for {listing(pd.DataFrame(self.values).dropna().index, 8) or 'none'}."
                )
        return table.set_axis(items)


def _plain(column: Any) -> dict[str, Any]:
    known = ((str(item), value) for item, value in column.items() if not pd.isna(value))
    return {item: v.item() if isinstance(v, np.generic) else v for item, v in known}


class ByAnswer(NamedTuple):
    """Covariates with a row for each answer, and where that answer is in the sheet."""

    covariates: pd.DataFrame
    subject: Array
    item: Array


@dataclass(frozen=True)
class Sheet:
    subjects: pd.Index
    items: pd.Index
    positions: Array
    """By subject and item: the answer's place on the scale, or -1."""
    covariates: pd.DataFrame
    """One row for each subject, with the columns of the design if the table has them."""
    by_answer: ByAnswer | None = None
    """Only if some covariate changes from one of a subject's answers to another."""

    @property
    def moving(self) -> pd.DataFrame:
        """The rows of the covariates that move the answers."""
        return self.by_answer.covariates if self.by_answer else self.covariates


class Roles(NamedTuple):
    """The columns that say how the subjects were sampled, and how many a row stands for."""

    weights: str | None = None
    counts: str | None = None
    strata: str | None = None
    psu: str | None = None

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column_names(**self._asdict())))


@dataclass(frozen=True)
class TableForm:
    """Which columns hold what. A wide table has ``items``; a long one, ``answer`` and ``item``."""

    subject: str | None
    items: list[str]
    answer: str | None
    item: str | None
    covariates: list[str]
    roles: Roles = field(default_factory=Roles)
    steady: list[str] = field(default_factory=list)
    """The covariates of membership, which have one value for each subject."""
    of_items: list[str] = field(default_factory=list)
    """The covariates that come from ``item_table``, and not from the columns."""
    item_table: ItemTable = field(default_factory=lambda: ItemTable({}))

    @property
    def weights(self) -> str | None:
        return self.roles.weights

    @property
    def answer_columns(self) -> list[str]:
        return [self.answer] if self.answer else self.items

    @property
    def required(self) -> list[str]:
        """The columns in which a gap makes a row unusable."""
        return list(dict.fromkeys([*filter(None, [self.subject, self.item]), *self.covariates]))

    def sheet(self, rows: pd.DataFrame, scale: AnswerScale) -> Sheet:
        sheet = self._from_long(rows, scale) if self.answer else self._from_wide(rows, scale)
        return self._with_item_covariates(sheet) if self.of_items else sheet

    def by_item(self, rows: pd.DataFrame) -> dict[str, pd.Series]:
        """Each item's answers."""
        if not self.answer:
            return {name: rows[name] for name in self.items}
        limits.ITEMS.check(rows[self.item].nunique(), f"Column {self.item!r}")
        codes, items = encode(rows[self.item])
        return {str(item): rows[self.answer][codes == j] for j, item in enumerate(items)}

    def ids(self, rows: pd.DataFrame) -> pd.Index:
        """The subjects: in the order of a wide table's rows, or a long table's in sorted order."""
        if not self.subject:
            return rows.index
        codes, ids = encode(rows[self.subject])
        return ids if self.answer else ids[codes[codes >= 0]]

    def _from_wide(self, rows: pd.DataFrame, scale: AnswerScale) -> Sheet:
        subjects = self.ids(rows)
        if subjects.has_duplicates:
            repeated = listing(subjects[subjects.duplicated()].unique(), 5)
            where = self.subject or "The table's index (reset it, or name a subject column)"
            raise DataError(f"{where} repeats {repeated}, but a wide table has one row a subject.")
        positions = np.column_stack([scale.of_item(j).positions(rows[j]) for j in self.items])
        return Sheet(subjects, pd.Index(self.items, name="item"), positions, self._constants(rows))

    def _constants(self, rows: pd.DataFrame) -> pd.DataFrame:
        design = [name for name in self.roles.columns if name in rows]
        return rows[list(dict.fromkeys(self.covariates + design))]

    def _from_long(self, rows: pd.DataFrame, scale: AnswerScale) -> Sheet:
        limits.ITEMS.check(rows[self.item].nunique(), f"Column {self.item!r}")
        (subject, subjects), (item, items) = encode(rows[self.subject]), encode(rows[self.item])
        limits.CELLS.check(len(subjects) * len(items), "The table of subjects by items")
        cells = pd.Index(subject * len(items) + item)
        if cells.has_duplicates:
            same = np.flatnonzero(cells == cells[cells.duplicated()][0])
            raise DataError(
                f"{self.subject} {subjects[subject[same[0]]]} has {len(same)} answers for "
                f"{self.item} {items[item[same[0]]]} ({rows_named(rows.index[same])}). Keep one."
            )
        positions = np.full((len(subjects), len(items)), -1, dtype=np.int8)
        for j, name in enumerate(items if scale.own else [None]):
            own = (item == j) | (name is None)
            positions[subject[own], item[own]] = scale.of_item(name).positions(
                rows[self.answer][own]
            )
        first = np.unique(subject, return_index=True)[1]
        sheet = Sheet(subjects, items, positions, (constants := self._constants(rows)).iloc[first])
        for name in constants:
            values = pd.factorize(rows[name])[0]
            if (varies := values != values[first][subject]).any():
                where = f"{name} varies within {self.subject} {subjects[subject[varies][0]]}"
                if name in self.roles:
                    what = ("weight", "count", "stratum", "sampling cluster")[
                        self.roles.index(name)
                    ]
                    raise DataError(f"{where}, but each subject has one {what}.")
                if name in self.steady:
                    raise DataError(
                        f"{where}, but a subject is in one cluster throughout, so a covariate of "
                        "membership has one value. Use its first value or its mean."
                    )
                sheet = replace(sheet, by_answer=ByAnswer(constants, subject, item))
        return sheet

    def _with_item_covariates(self, sheet: Sheet) -> Sheet:
        if sheet.by_answer is None:
            subject, item = np.nonzero(sheet.positions >= 0)
            rows = sheet.covariates.iloc[subject]
        else:
            rows, subject, item = sheet.by_answer
        asked, item_of_row = np.unique(item, return_inverse=True)
        own = self.item_table.rows(self.of_items, sheet.items[asked])
        rows = rows.assign(**{name: own[name].array.take(item_of_row) for name in own})
        # An error about one of these rows must name the item, whose value may be the cause.
        rows.index = pd.MultiIndex.from_arrays([rows.index.to_flat_index(), sheet.items[item]])
        return replace(sheet, by_answer=ByAnswer(rows, subject, item))
