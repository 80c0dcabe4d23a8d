"""The rows at which a growth curve is evaluated: the fitted ones, or a user's new ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, DataError, check_choice, counted, listing
from heterofit.formula.expressions import columns_in
from heterofit.growth.model import GrowthCurve
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import as_frame, match, rows_named, take_columns

SUBJECTS = ("population", "new", "known")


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
    def fitted(cls, model: GrowthCurve) -> "Points":
        column = model._sd_term.expression.values(model._rows) if model._sd_term else None
        index, used = model._rows.index, np.ones(model.n_obs, dtype=bool)
        return cls(index, used, model._x, model._z, column, model._subject, model._y)

    @classmethod
    def of(
        cls, model: GrowthCurve, new: Any, subject: str, spread: bool = True, response: bool = False
    ) -> "Points":
        """Read only the columns that are needed. A row with a gap gets a gap in the output."""
        check_choice("subject", subject, SUBJECTS)
        known = subject == "known"
        if known and model._group is None:
            raise ArgumentError("The model has no random term, so it knows no subjects.")
        if new is None:
            return cls.fitted(model)
        random = model._random if known or (spread and subject == "new") else None
        names = model._design.variables + (random.variables if random else [])
        names += model._sd_columns * spread + [str(model._group)] * known
        names += columns_in(model._response.node) * response
        table = take_columns(as_frame(new), dict.fromkeys(names))
        used = table.notna().all(axis=1).to_numpy()
        rows, sd_term = table[used], model._sd_term if spread else None

        notes = []
        if not used.all():
            notes.append(
                f"There is no result for {rows_named(table.index[~used])}: a value is missing."
            )
        for term in model._design.splines + ([sd_term] if sd_term else []):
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
            model._design.matrix(rows),
            random.matrix(rows) if random else np.zeros((len(rows), model._z.shape[1])),
            sd_term.expression.values(rows) if sd_term else None,
            _known_subjects(model, rows) if known else None,
            model._response.values(rows) if response else None,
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


def _known_subjects(model: GrowthCurve, rows: pd.DataFrame) -> Array:
    ids = rows[model._group]
    codes = match(ids, model._subjects)
    if (codes < 0).any():
        raise DataError(
            f"{model._group} {listing(ids[codes < 0].unique())} was not in the fitted data. "
            "For a subject not seen before, use subject='new'."
        )
    return codes
