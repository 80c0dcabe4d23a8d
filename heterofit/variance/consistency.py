"""The statistics of ISO 5725-2 and ASTM E691, for the units of one material."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from heterofit.numerics.arrays import Array
from heterofit.runtime.parallel import generator

UNTESTED = "cannot be tested"
_SIMULATED_VALUES = 5_000_000


class LabCells(NamedTuple):
    """An entry for each unit."""

    ids: pd.Index
    sizes: Array
    means: Array
    df: Array
    variances: Array
    """NaN without replicates."""
    rounding: Array
    """The variance that stands for a tie."""

    def among(self, kept: Array) -> "LabCells":
        return LabCells(*(part[kept] for part in self))


def flag(p_value: float) -> str:
    if np.isnan(p_value):
        return UNTESTED
    return "outlier" if p_value < 0.01 else "straggler" if p_value < 0.05 else ""


def _standardised(means: Array) -> Array:
    spread = means.std(ddof=1) if len(means) > 1 else 0.0
    return (means - means.mean()) / (spread if spread > 1e-13 * np.abs(means).max() else np.inf)


def mandel(cells: LabCells, others_df: Array) -> pd.DataFrame:
    """``others_df`` is that of the variance with which each unit's is compared."""
    p, replicated = len(cells.ids), int((cells.df > 0).sum())
    columns = {"h": _standardised(cells.means)}
    with np.errstate(all="ignore"):
        columns["k"] = np.sqrt(replicated * cells.variances / np.nansum(cells.variances))
        for percent in (5, 1):
            t = special.stdtrit(p - 2, 1 - percent / 200) if p > 2 else np.nan
            ratio = special.fdtri(cells.df, others_df, 1 - percent / 100)
            ratio[(cells.df == 0) | (replicated < 2)] = np.nan
            columns[f"h_limit_{percent}"] = np.full(p, (p - 1) * t / np.sqrt(p * (t**2 + p - 2)))
            columns[f"k_limit_{percent}"] = np.sqrt(replicated / (1 + (replicated - 1) / ratio))
    for name in "hk":
        beyond = [np.abs(columns[name]) > columns[f"{name}_limit_{percent}"] for percent in (1, 5)]
        unknown = np.isnan(columns[name] + columns[f"{name}_limit_5"])
        columns[f"{name}_flag"] = np.select(
            [unknown, *beyond], [UNTESTED, "outlier", "straggler"], ""
        )
    return pd.DataFrame(columns, cells.ids)


class Extreme(NamedTuple):
    """One test's result."""

    statistic: float = np.nan
    limit_5: float = np.nan
    limit_1: float = np.nan
    p_value: float = np.nan
    places: tuple[int, ...] = ()
    """Of the units that it is about."""


def cochran(cells: LabCells) -> Extreme:
    """Each variance against the rest pooled, with a Bonferroni bound ('t Lam 2010).

    With equal sizes this is Cochran's test. With unequal ones, C alone would blame small cells.
    """
    places = np.flatnonzero(cells.df > 0)
    df, recorded, p = cells.df[places], cells.variances[places], len(places)
    if p < 2 or not recorded.any():
        return Extreme()
    variances, others_df = np.where(recorded > 0, recorded, cells.rounding[places]), df.sum() - df
    with np.errstate(divide="ignore"):
        ratios = variances * others_df / np.maximum(df @ variances - df * variances, 0)
    tails = special.fdtrc(df, others_df, ratios)
    worst = np.lexsort([-ratios, tails])[0]
    critical = special.fdtri(df[worst], others_df[worst], 1 - np.array([0.05, 0.01]) / p)
    limit_5, limit_1 = 1 / (1 + (p - 1) / critical)
    share, p_value = recorded.max() / recorded.sum(), min(1.0, p * tails[worst])
    return Extreme(float(share), limit_5, limit_1, float(p_value), (places[worst],))


def grubbs(cells: LabCells) -> Extreme:
    """For the one mean furthest from the rest, on either side."""
    if (p := len(cells.ids)) < 3:
        return Extreme()
    distances = np.abs(_standardised(cells.means))
    g, critical = distances.max(), special.stdtrit(p - 2, np.array([0.05, 0.01]) / (2 * p))
    limit_5, limit_1 = (p - 1) / np.sqrt(p * (1 + (p - 2) / critical**2))
    t = g * np.sqrt(p * (p - 2) / max((p - 1) ** 2 - p * g**2, 1e-12))
    p_value = min(1.0, 2 * p * special.stdtr(p - 2, -t))
    return Extreme(g, limit_5, limit_1, p_value, (int(distances.argmax()),))


def double_grubbs(cells: LabCells) -> Extreme:
    """For the two highest or the two lowest means. A small statistic is the extreme one."""
    if len(cells.ids) < 4 or not _standardised(cells.means).any():
        return Extreme()
    order, null = np.argsort(cells.means, kind="stable"), _double_null(len(cells.ids))
    low, high = _left_without_two(cells.means[order])
    limit_5, limit_1 = np.quantile(null, [0.025, 0.005])
    p_value = min(1.0, 2 * (1 + np.searchsorted(null, min(low, high))) / (1 + len(null)))
    return Extreme(
        min(low, high), limit_5, limit_1, p_value, tuple(order[:2] if low < high else order[-2:])
    )


def _left_without_two(ordered: Array) -> Array:
    """The shares of the sum of squares that remain without the lowest two, and the highest."""
    p, ends = ordered.shape[-1], (ordered[..., 2:], ordered[..., :-2])
    return np.stack([end.var(axis=-1) for end in ends]) * (p - 2) / p / ordered.var(axis=-1)


@cache
def _double_null(p: int) -> Array:
    """The standard tabulates this statistic, which has no closed form, only up to 40 units."""
    draws = generator(0).standard_normal((min(100_000, max(500, _SIMULATED_VALUES // p)), p))
    return np.sort(_left_without_two(np.sort(draws)), axis=None)
