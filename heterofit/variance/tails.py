"""Errors that are not normal: heavy tails, slips, and values that were typed for a limit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from heterofit.findings import Finding
from heterofit.formula.expressions import columns_in
from heterofit.model_data import Grouping
from heterofit.numerics.arrays import Array
from heterofit.runtime.parallel import generator
from heterofit.tables.columns import numbers
from heterofit.variance import wording
from heterofit.variance.data import VarianceData, VarianceParameters
from heterofit.variance.interactions import ALARM, finest_cells
from heterofit.variance.iso5725 import cochran_of, residual_cells
from heterofit.variance.levels import medians
from heterofit.variance.materials import Materials
from heterofit.variance.moments import Replicates

_MOST = 3
_SIMULATED, _ROWS = 299, 5000
_FEW_DF = 8
"""With no more, a lab's scatter may be that of one or two slips."""


def stray_rows(
    data: VarianceData, found: Replicates, cells: Grouping, marginal: Array
) -> list[int]:
    """Their places. A unit that is noisy throughout has none."""
    units, free = data.units, found.df > 0
    if not free.any():
        return []
    # What each unit's sum of squares would lose without the row.
    saving = np.where(free, found.residuals**2 / np.where(free, found.df, 1.0), 0.0)
    order = np.argsort(saving)
    worst = np.empty(len(units), dtype=np.int64)
    worst[units.codes[order]] = order
    saving, df = saving[worst], np.maximum(units.total(found.df) - 1, 0)
    rounding = units.mean(found.rounding)
    rest = np.maximum(found.squares(units) - saving, df * rounding)
    with np.errstate(all="ignore"):
        own = np.where(df > 0.5, units.sizes * special.fdtrc(1, df, saving * df / rest), np.nan)
        gross = _gross(saving, rest, df, rounding.mean(), int(free.sum()))
        others = (rest + saving * ~gross).sum() - rest
        others_df = (df + ~gross).sum() - df
        noisy = special.fdtrc(df, others_df, rest / df / (others / others_df)) < 0.05
    stray = (own * len(units) < ALARM / 2) | (gross & ~(own > 0.05) & ~noisy)
    # Beside replicates that happen to tie, an ordinary value would look far out.
    ordinary = np.maximum(9 * np.nanmedian(found.variances(units)), 12 * rounding)
    suspects = cells.codes[worst[stray & (saving > ordinary)]]
    return sorted(row for cell in suspects for row in _odd_ones(data, found, cells, cell, marginal))


def _odd_ones(
    data: VarianceData, found: Replicates, cells: Grouping, cell: int, marginal: Array
) -> list[int]:
    """The cell is split at its widest gap. The fewer values are odd, unless only they are usual."""
    rows = np.flatnonzero(cells.codes == cell)
    rows = rows[np.argsort(found.residuals[rows])]
    parts = np.split(rows, [np.diff(found.residuals[rows]).argmax() + 1])
    # What is usual is told by the unit's other cells, or else by the other units.
    others = cells.common(data.units.codes) == data.units.codes[rows[0]]
    others = (others if others.sum() > 3 else np.ones(len(cells), bool)) & (
        np.arange(len(cells)) != cell
    )
    levels = medians(marginal, cells)[others]
    spread = (
        1.5 * np.median(np.abs(levels - np.median(levels))) + marginal[max(parts, key=len)].std()
    )
    far = [abs(np.median(marginal[part]) - np.median(levels)) for part in parts]
    few = int(len(parts[1]) < len(parts[0]))
    by_level = len(parts[0]) == len(parts[1]) or (
        len(levels) > 3 and far[1 - few] > 5 * spread > far[few]
    )
    return parts[int(np.argmax(far)) if by_level else few].tolist()


