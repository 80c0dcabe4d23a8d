"""The layout of a published LMS table: WHO's, CDC's, or the one that ``lms_table`` gives."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, DataError, check_choice, listing
from heterofit.formula.encoders import TYPICAL
from heterofit.tables.columns import encode, numbers, rows_named
from heterofit.tables.frames import as_frame
from heterofit.tables.names import places_of
from heterofit.tables.reading import read_table

_PARAMETER = re.compile(r"(?i)([LMST])(\s*\(.*\))?")
_OURS = ("sd", "skew", "tails", "cut_off", "bcpe", "floor", "ceiling", "resolution", "zero_below")
_AXIS = re.compile(r"(?i)age|month|week|day|year|length|height")
_COUNTER = re.compile(r"(?i)|unnamed.*|index|column ?\d+")
SEX = re.compile(r"(?i)sex|gender")
_NEEDED = {"": "LMS", "bccg": "LMS", "bct": "LMST", "bcpe": "LMST", "shash": ["M", *_OURS[:3]]}


@dataclass(frozen=True, eq=False)
class PublishedTable:
    rows: pd.DataFrame
    """The groups' columns, the axis and the parameters, in the order of the axis."""
    axis: str
    groups: list[str]
    family: str
    """Empty for Cole and Green's formula as it stands."""

    @classmethod
    def of(
        cls, source: Any, age: str | None, by: Sequence[str], family: str | None
    ) -> "PublishedTable":
        table = _whole(source, by)
        named = {found[1].upper(): c for c in table if (found := _PARAMETER.fullmatch(c.strip()))}
        named |= {name: name for name in _OURS if name in table}
        if "L" in named:  # an age that is called t stands before it
            start = table.columns.get_loc(named["L"])
            named = {
                k: c for k, c in named.items() if k in "MS" or table.columns.get_loc(c) >= start
            }
        family = _family(named, family)
        if lacking := [name for name in _NEEDED[family] if name not in named]:
            raise DataError(
                f"The chart has no column {listing(lacking)}. Its columns are "
                f"{listing(table.columns, 15)}. For a chart without L, M and S, use its saved fit."
            )
        # CDC repeats the header above the girls' rows.
        table = table[table[named["M"]].astype(str).str.strip() != named["M"]].dropna(how="all")
        first = min(map(table.columns.get_loc, named.values()))
        keys = [name for name in table.columns[:first] if not _COUNTER.fullmatch(name)]
        others = [name for name in table if name not in named.values()]
        axis = _axis(table, keys, others, age)
        groups = _groups(table, axis, keys, others, by)
        used = [*_NEEDED[family], *(name for name in _OURS[5:] if name in named)]
        columns = {name: _labels(table[name]) for name in groups} | {axis: numbers(table[axis])}
        columns |= {name: numbers(table[named[name]]) for name in used}
        rows = pd.DataFrame(columns, table.index).sort_values(axis, kind="stable")
        chart = cls(rows, axis, groups, family)
        chart._check()
        return chart

    def _check(self) -> None:
        rows = self.rows
        sound = rows.notna().all(axis=1) & np.isfinite(rows.drop(columns=self.groups)).all(axis=1)
        positive = ["sd", "tails"] if self.family == "shash" else {"M", "S", "T"} & set(rows)
        if not (sound := sound & (rows[list(positive)] > 0).all(axis=1)).all():
            raise DataError(
                f"The chart has a gap in {rows_named(rows.index[~sound].sort_values())}, or one of "
                f"{listing(sorted(positive))} is not positive there."
            )
        for levels, own in self.panels():
            # One age may stand twice, as where lying length gives way to standing height.
            if (repeats := own[self.axis].duplicated()).sum() > 1 and repeats.mean() > 0.1:
                raise DataError(
                    f"The chart has several rows at {self.axis} {own[self.axis][repeats].iloc[0]:g}"
                    f"{''.join(f', {k} {v}' for k, v in levels.items())}. Name the column that "
                    "tells them apart with by= (--by)."
                )

    def panels(self) -> list[tuple[dict[str, Any], pd.DataFrame]]:
        """Each group's levels and rows."""
        if not self.groups:
            return [({}, self.rows)]
        parts = self.rows.groupby(self.groups, observed=True)
        return [(dict(zip(self.groups, levels, strict=True)), own) for levels, own in parts]


def _whole(source: Any, by: Sequence[str]) -> pd.DataFrame:
    """One table, also from one for each level."""
    files = (str, PathLike, pd.DataFrame)
    if isinstance(source, Mapping) and all(isinstance(own, files) for own in source.values()):
        if len(by) != 1:
            raise ArgumentError("With a table for each level, name their column, as by='sex'.")
        parts = [_whole(own, ()).assign(**{by[0]: level}) for level, own in source.items()]
        return pd.concat(parts, ignore_index=True)
    is_file = isinstance(source, str | PathLike) or hasattr(source, "read")
    table = read_table(source) if is_file else as_frame(source)
    table = table.reset_index() if any(table.index.names) else table
    return table.rename(columns=str)


def _family(named: Mapping[str, str], given: str | None) -> str:
    if given is not None:
        check_choice("family", given, ("bccg", "bct", "bcpe"))
        return given
    if "skew" in named and "tails" in named:
        return "shash"
    if "T" in named:
        return "bcpe" if "bcpe" in named else "bct"
    return "bccg" if "cut_off" in named else ""


def _axis(table: pd.DataFrame, keys: list[str], others: list[str], age: str | None) -> str:
    if age is not None and (places := places_of(age, others)):
        return others[places[0]]
    varying = [name for name in keys if table[name].nunique() > 1] or keys
    likely = [name for name in varying or others if _AXIS.search(name)] or varying[-1:]
    if not likely:
        raise DataError(f"The chart has no column of ages before L. It has {listing(others)}.")
    return max(likely, key=lambda name: table[name].nunique())


def _groups(
    table: pd.DataFrame, axis: str, keys: list[str], others: list[str], by: Sequence[str]
) -> list[str]:
    """Those that are asked for, the sex, and any others that the ages repeat under."""
    groups = [others[places[0]] for name in by if (places := places_of(name, others))]
    groups += [name for name in others if SEX.fullmatch(name)]
    for name in (name for name in keys if name != axis and not _AXIS.search(name)):
        varies = table[name].nunique() > 1 and table.duplicated([axis, *groups]).any()
        groups += [name] if varies and not table[name].eq(TYPICAL).any() else []
    return [*dict.fromkeys(groups)]


def _labels(column: pd.Series) -> pd.Series:
    """As numbers if all are, which a repeated header hides."""
    parsed = pd.to_numeric(column.astype(object), errors="coerce")
    codes, levels = encode(parsed if parsed.notna().all() else column)
    return pd.Series(pd.Categorical.from_codes(codes, levels), column.index)
