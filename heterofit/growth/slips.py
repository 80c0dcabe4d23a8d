"""Values that are too far from the rest to be of them: typing slips, and codes for no value.

The search leans on no family. A robust curve gives each value a distance, and a slip must lie
beyond a gap that the tail of the other distances, however heavy, would seldom leave.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from heterofit.growth.chart_grid import FEWEST_ROWS
from heterofit.growth.wording import Slip
from heterofit.numerics.arrays import Array, special
from heterofit.tables.columns import is_factor, numbers_or_gaps

_CODE = re.compile(r"-?(9+[6-9]|77+|88+|9+\.9+)|-[1789]")
_CHANCE, _CHANCE_IF_EXPLAINED, _FEW_ROWS = 0.004, 0.04, 500
"""The second falls in a larger sample, where a power of ten explains more rows by chance."""
_FACTORS = {10.0: "ten", 100.0: "a hundred", 1000.0: "a thousand"}
_LONE, _MOST_SLIPS = 0.002, 0.02
"""Shares of the rows."""
_FITTED_ROWS = 5000


class _Design(NamedTuple):
    x: Array
    groups: Array
    """Each has a curve of its own."""
    columns: Array
    factors: list[Array]
    """Codes, whose levels only shift the curves."""


class _Curve(NamedTuple):
    """By row: the median, and about the SD."""

    median: Array
    spread: Array


def find(
    rows: pd.DataFrame,
    value: str,
    age: str | None,
    by: Sequence[str],
    others: Sequence[str],
    site: str | None,
) -> dict[int, Slip]:
    """By position among the rows. ``others`` are further columns on which the value depends."""
    found = dict[int, Slip]()
    if len(rows) < FEWEST_ROWS or value not in rows:
        return found
    numeric = [name for name in others if not is_factor(rows[name])]
    y, sound = numbers_or_gaps(rows[value]), np.ones(len(rows), dtype=bool)
    for name in filter(None, [age, *numeric]):
        x = numbers_or_gaps(rows[name])
        for k, cause in _of_covariate(x):
            found.setdefault(k, Slip(name, rows.index[k], x[k], None, cause))
    sound[list(found)] = False
    coded = _codes(y) & sound
    found |= {k: Slip(value, rows.index[k], y[k], None, "code") for k in _places(coded)}
    if len(kept := np.flatnonzero(sound & ~coded & np.isfinite(y))) < FEWEST_ROWS:
        return found
    among = rows.iloc[kept]
    x = numbers_or_gaps(among[age]) if age else np.zeros(len(kept))
    groups = among.groupby(list(by), observed=True).ngroup().to_numpy() if by else 0 * kept
    columns = np.column_stack(
        [x[:, None][:, :0], *(numbers_or_gaps(among[name]) for name in numeric)]
    )
    labelled = [name for name in (*others, site) if name and name not in numeric]
    factors = [pd.factorize(among[name])[0] for name in labelled]
    for k, expected, cause in _of_values(y[kept], _Design(x, groups, columns, factors)):
        found[kept[k]] = Slip(value, among.index[k], y[kept[k]], expected, cause)
    return dict(sorted(found.items()))


def _places(marked: Array) -> list[int]:
    return np.flatnonzero(marked).tolist()


def _codes(values: Array) -> Array:
    """Marks those such as -99 or 999, if they stand apart at one end."""
    marked, finite = np.zeros(len(values), dtype=bool), values[np.isfinite(values)]
    if len(distinct := np.unique(finite)) < 5:
        return marked
    median = np.median(finite)
    for sign in (-1, 1):
        for code, beside in itertools.pairwise(distinct[::-sign][:4]):
            if not _CODE.fullmatch(f"{code:.10g}") or sign * (code - median) <= 0:
                break
            # Among many distinct values, a lone negative one is not -1 or -9 by chance.
            alone = code < 0 <= beside and len(distinct) > min(60, len(finite) / 2)
            if alone or sign * (code - beside) > max(sign * (beside - median), 1):
                marked |= sign * values >= sign * code
    return marked


def _of_covariate(x: Array) -> Iterator[tuple[int, str]]:
    coded = _codes(x)
    yield from ((k, "code") for k in _places(coded))
    own = np.flatnonzero(~coded & np.isfinite(x))
    if len(own) < FEWEST_ROWS or len(np.unique(x[own])) < 5:
        return
    for sign in (-1, 1):
        distances = sign * (x[own] - np.median(x[own]))
        beyond = _beyond_a_gap(distances, max(2, len(own) // 200), np.zeros(len(own), dtype=bool))
        yield from ((k, "far") for k in own[beyond])


def _of_values(y: Array, design: _Design) -> Iterator[tuple[int, float, str]]:
    """Each one's place, the value expected there, and the likely cause."""
    low = y <= 0
    lone = _are_lone(y[low], y[~low])
    logged = lone or y.min() >= 0
    # A pile at either end would only mislead the curve.
    inner = (y > y.min()) & (y < y.max()) & ~(low & logged)
    if inner.sum() < FEWEST_ROWS - 2:
        return
    with np.errstate(all="ignore"):
        scaled = np.log(y) if logged else y
    curve = _robust_curve(scaled, design, inner)
    expected = np.exp(curve.median) if logged else curve.median
    if logged and low.any() and (lone or _zeros_are_codes(y, curve)):
        yield from ((k, expected[k], "zero") for k in _places(low))
    own = np.flatnonzero(~low) if logged else np.arange(len(y))
    errors, spread = (scaled - curve.median)[own], curve.spread[own]
    powers = np.round(errors / np.log(10)).clip(-3, 3) * logged
    mended = np.abs(errors - powers * np.log(10)) / spread
    explained = (powers != 0) & (mended < 3) & (np.abs(errors) > 5 * spread)
    # Too small shows best on the log scale. For too large, that would hide much, and the plain
    # scale would find gaps in any heavy tail; so it is the square root.
    upper = 2 * np.expm1(errors.clip(max=50) / 2) if logged else errors
    for distances in (upper / spread, -errors / spread):
        for k in _beyond_a_gap(distances, max(3, int(_MOST_SLIPS * len(own))), explained):
            size = "large" if powers[k] > 0 else "small"
            cause = f"{_FACTORS[10 ** abs(powers[k])]} times too {size}" if explained[k] else "far"
            yield own[k], expected[own[k]], cause


