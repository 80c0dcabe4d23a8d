"""What a report is made of. Text, HTML and the workbook all take their figures from these."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from heterofit.numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_DECIMALS = 8
"""A number that needs more is written with an exponent."""


@dataclass(frozen=True)
class Display:
    """How the user wants the results shown."""

    title: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    """By column."""
    centiles: tuple[float, ...] | None = None

    def unit(self, column: str | None, form: str = " {}") -> str:
        """In a form such as ' ({})', or nothing if the column has none."""
        return form.format(self.units[column]) if column and column in self.units else ""


def decimals_for(sizes: Any, digits: int = 2) -> Array:
    """The decimal places that give some sizes, such as errors, that many digits. NaN if none do."""
    with np.errstate(all="ignore"):
        places = digits - 1 - np.floor(np.log10(np.abs(np.asarray(sizes, dtype=float))))
    return np.where(np.isfinite(places), np.maximum(places, 0), np.nan)


def cell_text(value: Any, decimals: float = np.nan) -> str:
    """With three digits, unless told how many decimals."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or value is pd.NA or value != value:
        return "-"
    if not isinstance(value, float | np.floating) or np.isinf(value):
        return str(value)
    places = places_of_cell(float(value), decimals)
    if places > MOST_DECIMALS or abs(float(value)) >= 1e15:
        return f"{value:.{max(digits_of_cell(float(value), places), 1) - 1}e}"
    return f"{round(float(value), places) + 0.0:.{places}f}"


def places_of_cell(value: float, decimals: float) -> int:
    return int(np.nan_to_num(decimals_for(value, 3)) if np.isnan(decimals) else decimals)


def digits_of_cell(value: float, places: int) -> int:
    return min(int(places + 1 + np.floor(np.log10(abs(value)))), 6) if value else 1


@dataclass(frozen=True, eq=False)
class Table:
    title: str
    frame: pd.DataFrame
    """With real numbers, unrounded."""
    note: str = ""
    decimals: Any = np.nan
    """For every cell, or by row or column. NaN stands for three digits."""
    marks: pd.DataFrame | None = None
    """What follows each figure, such as a star."""
    sheet: str = ""
    """Its name in the workbook, if it belongs there."""
    on_page: bool = True

    @property
    def places(self) -> Array:
        return np.broadcast_to(np.asarray(self.decimals, dtype=float), self.frame.shape)

    def shown(self, most: int) -> pd.DataFrame:
        """The first rows, as text."""
        frame = self.frame.head(most)
        rows = zip(frame.astype(object).to_numpy(), self.places, strict=False)
        cells = [list(map(cell_text, values, places)) for values, places in rows]
        found = pd.DataFrame(cells, frame.index, frame.columns, dtype=object)
        return found if self.marks is None else found + self.marks.head(most).to_numpy()


def by_error(table: pd.DataFrame) -> Array:
    """For each row of a table of intervals, the decimals that its uncertainty supports."""
    return decimals_for((table["upper"] - table["lower"]) / 4)[:, None]


def across_clusters(
    title: str, table: pd.DataFrame, note: str, further: Mapping[str, Any] | None = None
) -> Table:
    """From a table of intervals whose last level is the cluster: each estimate with its error.

    An estimate on its bound has an interval, but no error that means anything.
    """
    count = len(columns := table.index.unique(-1).rename(None))
    rows, decimals = table.index[::count].droplevel(-1), by_error(table)[:, 0]
    telling = table["se"].where(table["se"] > (table["upper"] - table["lower"]) / 100)
    errors = [f" ({cell_text(se, n)})" for se, n in zip(telling, decimals, strict=True)]
    frame, places, marks = (
        pd.DataFrame(np.reshape(np.asarray(own), (-1, count)), rows, columns).assign(
            **dict.fromkeys(further or (), blank)
        )
        for own, blank in ((table["estimate"], 0), (decimals, 0), (errors, ""))
    )
    return Table(title, frame.assign(**further or {}), note, places.to_numpy(), marks)


class Picture(NamedTuple):
    name: str
    """Of a plot, and of its file."""
    caption: str


@dataclass(frozen=True, eq=False)
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    """Those that are a ``Point`` make a list."""
    tables: Sequence[Table] = ()
    figures: Sequence[Picture] = ()
    listings: Sequence[tuple[str, str]] = ()
    """Code or commands, each after any words that introduce it."""


@dataclass(frozen=True, eq=False)
class Headline:
    """A result's part of the first screen."""

    title: str
    answer: Sequence[str]
    picture: Callable[[], "Figure"]
    """Small enough to be read on a telephone."""
    caption: str
    grid: Table
    """What stands for the picture in a terminal."""