def _gross(saving: Array, rest: Array, df: Array, rounding: float, rows: int) -> Array:
    """The units whose worst value is far beyond the pooled spread, even if others mask it."""
    order, gross = np.argsort(-saving), np.zeros(len(saving), dtype=bool)
    for count in range(1, min(_MOST, len(saving) // 3) + 1):
        pooled_df = df.sum() + len(saving) - count
        variance = max((rest.sum() + saving[order[count:]].sum()) / pooled_df, rounding)
        if rows * special.fdtrc(1, pooled_df, saving[order[count - 1]] / variance) < ALARM / 10:
            gross[order[:count]] = True
    return gross


def _recorded(data: VarianceData, rows: Array | list[int]) -> list[float]:
    return numbers(data.rows[columns_in(data.response.node)[0]].iloc[rows]).tolist()


def strays(data: VarianceData, rows: list[int]) -> list[Finding]:
    if not rows:
        return []
    labs, heavy = data.units.ids[data.units.codes[rows]], data.errors == "t"
    found = wording.stray_values(
        data.noun, data.mask.index[rows], labs, _recorded(data, rows), heavy=heavy
    )
    # Where heavy tails are expected, only a value that had to be drawn in is a grave matter.
    is_mild = heavy and (data.working.y == data.completed)[rows].all()
    return [replace(found, severity="warning") if is_mild else found]


def suspect(data: VarianceData, fitted: VarianceParameters, partition: Array) -> int | None:
    """A unit that Cochran's test sets apart from its group, on too few values to be sure."""
    cells, _ = residual_cells(data, fitted)
    worst = np.flatnonzero(partition == partition.max())
    found = cochran_of(cells.among(partition == partition.max()))
    if not found.p_value < 2.5 * ALARM or cells.df[unit := worst[found.places[0]]] > _FEW_DF:
        return None
    return int(unit)


def suspicion(data: VarianceData, fitted: VarianceParameters, unit: int) -> Finding:
    """It names the values of that unit's widest cell."""
    cells = data.levels[-1]
    found = Replicates.of(data, cells, data.completed, data.scale.factors(fitted.scale))
    widest = cells.total(found.residuals**2 * (data.units.codes == unit)).argmax()
    rows = np.flatnonzero(cells.codes == widest)
    return wording.lab_suspected(
        data.noun, data.units.ids[[unit]], data.mask.index[rows], _recorded(data, rows)
    )


def shape(data: VarianceData, fitted: VarianceParameters) -> list[Finding]:
    """The replicates' skewness and kurtosis, each unit in its own SD, beside simulated ones."""
    own = data.units.codes % -(-data.n_obs // _ROWS) == 0
    cells = finest_cells(data)
    own &= (cells.total(data.side != 0) == 0)[cells.codes] & (cells.sizes > 1)[cells.codes]
    if not own.any():
        return []
    factors = data.scale.factors(fitted.scale)
    found = Replicates.of(data, cells, data.completed, factors)
    cells, units, df = cells.among(own), data.units.among(own), found.df[own]
    if found.rounding[own].mean() > np.mean(found.residuals[own] ** 2) / 12:
        return []  # rounding gives the values their shape
    drawn = generator(0).standard_normal((own.sum(), _SIMULATED))
    # In the order of the cells, so that the order of the rows does not matter.
    drawn = drawn[np.argsort(np.argsort(cells.codes, kind="stable"))]
    errors = np.column_stack([found.residuals[own], drawn - cells.mean(drawn)[cells.codes]])
    squares = units.total(errors**2)
    shown = (squares[:, :1] > 1e-12 * squares[:, 0].mean()) & (units.total(df)[:, None] > 1.5)
    z = errors * np.sqrt(shown * units.total(df)[:, None] / (squares + 1e-300))[units.codes]
    cubes, fourths = np.abs((z * z * z).sum(axis=0)), np.square(z * z).sum(axis=0)
    skewed, heavy = (
        np.mean(each >= each[0] * (1 - 1e-9) - 1e-9) <= ALARM for each in (cubes, fourths)
    )
    return (
        [wording.errors_not_normal(data.noun, bool(skewed and not heavy))]
        if skewed or heavy
        else []
    )


def piles(materials: Materials) -> list[Finding]:
    """Equal values at one end, too many for those next to them: zeros, say, or half a limit."""
    each = list(materials.each.values())
    values = [m.recorded[m.side == 0] for m in each]
    labs = [
        materials.units.get_indexer(m.levels[0].ids)[m.levels[0].codes][m.side == 0] for m in each
    ]
    every, found = np.concatenate(values), []
    sets = [(every, np.concatenate(labs)), *zip(values, labs, strict=True)]
    for sign in (-1, 1):
        if ends := [end for own, lab in sets for end in _pile(-sign * own, lab)]:
            value = -sign * min(ends)
            limits = [_limit_above(value, every), None] if sign < 0 else [None, value]
            found.append(
                wording.values_substituted(
                    value + 0.0, int((every == value).sum()), sign < 0, limits=limits
                )
            )
    return found


def _pile(values: Array, labs: Array) -> Iterator[float]:
    """The lowest value, if it is one. A single lab that reports nothing else is named elsewhere."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 4 or counts[0] < 2:
        return
    owners = np.unique(labs[values == distinct[0]])
    if len(owners) == 1 and (labs == owners[0]).sum() == counts[0]:
        return
    # A tail thins out, so its last value should not outnumber the next few together.
    others, near = counts[1:4].sum(), np.diff(distinct[1:8]).mean()
    crowded = special.bdtrc(counts[0] - 1, counts[0] + others, 1 / 4) < ALARM / 5
    is_typed = distinct[0] == 0 or 0 < 2 * distinct[0] <= distinct[1]
    if crowded or (is_typed and distinct[1] - distinct[0] > 4 * near and counts[0] >= others / 2):
        yield float(distinct[0])


def _limit_above(value: float, values: Array) -> float:
    """Twice the piled value if it may be half a limit; for zero, just below the next value."""
    following = values[values > value].min()
    if value:
        return (
            2 * value * (1 - 1e-9 * (2 * value == following))
            if 0 < 2 * value <= following
            else value
        )
    step = 10 ** (np.floor(np.log10(following)) - 1)
    return float(f"{(np.ceil(following / step - 1e-9) - 1) * step:.2g}")
