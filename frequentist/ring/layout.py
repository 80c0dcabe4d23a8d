"""How a ring test's table is laid out, and the nesting that its rows can support."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, count
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, DataError, check_choice
from heterofit.model_data import Grouping, RowMask
from heterofit.tables.columns import gap_reasons, numbers
from heterofit.tables.frames import as_frame, take_columns
from heterofit.tables.names import places_of
from heterofit.tables.stacking import stack
from heterofit.variance.model import Exclusions, as_exclusions, excluded_reasons, listed


class Options(TypedDict, total=False):
    """Those that go to every model."""

    exclude: Exclusions
    exclude_rows: list[str]
    resolution: float | None


@dataclass(frozen=True, eq=False)
class RingTable:
    table: pd.DataFrame
    """With a row for each measurement."""
    value: str
    lab: str
    material: str | None
    day: str | None = None
    options: Options = field(default_factory=Options)
    offset: str | None = None
    """A column with the log of a known factor of each row's SD."""
    stacking: str = ""
    """The code that made the table from the user's, if any."""

    @classmethod
    def of(
        cls,
        data: Any,
        value: str | Sequence[str],
        lab: str,
        material: str | None,
        day: str | None,
        columns: str,
        exclude: Any,
        exclude_rows: Any,
        resolution: float | None,
    ) -> "RingTable":
        check_choice("columns", columns, ("replicates", "materials"))
        table, values, rows = as_frame(data), listed(value), list(map(str, listed(exclude_rows)))
        names = [*values, lab, *(name for name in (material, day) if name is not None)]
        if not values or not all(isinstance(n, str) for n in names) or len(set(names)) < len(names):
            raise ArgumentError(
                f"value, lab, material and day each name a column of their own, not {names}."
            )
        take_columns(table, names)
        measured, stacking = values[0], ""
        if len(values) > 1:
            measured, source = (unused_name(n, table) for n in ("value", columns.removesuffix("s")))
            if columns == "replicates":
                _check_replicates(take_columns(table, values))
            elif material is not None:
                raise ArgumentError("The materials are the value columns, so leave material out.")
            material, whole = (
                source if columns == "materials" else material,
                set(map(str, table.index)),
            )
            rows = [c for r in rows for c in ([f"{r}:{v}" for v in values] if r in whole else [r])]
            table = stack(table, values, measured, source)
            stacking = f"table = heterofit.stack(table, {values!r}, {measured!r}, {source!r})"
        options = Options(exclude=as_exclusions(exclude), exclude_rows=rows, resolution=resolution)
        return cls(table, measured, lab, material, day, options, stacking=stacking)

    @property
    def factors(self) -> list[str]:
        return [name for name in (self.lab, self.material, self.day) if name is not None]

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Those that are complete, and not excluded."""
        table = take_columns(self.table, [self.value, *self.factors])
        cells, rows = self.options.get("exclude", []), self.options.get("exclude_rows", [])
        gaps, excluded = gap_reasons(table), excluded_reasons(table, self.factors, cells, rows)
        return RowMask.of(table, np.where(gaps == "", excluded, gaps)).rows

    @cached_property
    def means(self) -> np.ndarray:
        """Of each material."""
        values = numbers(self.rows[self.value])
        return Grouping.of(self.rows, self.material).mean(values) if self.material else values[:1]

    @cached_property
    def _levels(self) -> tuple[list[str], list[str]]:
        labs = cells = Grouping.of(self.rows, self.lab)
        nested, unreplicated = [self.lab], []
        for name in self.factors[1:]:
            parts = cells.split(Grouping.of(self.rows, name))
            if len(np.unique(parts.common(labs.codes)[parts.sizes > 1])) < 2:
                unreplicated.append(name)
            elif len(parts) > len(cells):
                nested.append(name)
            cells = parts
        return nested, unreplicated

    @property
    def nesting(self) -> list[str]:
        return self._levels[0]

    @property
    def unreplicated(self) -> list[str]:
        """The factors within which fewer than two labs have replicates."""
        return self._levels[1]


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