def _are_lone(low: Array, positive: Array) -> bool:
    """Whether a few values of zero or less stand among what is otherwise a positive quantity."""
    if not 0 < len(low) <= max(1, _LONE * len(positive)):
        return False
    if low.any():  # a symmetric measurement may well cross zero
        first, median, last = np.quantile(positive, [0.02, 0.5, 0.98])
        return bool(last - median > 1.5 * (median - first) or positive.min() > median / 3)
    return not (np.array_equal(positive, positive.round()) and positive.min() <= 5)


def _zeros_are_codes(y: Array, curve: _Curve) -> bool:
    """If they stand apart, and are far more than a detection limit there would account for."""
    least, quartile = np.quantile(y[y > 0], [0, 0.25])
    below = special.ndtr((np.log(least) - curve.median) / curve.spread).sum()
    zeros = np.sum(y == 0)
    return bool(least > max(quartile - least, 1) and below < 3 + zeros / 10 and zeros < len(y) / 10)


def _beyond_a_gap(distances: Array, most: int, explained: Array) -> Array:
    """The places of the largest few, if a Pareto tail fitted to the next would not reach them."""
    count = int(np.clip(len(distances) // 8, 4, 40))
    order = np.argsort(-distances)[: most + count + 1]
    logs = np.log(distances[order][distances[order] > 0])
    lenient = _CHANCE_IF_EXPLAINED * min(1, _FEW_ROWS / len(distances))
    for k in range(len(logs) - count - 1, 0, -1):
        if (gap := logs[k - 1] - logs[k]) < np.log(2):
            continue
        index = max(np.mean(logs[k : k + count] - logs[k + count]), 0.1)  # Hill's estimate
        limit = max(lenient, _CHANCE) if explained[order[:k]].all() else _CHANCE
        if (1 + k * gap / (count * index)) ** -count < limit / k**2:
            return order[:k]
    return order[:0]


def _robust_curve(y: Array, design: _Design, fitted: Array) -> _Curve:
    """Broken lines in each group, by least absolute deviations."""
    if design.factors:
        errors = pd.Series(y - _robust_curve(y, design._replace(factors=[]), fitted).median)
        own = errors.where(fitted).groupby(design.factors[0])
        shifts = own.transform("median").where(own.transform("count") >= 5, 0.0).to_numpy()
        curve = _robust_curve(y - shifts, design._replace(factors=design.factors[1:]), fitted)
        return curve._replace(median=curve.median + shifts)
    (x, groups, columns, _), median, spread = design, np.empty(len(y)), np.empty(len(y))
    columns = (columns - columns.mean(axis=0)) / (columns.std(axis=0) + 1e-300)
    for group in np.unique(groups):
        own = np.flatnonzero(groups == group)
        if len(used := own[fitted[own]]) < 10:  # too few to judge
            median[own], spread[own] = np.nan_to_num(y[own], neginf=0.0), np.inf
            continue
        used = used[np.lexsort([y[used], x[used]])][:: 1 + len(used) // _FITTED_ROWS]
        # Halfway between ages and their ranks, so that neither a crowd nor a gap is passed over.
        ages, ranks = np.unique(x[used], return_index=True)
        steps = (ranks / len(used) + (ages - ages[0]) / (np.ptp(ages) or 1.0)) / 2
        place, size = np.interp(x, ages, steps), min(round(len(used) ** 0.36), len(ages))
        few = columns[:, : columns.shape[1] * (len(used) > 5 * columns.shape[1])]
        median[own] = _broken_line(y[used], place, size, few, used, own)
        sizes = np.abs(y[used] - median[used])
        logs = np.log(sizes + 0.2 * np.quantile(sizes, 0.6) + 1e-300)
        spread[own] = 1.2 * np.exp(_broken_line(logs, place, size // 2, few[:, :0], used, own))
        # Where ages are sparse the curve runs through the values, and the spread seems to vanish.
        spread[own] = np.maximum(spread[own], np.quantile(spread[own], 0.2))
    return _Curve(median, spread)


def _broken_line(
    y: Array, place: Array, size: int, columns: Array, used: Array, rows: Array
) -> Array:
    """Fitted to the used rows, whose values are y, and read at some others."""
    knots, size = np.linspace(0, place[used].max(), max(size, 1)), max(size, 1)
    hats = [np.interp(place[used], knots, unit) for unit in np.eye(size)]
    x, centre = np.column_stack([*hats, columns[used]]), np.median(y)
    errors = y - centre
    for _ in range(7):
        sizes = np.abs(errors)
        weights = 1 / np.maximum(
            sizes / (np.mean(np.minimum(sizes, 3 * np.median(sizes))) or 1), 0.5
        )
        squares = x.T @ (weights[:, None] * x)
        beta = np.linalg.solve(squares + 1e-6 * np.eye(len(squares)), (weights * (y - centre)) @ x)
        errors = y - centre - x @ beta
    return centre + np.interp(place[rows], knots, beta[:size]) + columns[rows] @ beta[size:]
