"""A ring test's table as the front door reads it: its layout, its analytes and its targets."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations, count
from numbers import Real
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, DataError, check_choice, check_positive, listed, listing
from heterofit.formula.expressions import Expression, parse_sides, quoted
from heterofit.model_data import Grouping, RowMask
from heterofit.numerics.arrays import Array
from heterofit.tables.censoring import Limits, checked_limits, recorded
from heterofit.tables.columns import gap_reasons, match, numbers, rows_named
from heterofit.tables.frames import as_frame, take_columns
from heterofit.tables.names import places_of
from heterofit.tables.stacking import stack
from heterofit.variance.data import materials_of
from heterofit.variance.exclusions import Exclusions, as_exclusions, excluded_reasons
from heterofit.variance.materials import Material, Materials, nested
from heterofit.variance.rounding import smallest_gaps
from heterofit.variance.rounds import Round
from heterofit.variance.scores import Target


class Options(TypedDict, total=False):
    """Those that go to every model."""

    exclude: Exclusions
    exclude_rows: list[str]
    resolution: float | None
    limits: Limits | None


class Request(NamedTuple):
    """The arguments of ``ring_test``, as they were given."""

    value: str | Sequence[str]
    lab: str | None
    material: str | None
    day: str | Sequence[str] | None
    analyte: str | None
    columns: str
    exclude: Any
    exclude_rows: Any
    resolution: Any
    limits: Any
    errors: str | None
    assigned: Any
    assigned_uncertainty: Any
    sigma_pt: Any
    uncertainty: str | Sequence[str] | None
    seed: int


_BY_ANALYTE = "resolution", "limits", "assigned", "assigned_uncertainty", "sigma_pt"


def stacked(data: Any, asked: Request) -> tuple[pd.DataFrame, Request, str]:
    """With a row for each measurement, and the code that made that table from the user's."""
    check_choice("columns", asked.columns, ("replicates", "materials", "analytes"))
    table, values, lines = as_frame(data), listed(asked.value), []
    others = asked.lab, asked.material, *listed(asked.day), asked.analyte
    names = [*values, *(name for name in others if name is not None)]
    if not values or not all(isinstance(n, str) for n in names) or len(set(names)) < len(names):
        raise ArgumentError(
            f"value, lab, material, day and analyte each name a column of their own, not {names}."
        )
    take_columns(table, names)
    rows = list(map(str, listed(asked.exclude_rows)))
    asked = asked._replace(value=values[0], exclude=as_exclusions(asked.exclude), exclude_rows=rows)
    if asked.lab is None:
        asked = asked._replace(lab=unused_name("lab", table))
        table = table.assign(**{str(asked.lab): 1})
    if len(values) > 1:
        role = asked.columns.removesuffix("s")
        measured, source = (unused_name(name, table) for name in ("value", role))
        if role == "replicate":
            _check_replicates(take_columns(table, values))
        elif getattr(asked, role) is not None:
            raise ArgumentError(f"The {role}s are the value columns, so leave {role} out.")
        else:
            asked = asked._replace(**dict[str, Any]({role: source}))
        whole = set(map(str, table.index))
        rows = [c for r in rows for c in ([f"{r}:{v}" for v in values] if r in whole else [r])]
        table, asked = (
            stack(table, values, measured, source),
            asked._replace(value=measured, exclude_rows=rows),
        )
        lines.append(f"table = heterofit.stack(table, {values!r}, {measured!r}, {source!r})")
    return table, asked, "\n".join(lines)


def analytes(table: pd.DataFrame, asked: Request) -> Iterator[tuple[Any, pd.DataFrame, Request]]:
    """Each one's rows, and those of the exclusions and the targets that concern it."""
    assert asked.analyte is not None
    column = take_columns(table, [asked.analyte])[asked.analyte]
    if column.isna().any():
        raise DataError(f"{asked.analyte} is empty in {rows_named(column.index[column.isna()])}.")
    each = Grouping.of(column.to_frame(), asked.analyte)
    path = [
        str(name) for name in (asked.lab, asked.material, *listed(asked.day)) if name is not None
    ]
    cells = take_columns(table, path)
    hits = [excluded_reasons(cells, path, [entry], []) != "" for entry in asked.exclude]
    excluded_reasons(cells, path, [], asked.exclude_rows)
    given = {name: _by_level(getattr(asked, name), each.ids, name) for name in _BY_ANALYTE}
    for k, name in enumerate(each.ids.tolist()):
        own = each.codes == k
        labels = set(table.index[own].map(str)) if asked.exclude_rows else set()
        changes: dict[str, Any] = {option: values[k] for option, values in given.items()}
        changes["exclude"] = [
            entry for entry, hit in zip(asked.exclude, hits, strict=True) if hit[own].any()
        ]
        changes["exclude_rows"] = [row for row in asked.exclude_rows if row in labels]
        yield name, table[own], asked._replace(analyte=None, **changes)


