"""New subjects' answers, coded as the fitted ones are."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import DataError, listing
from heterofit.findings import Finding
from heterofit.numerics.arrays import Array
from heterofit.ordinal import wording
from heterofit.ordinal.data import OrdinalData, Respondents, answer_codes, mirrored
from heterofit.ordinal.scale import without_markers
from heterofit.tables.columns import match
from heterofit.tables.frames import as_frame, take_columns


@dataclass(frozen=True, eq=False)
class Newcomers:
    everyone: pd.Index
    subjects: pd.Index
    """Those who have every covariate. The arrays run over them."""
    respondents: Respondents
    unseen: Array
    """How many of each one's answers nobody fitted gave. They are coded as gaps."""
    findings: tuple[Finding, ...]

    @classmethod
    def of(cls, data: OrdinalData, new: Any) -> "Newcomers":
        form, asked = data.form, data.questions
        table = take_columns(as_frame(new), dict.fromkeys(form.answer_columns + form.required))
        table = without_markers(table, form.answer_columns, data.scale.lists)
        usable = table[form.required].notna().all(axis=1).to_numpy()
        if not usable.any():
            raise DataError(f"No row has a value for each of {listing(form.required)}.")
        sheet = form.sheet(table[usable], data.scale)
        wanted = match(sheet.items.to_series(), data.idle) < 0
        positions, items = sheet.positions[:, wanted], sheet.items[wanted]
        given, (x, z) = (positions >= 0).sum(axis=1), data.covariates.matrices(sheet)
        x = x[:, wanted] if sheet.by_answer else x
        if data.structure.effect_columns > 1:
            places, items = _fitted_places(positions, items, asked.names), asked.names
            positions = _placed(positions, places, len(items), -1)
            x = _placed(x, places, len(items), 0) if sheet.by_answer else x
        elif data.mirrors:
            places = match(items.to_series(), data.items)
            items = pd.Index([data.items[k] if k >= 0 else None for k in places])
        positions = mirrored(positions, items, data.mirrors)
        inside = (positions >= 0) & (positions < data.scale.width)
        answers = answer_codes(np.where(inside, positions, -1), data.scale, data.chosen)
        if data.layout.by_item:
            answers[~asked.offered[np.arange(len(items)), answers]] = -1
        lost = table.index[~usable]
        return cls(
            form.ids(table),
            sheet.subjects,
            Respondents(asked.fold(answers), x, z, np.ones(len(given))),
            given - (answers >= 0).sum(axis=1),
            (wording.rows_ignored(lost),) if len(lost) else (),
        )


def _fitted_places(answers: Array, items: pd.Index, fitted: pd.Index) -> Array:
    places = match(items.to_series(), fitted)
    if (unknown := (places < 0) & (answers >= 0).any(axis=0)).any():
        raise DataError(
            f"Item {listing(items[unknown])} was not in the fitted data, whose items "
            f"are {listing(fitted)}."
        )
    return places


def _placed(by_item: Array, places: Array, items: int, gap: int) -> Array:
    placed = np.full((len(by_item), items, *by_item.shape[2:]), gap, dtype=by_item.dtype)
    placed[:, places[places >= 0]] = by_item[:, places >= 0]
    return placed
