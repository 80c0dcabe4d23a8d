"""The rows at which a growth curve is evaluated: the fitted ones, or a user's new ones."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd

from heterofit.data import Grouping
from heterofit.errors import ArgumentError, DataError, check_choice, counted, listing
from heterofit.formula.expressions import columns_in
from heterofit.growth.data import GrowthData
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import match, rows_named
from heterofit.tables.frames import as_frame, take_columns


class Subject(StrEnum):
    """Whose measurement is predicted."""

    POPULATION = "population"
    """Random effects at zero."""
    NEW = "new"
    """Unknown effects, which widen the centiles."""
    KNOWN = "known"
    """Those of the fitted subject that the row names."""

    @classmethod
    def named(cls, name: str) -> "Subject":
        check_choice("subject", name, [member.value for member in cls])
        return cls(name)


@dataclass(frozen=True)
class Points:
    index: pd.Index
    """Of every row, usable or not."""
    used: Array
    x: Array
    z: Array
    column: Array | None
    """The SD's index, where that is a column."""
    subject: Array | None
    y: Array | None
    notes: tuple[str, ...] = ()

    @classmethod
    def fitted(cls, data: GrowthData) -> "Points":
        index, used = data.mask.index, np.ones(data.n_obs, dtype=bool)
        subject = data.random.subjects.codes
        return cls(index, used, data.x, data.random.z, data.sd.column, subject, data.y)

    @classmethod
    def of(
        cls,
        data: GrowthData,
        new: Any,
        subject: Subject,
        spread: bool = True,
        response: bool = False,
    ) -> "Points":
        """Read only the columns that are needed. A row with a gap gets a gap in the output."""
        known = subject is Subject.KNOWN
        if known and not data.random:
            raise ArgumentError("The model has no random term, so it knows no subjects.")
        if new is None:
            return cls.fitted(data)
        random = data.random.design if known or (spread and subject is Subject.NEW) else None
        names = data.design.variables + (random.variables if random else [])
        names += data.sd.variables * spread + [data.random.subjects.name] * known
        names += columns_in(data.response.node) * response
        table = take_columns(as_frame(new), dict.fromkeys(names))
        used = table.notna().all(axis=1).to_numpy()
        rows, sd_term = table[used], data.sd.term if spread else None

        notes = []
        if not used.all():
            notes.append(
                f"There is no result for {rows_named(table.index[~used])}: a value is missing."
            )
        for term in data.design.splines + ([sd_term] if sd_term else []):
            outside = term.spline.outside(term.expression.values(rows))
            straight = term.spline.kind == "cspline" and term is not sd_term
            if outside.any():
                notes.append(
                    f"{term.expression.text} is outside the fitted range, {term.spline.lower:g} to "
                    f"{term.spline.upper:g}, in {counted(int(outside.sum()), 'row')}. There "
                    f"{'the SD' if term is sd_term else term.text} "
                    f"{'goes on in a straight line' if straight else 'is held at its end value'}."
                )
        return cls(
            table.index,
            used,
            data.design.matrix(rows),
            random.matrix(rows) if random else np.zeros((len(rows), data.random.z.shape[1])),
            sd_term.expression.values(rows) if sd_term else None,
            _known_subjects(data.random.subjects, rows) if known else None,
            data.response.values(rows) if response else None,
            tuple(notes),
        )

    def take(self, rows: Any) -> "Points":
        """Some of the usable rows."""
        index = self.index[self.used][rows]
        parts = (self.x, self.z, self.column, self.subject, self.y)
        taken: list[Any] = [None if part is None else part[rows] for part in parts]
        return Points(index, np.ones(len(index), dtype=bool), *taken)

    def spread(self, values: Array) -> Array:
        """Values for the usable rows, with gaps put back for the others."""
        full = np.full((len(self.used), *values.shape[1:]), np.nan)
        full[self.used] = values
        return full


def _known_subjects(subjects: Grouping, rows: pd.DataFrame) -> Array:
    ids = rows[subjects.name]
    codes = match(ids, subjects.ids)
    if (codes < 0).any():
        raise DataError(
            f"{subjects.name} {listing(ids[codes < 0].unique())} was not in the fitted data. "
            "For a subject not seen before, use subject='new'."
        )
    return codes