def _by_level(given: Any, levels: pd.Index, option: str) -> list[Any]:
    """One value for all, or those of a mapping."""
    if not isinstance(given, Mapping | pd.Series):
        return [given] * len(levels)
    found: list[Any] = [None] * len(levels)
    for key, value in given.items():
        if (place := match(pd.Series([key]), levels)[0]) < 0:
            known = (
                f"The {levels.name} is one of {listing(levels, 15)}"
                if levels.name
                else "Give one number"
            )
            raise ArgumentError(f"{option} names {key!r}, which the table lacks. {known}.")
        found[place] = value
    return found


@dataclass(frozen=True, eq=False)
class RingTable:
    table: pd.DataFrame
    """With a row for each measurement, of one analyte."""
    value: str
    lab: str
    material: str | None
    days: tuple[str, ...] = ()
    """The columns that set replicates apart, outermost first."""
    options: Options = field(default_factory=Options)
    errors: str | None = None
    """If the user chose them."""
    offset: str | None = None
    """A column with the log of a known factor of each row's SD."""
    batch: str | None = None
    """The user's material, if no two labs share one. It is then the first of the days."""

    @classmethod
    def of(cls, table: pd.DataFrame, asked: Request) -> "RingTable":
        check_choice("errors", asked.errors or "t", ("normal", "t"))
        if asked.resolution is not None and asked.resolution != 0:
            check_positive("resolution", asked.resolution)
        options = Options(
            exclude=asked.exclude,
            exclude_rows=asked.exclude_rows,
            resolution=asked.resolution,
            limits=checked_limits(asked.limits),
        )
        names = str(asked.value), str(asked.lab), asked.material, (*listed(asked.day),)
        found = cls(table, *names, options, asked.errors)
        labs, materials = (
            Grouping.of(found.rows, found.lab),
            materials_of(found.rows, found.material),
        )
        if 1 < len(labs) < len(materials) and not materials.is_split_by(labs.codes):
            return replace(
                found, material=None, days=(materials.name, *found.days), batch=materials.name
            )
        return found

    @property
    def factors(self) -> list[str]:
        return [name for name in (self.lab, self.material, *self.days) if name is not None]

    @cached_property
    def mask(self) -> RowMask:
        """The rows that are complete, and not excluded."""
        table = take_columns(self.table, [self.value, *self.factors])
        cells, rows = self.options.get("exclude", []), self.options.get("exclude_rows", [])
        gaps, excluded = gap_reasons(table), excluded_reasons(table, self.factors, cells, rows)
        return RowMask.of(table, np.where(gaps == "", excluded, gaps))

    @property
    def rows(self) -> pd.DataFrame:
        return self.mask.rows

    @cached_property
    def recorded(self) -> tuple[Array, Array]:
        """Each row's value or limit, and its side."""
        return self._recorded(self.rows)

    def _recorded(self, rows: pd.DataFrame) -> tuple[Array, Array]:
        values, side = recorded(rows[self.value], self.options.get("limits"))
        plain = pd.DataFrame({self.value: values}, rows.index)
        return Expression(parse_sides(quoted(self.value))[1]).values(
            plain
        ), side  # or it is infinite

    @cached_property
    def _levels(self) -> tuple[list[str], list[str]]:
        labs = cells = Grouping.of(self.rows, self.lab)
        nesting, unreplicated = [self.lab], []
        for name in self.factors[1:]:
            parts = cells.split(Grouping.of(self.rows, name))
            if len(np.unique(parts.common(labs.codes)[parts.sizes > 1])) < min(2, len(labs)):
                unreplicated.append(name)
            elif len(parts) > len(cells):
                nesting.append(name)
            cells = parts
        return nesting, unreplicated

    @property
    def nesting(self) -> list[str]:
        return self._levels[0]

    @property
    def unreplicated(self) -> list[str]:
        """The factors within which fewer than two labs have replicates."""
        return self._levels[1]

    def round(self, asked: Request, logged: bool) -> Round:
        materials, whole = self._materials(self.rows, logged), None
        if self.options.get("exclude") or self.options.get("exclude_rows"):
            try:
                whole = self._materials(self.mask.table.dropna(), logged)
            except DataError:  # what was excluded is no number
                whole = None
        return Round(materials, whole, dict(self._targets(asked)))

    def _materials(self, rows: pd.DataFrame, logged: bool) -> Materials:
        (values, side), materials = self._recorded(rows), materials_of(rows, self.material)
        step, inner = (
            self.options.get("resolution"),
            [name for name in self.nesting if name in self.days],
        )
        steps = smallest_gaps(values, materials.codes) if step is None else np.full(len(rows), step)
        whole = Material(
            values, side, steps, nested(rows, [self.lab, *inner]), logged and values.min() > 0
        )
        return Materials.split(whole, materials, self.value, inner)

    def _targets(self, asked: Request) -> Iterator[tuple[Any, Target]]:
        materials, labs = materials_of(self.rows, self.material), Grouping.of(self.rows, self.lab)
        names = "assigned", "assigned_uncertainty", "sigma_pt"
        given = [_by_level(getattr(asked, name), materials.ids, name) for name in names]
        stated = self._stated(listed(asked.uncertainty))
        for k, material in enumerate(materials.ids.tolist()):
            own, (centre, error, sigma) = materials.codes == k, (each[k] for each in given)
            percent = (
                re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*", sigma)
                if isinstance(sigma, str)
                else None
            )
            figures = centre, error, float(percent[1]) if percent else sigma
            centre, error, sigma = (
                self._figure(*pair, own) for pair in zip(names, figures, strict=True)
            )
            if error < 0 or sigma <= 0:
                raise ArgumentError(
                    "sigma_pt must be positive, and assigned_uncertainty not negative."
                )
            by_lab = (
                None if stated is None else stated[own].groupby(labs.ids[labs.codes[own]]).mean()
            )
            sigmas = (np.nan, sigma / 100) if percent else (sigma, np.nan)
            yield material, Target(centre, error, *sigmas, by_lab)

    def _figure(self, option: str, given: Any, rows: Array) -> float:
        """A number, or the one that a column has in some rows."""
        if isinstance(given, str):
            column = take_columns(self.table, [given])[given][self.mask.used][rows]
            if len(found := np.unique(numbers(column.dropna()))) > 1:
                raise DataError(
                    f"{given} has several values for one material, so it cannot be {option}."
                )
            given = found[0] if len(found) else None
        if given is not None and not (isinstance(given, Real) and not np.isinf(float(given))):
            raise ArgumentError(
                f"{option} is a number, a column, or a dict by material, not {given!r}."
            )
        return np.nan if given is None else float(given)

    def _stated(self, names: list[str]) -> pd.DataFrame | None:
        """Each row's standard and expanded uncertainty."""
        if not names:
            return None
        if len(names) > 2 or not all(isinstance(name, str) for name in names):
            raise ArgumentError(
                "uncertainty names the column of standard uncertainties, or that and the column of "
                f"expanded ones, not {names}."
            )
        table = take_columns(self.table, names)[self.mask.used]
        standard, *expanded = (numbers(table[name]) for name in names)
        stated = pd.DataFrame({"u": standard, "U": expanded[0] if expanded else 2 * standard})
        if (wrong := (stated < 0).any(axis=1).to_numpy()).any():
            raise DataError(f"An uncertainty is negative in {rows_named(table.index[wrong])}.")
        return stated.where(stated > 0)


def unused_name(name: str, table: pd.DataFrame) -> str:
    names = (f"{name}_{k}" if k > 1 else name for k in count(1))
    return next(name for name in names if not places_of(name, table.columns))


def _check_replicates(wide: pd.DataFrame) -> None:
    values = wide.apply(pd.to_numeric, errors="coerce").astype(float)
    for first, second in combinations(values.columns[:20], 2):
        gaps = (values[first] - values[second]).dropna()
        if len(gaps) < 8:
            continue
        usual, level = gaps.median(), values[first].abs().median()
        if abs(usual) > max(5 * (gaps - usual).abs().median(), 0.1 * level):
            raise DataError(
                f"{first} and {second} differ by about {abs(usual):.3g} throughout, so they are "
                "not replicates. If each column is a material, say columns='materials' "
                "(--columns materials); or take one column at a time."
            )
