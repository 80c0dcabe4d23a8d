"""New subjects' answers, coded as the fitted ones are."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import DataError, counted, listing
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData, answer_codes
from heterofit.ordinal.scale import without_markers
from heterofit.tables.columns import match, rows_named
from heterofit.tables.frames import as_frame, take_columns


@dataclass(frozen=True, eq=False)
class Newcomers:
    everyone: pd.Index
    subjects: pd.Index
    """Those who have every covariate. The arrays run over them."""
    answers: Array
    x: Array
    notes: tuple[str, ...]

    @classmethod
    def of(cls, data: OrdinalData, new: Any) -> "Newcomers":
        form = data.form
        table = take_columns(as_frame(new), dict.fromkeys(form.answer_columns + form.required))
        table = without_markers(table, form.answer_columns, data.levels)
        usable = table[form.required].notna().all(axis=1).to_numpy()
        if not usable.any():
            raise DataError(f"No row has a value for each of {listing(form.required)}.")
        sheet = form.sheet(table[usable], data.scale)
        answers = answer_codes(sheet.positions, data.scale, data.chosen)
        notes = []
        if len(lost := table.index[~usable]):
            notes.append(f"Ignored {rows_named(lost)}: an id or a covariate is missing.")
        if unseen := int(((answers < 0) & (sheet.positions >= 0)).sum()):
            notes.append(
                f"Ignored {counted(unseen, 'answer')} that nobody in the fitted data gave."
            )
        if data.effect_columns > 1:
            answers = _under_fitted_items(answers, sheet.items, data.items)
        x = data.covariates.matrix(sheet.covariates)
        return cls(form.ids(table), sheet.subjects, answers, x, tuple(notes))


def _under_fitted_items(answers: Array, items: pd.Index, fitted: pd.Index) -> Array:
    places = match(items.to_series(), fitted)
    if (unknown := (places < 0) & (answers >= 0).any(axis=0)).any():
        raise DataError(
            f"Item {listing(items[unknown])} was not in the fitted data, whose items "
            f"are {listing(fitted)}."
        )
    placed = np.full((len(answers), len(fitted)), -1, dtype=np.int8)
    placed[:, places[places >= 0]] = answers[:, places >= 0]
    return placed
