"""The answer scale: which answers there are, and in what order."""

import math
import numbers
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from heterofit import limits
from heterofit.errors import ArgumentError, DataError, listing
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import is_text, rows_named
from heterofit.tables.names import skeleton
from heterofit.tables.values import NUMERIC_GAPS


def _key(answer: Any) -> Any:
    """Answers that differ only in case, spacing or number type are the same answer."""
    if isinstance(answer, bool | np.bool_):
        return str(answer).casefold()
    text = " ".join(unicodedata.normalize("NFKC", str(answer)).split())
    try:
        value = float(answer if isinstance(answer, numbers.Real) else text)
    except ValueError:
        return text.casefold()
    return text.casefold() if not math.isfinite(value) else int(value) if value % 1 == 0 else value


@dataclass(frozen=True)
class Scale:
    levels: list[Any]
    """Every answer in order, under the user's labels, whether anyone gave it or not."""
    declared: bool

    @classmethod
    def of(cls, columns: list[pd.Series], levels: Sequence[Any] | None) -> "Scale":
        if levels is not None:
            return cls(_checked(levels), True)
        for column in columns:
            given = column.dropna().unique()  # spellings of one answer count once
            count = len(given) if len(given) > 1000 else len(set(map(_key, given)))
            limits.CATEGORIES.check(count, f"Column {column.name!r}")
        ordered = [c for c in columns if getattr(c.dtype, "ordered", False)]
        if ordered:
            return cls(_checked(_common_order(ordered)), True)
        found = {_key(answer): answer for c in reversed(columns) for answer in c.dropna().unique()}
        if set(found) <= {"false", "true"}:
            return cls([False, True], True)
        if any(isinstance(key, str) for key in found):
            labels = sorted(str(answer).strip() for answer in found.values())
            raise DataError(
                "The answers are text, so their order is not known: "
                f"{listing(map(repr, labels), 30)}. Give it from lowest to highest, as "
                f"levels={labels!r} rearranged (--levels on the command line). Leave a cell "
                "empty where there is no answer."
            )
        values = sorted(found)
        limits.CATEGORIES.check(len(values), "The table")
        if len(values) > 1 and all(isinstance(value, int) for value in values):
            step = math.gcd(*np.diff(values).tolist())
            if values[-1] - values[0] <= step * min(limits.CATEGORIES.most - 1, 2 * len(values)):
                values = list(range(values[0], values[-1] + 1, step))
        return cls(values, False)

    def positions(self, column: pd.Series) -> Array:
        """Each answer's place among the levels, or -1 for a gap."""
        codes, found = pd.factorize(column)
        places = {_key(level): place for place, level in enumerate(self.levels)}
        bare = [skeleton(level) for level in self.levels]
        for code, answer in enumerate(found.tolist()):
            if _key(answer) not in places and bare.count(skeleton(answer)) == 1:  # 'Agree.'
                places[_key(answer)] = bare.index(skeleton(answer))
            if _key(answer) not in places:
                raise DataError(
                    f"Column {column.name!r} has the answer {answer!r} in "
                    f"{rows_named(column.index[codes == code])}, which is not among the levels "
                    f"{listing(map(repr, self.levels), 30)}. Add it, empty those cells, or read "
                    "the file with missing= (--missing)."
                )
        return np.array([*(places[_key(answer)] for answer in found), -1], dtype=np.int8)[codes]

    def doubts(self, counts: Array, items: pd.Index) -> list[str]:
        """Given counts by item and level: refuse mixed scales, and name what nobody chose."""
        notes, totals = [], counts.sum(axis=0)
        if unchosen := [self.levels[k] for k in np.flatnonzero(totals == 0)]:
            notes.append(
                f"Nobody chose {listing(map(repr, unchosen))}. The scale keeps its place for it, "
                "but it gets probability zero and no cutpoint."
            )
        if self.declared:
            return notes
        given = np.array(self.levels, dtype=float)[totals > 0]
        gaps = np.diff(given)
        for end in (0, -1):
            if len(gaps) > 1 and gaps[end] >= 3 * np.median(np.delete(gaps, end)):
                notes.append(
                    f"The answer {given[end]:g} is far from the others. If it is a code for "
                    "'no answer', empty those cells."
                )
        for item, own in zip(items, counts, strict=True):
            others, used = totals - own, np.flatnonzero(own)
            for edge, beyond in ((used[0], others[: used[0]]), (used[-1], others[used[-1] + 1 :])):
                share = beyond.sum() / max(others.sum(), 1)
                # Answers that pile up at an edge and then stop dead mark the end of a scale.
                if own[edge] >= max(10, 0.05 * own.sum()) and share >= max(0.05, 10 / own.sum()):
                    raise DataError(
                        f"Item {item} runs from {self.levels[used[0]]} to {self.levels[used[-1]]} "
                        f"and the others from {given[0]:g} to {given[-1]:g}, but all items must "
                        "share one scale. Fit them apart; or, if they do share it, give levels."
                    )
        return notes


def without_markers(table: pd.DataFrame, columns: list[str], levels: Any) -> pd.DataFrame:
    """Make gaps of 'NA' and its kin among the answers, unless they are declared levels."""
    markers = NUMERIC_GAPS - {_key(level) for level in (() if levels is None else _checked(levels))}
    cleaned = {}
    for name in columns:
        if is_text(table[name]) and table[name].nunique() <= 10 * limits.CATEGORIES.most:
            found = [answer for answer in table[name].dropna().unique() if _key(answer) in markers]
            cleaned[name] = table[name].mask(table[name].isin(found))
    return table.assign(**cleaned)


def _checked(levels: Any) -> list[Any]:
    if isinstance(levels, str | set) or not hasattr(levels, "__iter__"):
        raise ArgumentError("levels must be a list of the answers, from lowest to highest.")
    levels = [level.item() if isinstance(level, np.generic) else level for level in levels]
    limits.CATEGORIES.check(len(levels), "levels")
    if len({_key(level) for level in levels}) < max(2, len(levels)):
        raise ArgumentError(f"levels must list at least two answers, each once: {levels!r}.")
    return levels


def _common_order(columns: list[pd.Series]) -> list[Any]:
    longest = max(columns, key=lambda column: len(column.cat.categories))
    keys = [skeleton(_key(level)) for level in longest.cat.categories]
    for column in columns:
        own = [skeleton(_key(level)) for level in column.cat.categories]
        if own != keys:
            raise DataError(
                f"Items {column.name} ({listing(column.cat.categories)}) and {longest.name} "
                f"({listing(longest.cat.categories)}) are on different scales. Fit them apart; "
                "or, if they do share one, give levels."
            )
    return list(longest.cat.categories)
