"""The rows at which a growth curve is evaluated: the fitted ones, or a user's new ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, DataError, RowsError, check_choice, listing
from heterofit.findings import Finding
from heterofit.formula.encoders import SplineTerm
from heterofit.formula.expressions import columns_in
from heterofit.growth import wording
from heterofit.growth.data import CurveData
from heterofit.model_data import Grouping
from heterofit.numerics.arrays import Array, Matrix
from heterofit.tables.columns import match
from heterofit.tables.frames import as_frame, take_columns
from heterofit.tables.names import places_of

T = TypeVar("T")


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
    x: Matrix
    z: Array
    dispersion: Matrix | None
    subject: Array | None
    y: Array | None
    ends: Array | None = None
    """Of the intervals that the responses stand for, unless all are exact."""
    site: Array | None = None
    """0 for a fitted or typical site, 1 for an unknown one, and more for those that are placed."""
    findings: tuple[Finding, ...] = ()

    def __len__(self) -> int:
        """The number of usable rows."""
        return len(self.z)

    @classmethod
    def fitted(cls, data: CurveData) -> "Points":
        index, used = data.mask.index, np.ones(data.n_obs, dtype=bool)
        x, dispersion = data.fitted_inputs()
        subjects = data.random.subjects.codes
        return cls(index, used, x, data.random.z, dispersion, subjects, data.y, data.ends)

    @classmethod
    def of(
        cls,
        data: CurveData,
        new: Any,
        subject: Subject,
        spread: bool = True,
        response: bool = False,
        placing: bool = False,
    ) -> "Points":
        """Read only the columns that are needed. A row that cannot be used gets a gap.

        With ``placing``, new sites are not warned of, since controls may yet place them.
        """
        known = subject is Subject.KNOWN and bool(data.random)
        if subject is Subject.KNOWN and not (data.random or data.sites):
            raise ArgumentError("The model has no random term, so it knows no subjects.")
        if new is None:
            return cls.fitted(data)
        random = data.random.design if known or (spread and subject is Subject.NEW) else None
        names = data.design.variables + (random.variables if random else [])
        if spread:
            names += data.dispersion_variables
        if known:
            names.append(data.random.subjects.name)
        names += columns_in(data.response.node) * response
        frame, site = as_frame(new), data.sites.column if data.sites else None
        table = take_columns(frame, [name for name in dict.fromkeys(names) if name != site])
        if site is not None:  # a row without one is from an unknown site
            labels = _site_labels(site, frame)
            table = table.assign(**{site: labels.astype(object).where(labels.notna(), "")})

        def read(rows: pd.DataFrame) -> "Points":
            x, dispersion = data.inputs(rows, spread)
            y, ends = data.recording.read(rows) if response else (None, None)
            return cls(
                table.index,
                np.ones(len(table), dtype=bool),
                x,
                random.matrix(rows) if random else np.zeros((len(rows), data.random.z.shape[1])),
                dispersion,
                _known_subjects(data.random.subjects, rows) if known else None,
                y,
                ends,
                1 * data.sites.unknown(rows) if data.sites else None,
                tuple(_beyond(data, rows, spread)),
            )

        points, used, found = read_what_can_be(table, read)
        if site is not None and not placing:
            found += unknown_sites(site, labels[used], points)
        return replace(points, used=used, findings=(*found, *points.findings))

    def take(self, rows: Any) -> "Points":
        """Some of the usable rows."""
        index = (self.index if self.used.all() else self.index[self.used])[rows]
        parts = (self.x, self.z, self.dispersion, self.subject, self.y, self.ends, self.site)
        taken: list[Any] = [None if part is None else part[rows] for part in parts]
        return Points(index, np.ones(len(index), dtype=bool), *taken)

    def spread(self, values: Array) -> Array:
        """Values for the usable rows, with gaps put back for the others."""
        full = np.full((len(self.used), *values.shape[1:]), np.nan)
        full[self.used] = values
        return full


def read_what_can_be(
    table: pd.DataFrame, read: Callable[[pd.DataFrame], T]
) -> tuple[T, Array, list[Finding]]:
    """Of the rows that have no gap and raise no error; which those are; and why the rest are not.

    An error that no row would be left after is raised.
    """
    used = table.notna().all(axis=1).to_numpy(copy=True)
    found = [] if used.all() else [wording.rows_incomplete(table.index[~used])]
    while True:
        try:
            return read(table if used.all() else table[used]), used, found
        except RowsError as error:
            if error.rows.all():
                raise
            used[lost := np.flatnonzero(used)[error.rows]] = False
            found.append(wording.rows_unscored(table.index[lost], str(error)))


def _site_labels(name: str, frame: pd.DataFrame) -> pd.Series:
    if places_of(name, frame.columns):
        return take_columns(frame, [name])[name]
    return pd.Series(None, frame.index, object, name)


def unknown_sites(name: str, labels: pd.Series, points: Points) -> list[Finding]:
    """For the usable rows that name a site of which nothing is known."""
    strange = labels[(points.site == 1) & labels.notna().to_numpy()]
    return (
        [wording.site_unknown(name, list(strange.unique()), len(strange))] if len(strange) else []
    )


def _beyond(data: CurveData, rows: pd.DataFrame, spread: bool) -> list[Finding]:
    """One for each variable that leaves a spline's range."""
    said: dict[str, Finding] = {}
    for term in data.design.splines + data.dispersion_splines * spread:
        if not (count := int(term.spline.outside(term.expression.values(rows)).sum())):
            continue
        of_mean, (name, low, high) = term in data.design.splines, _range(data, term)
        straight = term.spline.kind == "cspline" and term in _in_formulas(data)
        said.setdefault(
            name if term.spline.kind == "smooth" else f"{of_mean}{term.text}",
            wording.beyond_range(name, low, high, count, term.text if of_mean else None, straight),
        )
    return list(said.values())


def _in_formulas(data: CurveData) -> list[SplineTerm]:
    return [term for design in data.designs for term in design.splines]


def _range(data: CurveData, term: SplineTerm) -> tuple[str, float, float]:
    """In terms of the age itself, where a smooth is of its power and spans the data."""
    names, spline = set(columns_in(term.expression.node)), term.spline
    if spline.kind == "smooth" and len(names) == 1:
        values, column = term.expression.values(data.mask.rows), data.mask.rows[names.pop()]
        if (values.min(), values.max()) == (spline.lower, spline.upper):
            return str(column.name), column.min(), column.max()
    return term.expression.text, spline.lower, spline.upper


def _known_subjects(subjects: Grouping, rows: pd.DataFrame) -> Array:
    ids = rows[subjects.name]
    codes = match(ids, subjects.ids)
    if (codes < 0).any():
        raise DataError(
            f"{subjects.name} {listing(ids[codes < 0].unique())} was not in the fitted data. "
            "For a subject not seen before, use subject='new'."
        )
    return codes
