"""A chart that someone has published as a table: it scores, draws, and tests a sample."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, DataError, RowsError, listed, listing
from heterofit.findings import warn
from heterofit.formula.expressions import Expression
from heterofit.formula.units import Units
from heterofit.growth import recording, wording
from heterofit.growth.lms.distributions import FAMILIES
from heterofit.growth.lms.formula import ColeGreen, Restricted
from heterofit.growth.lms.published_table import SEX, PublishedTable
from heterofit.growth.points import read_what_can_be
from heterofit.growth.predictor import CENTILES, finite_numbers, probabilities
from heterofit.growth.recording import Recording
from heterofit.models import Face
from heterofit.numerics.arrays import Array, special
from heterofit.tables.columns import match, numbers, rows_named
from heterofit.tables.frames import as_frame, take_columns
from heterofit.tables.names import places_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from heterofit.reporting.report import Check

_SEXES = {
    **dict.fromkeys(("1", "m", "male", "males", "boy", "boys", "man", "men"), "male"),
    **dict.fromkeys(("2", "f", "female", "females", "girl", "girls", "woman", "women"), "female"),
}
"""WHO and CDC both code them so."""


class _Rows(NamedTuple):
    """Those that can be used."""

    x: Array
    panel: Array
    y: Array | None
    ends: Array | None


def read_chart(
    source: Any,
    value: str,
    age: str | None = None,
    by: str | Sequence[str] | None = None,
    *,
    restricted: bool = False,
    family: str | None = None,
) -> "PublishedChart":
    """Read a table of L, M and S, as WHO and CDC publish them or as ``lms_table`` gives it.

    Parameters
    ----------
    source : path or DataFrame, or a dict of those by level
        The ages stand before L, and any groups too. WHO has a file for each sex: give
        ``{"male": ..., "female": ...}`` and ``by="sex"``.
    value : str
        The column of measurements in the tables that you will score.
    age : str, optional
        Their column of ages, in the chart's units. By default it has the name of the chart's.
    by : str or list of str, optional
        Likewise for the groups. The sexes may be 1 and 2, or words such as "boy" and "F".
    restricted : bool
        Whether to follow WHO's rule for weights: beyond 3 SD, each is as wide as that from 2 to 3.
    family : {'bccg', 'bct', 'bcpe'}, optional
        By default the usual formula is used, or with a column T the Box-Cox t.

    Returns
    -------
    PublishedChart

    Examples
    --------
    >>> table = {"Month": [0, 12], "L": [1, 1], "M": [50, 75], "S": [0.04, 0.04]}
    >>> chart = heterofit.read_chart(table, value="height")
    >>> chart.zscores({"Month": [6], "height": [67.5]}).round(1).tolist()
    [2.0]
    """
    groups = listed(by)
    if not all(isinstance(name, str) for name in (value, age or "", *groups)):
        raise ArgumentError(f"value, age and by name columns, not {[value, age, by]}.")
    table = PublishedTable.of(source, age, groups, family)
    if table.family == "bct" and family is None:
        warn([wording.tails_taken_as_t()])
    # A name that the chart lacks is the user's for its next group.
    own = (name for name in groups if not places_of(name, table.groups))
    names = [next(own, name) if not places_of(name, groups) else name for name in table.groups]
    if unused := list(own):
        raise ArgumentError(f"The chart has no groups for {listing(unused)}. Leave by out.")
    return PublishedChart(table, value, age, tuple(names), bool(restricted))


@dataclass(frozen=True, eq=False, repr=False)
class PublishedChart(Face):
    """L, M and S run straight between the table's ages. Beyond those, a row gets no result."""

    _table: PublishedTable
    _value: str
    _age: str | None
    _by: tuple[str, ...]
    _restricted: bool

    def __repr__(self) -> str:
        table, ages = self._table, self._table.rows[self._table.axis]
        along = ", ".join([f"{table.axis} {ages.min():g} to {ages.max():g}", *table.groups])
        return f"<PublishedChart of {self._value} by {along}>"

    def zscores(self, new: Any) -> pd.Series:
        """Each measurement's centile as a normal deviate.

        Parameters
        ----------
        new : DataFrame or dict

        Returns
        -------
        Series

        Examples
        --------
        >>> chart.zscores({"Month": [0], "height": [48]}).round(1).tolist()
        [-1.0]
        """
        rows, full = self._read(new, response=True)
        return full(self._scores(rows))[0].rename("z")

    def centiles(self, new: Any, probs: Sequence[float] = CENTILES) -> pd.DataFrame:
        """The centiles for each row, a column for each probability.

        Parameters
        ----------
        new : DataFrame or dict
        probs : list of float

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> chart.centiles({"Month": [12]}, [0.5]).iloc[0].tolist()
        [75.0]
        """
        probs = probabilities(probs)
        return self.from_zscores(new, special.ndtri(probs).tolist()).set_axis(probs, axis=1)

    def from_zscores(self, new: Any, z: float | Sequence[float]) -> pd.DataFrame:
        """The measurements that have these z-scores, a column for each.

        Parameters
        ----------
        new : DataFrame or dict
        z : float or list of float

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> chart.from_zscores({"Month": [0]}, -2).round(1).iloc[0].tolist()
        [46.0]
        """
        zs, (rows, full) = finite_numbers("z", z), self._read(new, response=False)
        return full(self._values(rows.x, rows.panel, zs)).set_axis(zs, axis=1)

    def check(self, sample: Any, subject: str | None = None) -> "Check":
        """Does a sample follow the chart? Its z-scores should be standard normal at every age.

        Parameters
        ----------
        sample : DataFrame
        subject : str, optional
            Who was measured, if some were measured more than once.

        Returns
        -------
        Check
            Whether it ``passed``, a ``sentence``, and a ``table`` of the z-scores' mean, SD and
            tails with 95% intervals.

        Examples
        --------
        >>> chart.check({"Month": [0] * 30, "height": range(50, 80)}).passed
        False
        """
        from heterofit.growth import adequacy

        sample = as_frame(sample)
        rows, full = self._read(sample, response=True)
        used, owners = full(rows.x)[0].notna().to_numpy(), np.arange(len(rows.x))
        if subject is not None:
            ids = take_columns(sample, [subject])[subject][used]
            owners = np.where(ids.isna(), len(ids) + owners, pd.factorize(ids)[0])
        scores = adequacy.Scores(self._scores(rows, True), rows.x, owners, np.ones(len(owners)))
        titles = [levels for levels, _ in self._table.panels()]
        groups: dict[tuple[str, object], Array] = {
            (", ".join(levels), ", ".join(map(str, levels.values()))): rows.panel == k
            for k, levels in enumerate(titles)
            if titles[1:] and (rows.panel == k).any()
        }
        return adequacy.sample_check(scores, self._table.axis, groups)

    def chart(
        self,
        probs: Sequence[float] = CENTILES,
        *,
        visits: Any = None,
        subject: str | None = None,
        z: Sequence[float] | None = None,
        log: bool = False,
        xlim: tuple[float, float] | None = None,
        ylim: tuple[float, float] | None = None,
    ) -> "Figure":
        """The chart, with a panel for each group.

        Parameters
        ----------
        probs : list of float
            The centiles, as probabilities.
        visits : DataFrame or dict, optional
            One child's measurements, to draw on it.
        subject : str, optional
            The column that tells several children's apart.
        z : list of float, optional
            SD lines, such as ``[-2, 0, 2]``, in place of the centiles.
        log : bool
            Whether the measurement's axis is logarithmic.
        xlim, ylim : pair, optional
            The axes' limits.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = chart.chart(z=[-2, 0, 2], visits={"Month": [1, 6], "height": [53, 61]})
        """
        from heterofit.growth.drawing import Pane, Style, courses, draw

        style, axis, panes = Style.of(probs, z, log, xlim, ylim), self._table.axis, []
        rows, ids = _Rows(none := np.zeros(0), none, none, None), None
        if visits is not None:
            rows, full = self._read(visits := as_frame(visits), response=True)
            if subject is not None:
                ids = take_columns(visits, [subject])[subject][full(rows.x)[0].notna().to_numpy()]
        assert rows.y is not None
        for k, (levels, own) in enumerate(self._table.panels()):
            x = np.union1d(own[axis], np.linspace(own[axis].min(), own[axis].max(), 200))
            here, curves = rows.panel == k, (x, self._values(x, np.full(len(x), k), style.zs))
            drawn = courses(rows.x[here], rows.y[here], None if ids is None else ids[here])
            title = ", ".join(f"{name} {level}" for name, level in levels.items())
            panes.append(Pane(title, visits=drawn, curves=curves))
        return draw(style.title.format(self._value), axis, self._value, panes, style)

    @property
    def _recording(self) -> Recording:
        rows = self._table.rows
        ends = rows.iloc[0].get("floor", -np.inf), rows.iloc[0].get("ceiling", np.inf)
        any_sign = self._table.family == "shash" or (
            not self._table.family and rows["L"].eq(1).all()
        )
        plain = Recording(Expression(ast.Name(self._value)), Units(self._value))
        return replace(
            plain,
            positive="" if any_sign else self._table.family or "Box-Cox",
            limits=[end if np.isfinite(end) else None for end in ends]
            if np.isfinite(ends).any()
            else None,
            step=rows.iloc[0].get("resolution", 0.0),
            bounds=ends,
            zero=rows.iloc[0].get("zero_below", 0.0),
        )

    def _age_column(self, frame: pd.DataFrame) -> str:
        axis, ages = self._table.axis, self._table.rows[self._table.axis]
        if self._age is not None or places_of(axis, frame.columns):
            return self._age or axis
        if not (places := places_of("age", frame.columns)):
            raise DataError(
                f"The chart runs along {axis}, which the table lacks. Name its own column for that "
                f"with age= (--age). It has {listing(frame.columns, 15)}."
            )
        name = str(frame.columns[places[0]])
        warn([wording.age_taken_as(name, axis, ages.min(), ages.max())])
        return name

    def _read(self, new: Any, response: bool) -> tuple[_Rows, Any]:
        """And a function that makes a table of results for those, with gaps for the rest."""
        frame, panels = as_frame(new), self._table.panels()
        age = self._age_column(frame)
        by = [name for name in self._by if panels[1:] or places_of(name, frame.columns)]
        table = take_columns(frame, dict.fromkeys([age, *by, *[self._value] * response]))

        def read(rows: pd.DataFrame) -> _Rows:
            x, panel = numbers(rows[age]), self._panel_of(rows, by)
            low, high = np.array([own[self._table.axis].iloc[[0, -1]] for _, own in panels])[
                panel
            ].T
            if (beyond := (x < low) | (x > high)).any():
                raise RowsError(
                    f"{age} is {x[beyond][0]:g} in {rows_named(rows.index[beyond][:1])}, and the "
                    f"chart runs from {low[beyond][0]:g} to {high[beyond][0]:g}.",
                    beyond,
                )
            return _Rows(x, panel, *(self._recording.read(rows) if response else (None, None)))

        rows, used, found = read_what_can_be(table, read)
        warn(found)

        def full(values: Array) -> pd.DataFrame:
            whole = np.full((len(used), *values.shape[1:]), np.nan)
            whole[used] = values
            return pd.DataFrame(whole, table.index)

        return rows, full

    def _panel_of(self, rows: pd.DataFrame, by: list[str]) -> Array:
        panels, found = self._table.panels(), np.full(len(rows), -1)
        for k, (levels, _) in enumerate(panels):
            fits = [np.ones(len(rows), dtype=bool)]
            for name, (theirs, level) in zip(self._by, levels.items(), strict=True):
                if name in by:
                    fits.append(_is(rows[name], level, self._are_sexes(theirs)))
            found[np.all(fits, axis=0)] = k
        if (strange := found < 0).any():
            known = (", ".join(map(str, levels.values())) for levels, _ in panels)
            raise RowsError(
                f"{rows_named(rows.index[strange][:1]).capitalize()} has {listing(by)} "
                f"{listing(rows[by][strange].iloc[0])}, and the chart has only {'; '.join(known)}.",
                strange,
            )
        return found

    def _are_sexes(self, group: str) -> bool:
        levels = self._table.rows[group].cat.categories
        return bool(SEX.fullmatch(group)) and all(str(own).lower() in _SEXES for own in levels)

    def _distribution(self, x: Array, panel: Array) -> Any:
        table = self._table
        names = ["M", "sd", "skew", "tails"] if table.family == "shash" else ["M", "S", "L", "T"]
        values = np.ones((4, 1, len(x)))
        for k, (_, own) in enumerate(table.panels()):
            for j, name in enumerate(name for name in names if name in own):
                values[j, 0, panel == k] = np.interp(x[panel == k], own[table.axis], own[name])
        found = FAMILIES[table.family](*values) if table.family else ColeGreen(*values[[2, 0, 1]])
        return Restricted(found) if self._restricted else found

    def _scores(self, rows: _Rows, spread: bool = False) -> Array:
        assert rows.y is not None
        return recording.zscores(self._distribution(rows.x, rows.panel), rows.y, rows.ends, spread)[
            0
        ]

    def _values(self, x: Array, panel: Array, zs: Sequence[float]) -> Array:
        found, written = self._distribution(x, panel), self._recording
        return written.shown(np.column_stack([found.at(z)[0] for z in zs]), written.units)


def _is(column: pd.Series, level: Any, sex: bool) -> Array:
    """Which rows have that level. Codes for the sexes other than 1 and 2 are not guessed at."""
    same = match(column, pd.Index([level])) == 0
    if not sex:
        return same
    if (match(column, pd.Index([0])) == 0).any():
        raise DataError(
            f"{column.name} is coded with 0, so 1 may not be male, as it is in the chart. Write "
            "'male' and 'female' in its place."
        )
    words = column.astype(str).str.strip().str.lower().str.removesuffix(".0")
    return same | (words.map(_SEXES) == _SEXES[str(level).lower()]).to_numpy()
