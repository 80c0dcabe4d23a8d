"""Single values, such as a mistyped one, that alone make their unit look inconsistent."""

import numpy as np
from scipy import special

from heterofit.data import Grouping
from heterofit.numerics.arrays import Array
from heterofit.variance.data import VarianceData
from heterofit.variance.interactions import ALARM
from heterofit.variance.replicates import Replicates

_MOST = 3


def stray_rows(
    data: VarianceData, found: Replicates, cells: Grouping, marginal: Array
) -> list[int]:
    """Their places. A unit that is noisy throughout has none."""
    units, free = data.units, found.df > 0
    # What each unit's sum of squares would lose without the row.
    saving = np.where(free, found.residuals**2 / np.where(free, found.df, 1.0), 0.0)
    # Two replicates are equally far from their mean. The one further from the other units' is odd.
    further = np.abs(marginal) > cells.mean(np.abs(marginal))[cells.codes]
    order = np.argsort(saving * (1 + 1e-6 * further))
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
    return sorted(worst[stray & (saving > ordinary)].tolist())


def _gross(saving: Array, rest: Array, df: Array, rounding: float, rows: int) -> Array:
    """The units whose worst value is far beyond the pooled spread, even if others mask it."""
    order, gross = np.argsort(-saving), np.zeros(len(saving), dtype=bool)
    for count in range(1, min(_MOST, len(saving) // 3) + 1):
        pooled_df = df.sum() + len(saving) - count
        variance = max((rest.sum() + saving[order[count:]].sum()) / pooled_df, rounding)
        if rows * special.fdtrc(1, pooled_df, saving[order[count - 1]] / variance) < ALARM / 10:
            gross[order[:count]] = True
    return gross
