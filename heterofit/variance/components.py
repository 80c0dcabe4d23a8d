"""The precision table of ISO 5725, ASTM E691 and CLSI EP05, from the data alone."""

import numpy as np
import pandas as pd
from scipy import special

from heterofit.errors import tail_probability
from heterofit.numerics.arrays import Array
from heterofit.variance.materials import LabCells, Material, Materials

LIMIT = 2.8
"""Two results differ by less than this many SDs 19 times in 20."""
_CUT = 1.5
_ROUNDS = 1000


def clipped_moments(values: Array, rounds: int = _ROUNDS) -> tuple[Array, Array]:
    """Algorithm A's iteration, along the last axis."""
    centre = np.median(values, axis=-1, keepdims=True)
    sd = np.median(np.abs(values - centre), axis=-1, keepdims=True) / special.ndtri(0.75)
    sd = np.where(sd > 0, sd, values.std(axis=-1, keepdims=True))
    # The variance of a standard normal that is clipped there. The standards round this to 1.134.
    gain = (special.chdtr(3, _CUT**2) + _CUT**2 * special.chdtrc(1, _CUT**2)) ** -0.5
    for _ in range(rounds):
        clipped, before = np.clip(values, centre - _CUT * sd, centre + _CUT * sd), (centre, sd)
        centre, sd = clipped.mean(-1, keepdims=True), gain * clipped.std(-1, ddof=1, keepdims=True)
        if (np.abs(np.subtract((centre, sd), before)) <= 1e-10 * sd).all():
            break
    return centre[..., 0], sd[..., 0]


def algorithm_a(values: Array, step: float = 0.0) -> tuple[float, float]:
    """A robust mean and SD. The SD is NaN for fewer than three values.

    If most are equal it would run to zero. It is then the step of rounding, or NaN without one.
    """
    if len(values) < 3:
        return float(np.median(values)), np.nan
    centre, sd = map(float, clipped_moments(values))
    if (tied := np.isclose(values, np.median(values), 1e-12, 0)).mean() <= 0.5:
        return centre, sd
    return centre, np.nan if tied.all() or (sd < 1e-2 * values.std() and not step) else max(
        sd, step
    )


def algorithm_s(sds: Array, df: Array) -> float:
    """A robust pooled SD, from SDs with these degrees of freedom. NaN if ties take it to zero."""
    if not len(sds):
        return np.nan
    cut = special.chdtri(df, 0.1) / df
    kept = special.chdtr(df + 2, df * cut) + 0.1 * cut
    pooled = float(np.median(sds) or np.sqrt(np.mean(sds**2)))
    for _ in range(_ROUNDS):
        squares = np.minimum(sds**2, cut * pooled**2) / kept
        before, pooled = pooled, float(np.sqrt(np.average(squares, weights=df)))
        if abs(pooled - before) <= 1e-10 * pooled:
            break
    return pooled if pooled > 1e-2 * sds[sds > 0].min(initial=np.inf) else np.nan


def robust_moments(cells: LabCells) -> tuple[float, float]:
    """Of the units' means."""
    return algorithm_a(cells.means, float(np.sqrt(12 * np.median(cells.rounding))))


def precision(materials: Materials) -> pd.DataFrame:
    return pd.DataFrame(map(_precision, materials.each.values()), materials.index)


def _precision(material: Material) -> dict[str, float]:
    cells, variances = material.cells, material.components()
    between, *inner, within = variances
    # A level that cannot be separated is part of the one outside it, so the sums stay right.
    s_r, total = np.sqrt(within), np.sqrt(np.nansum(variances) + 0 * between)
    row = {"p": len(cells.ids), "n": len(material.values), "mean": material.values.mean()}
    row["s_r"] = s_r
    if inner:
        row["s_I"] = np.sqrt(np.nansum(variances[1:])) if np.isfinite(inner).any() else np.nan
    separate = np.sqrt(between) if np.isfinite(variances[1:]).any() else np.nan
    row |= {"s_L": separate, "s_R": total, "r": LIMIT * s_r, "R": LIMIT * total}
    centre, spread = robust_moments(cells)
    replicated = cells.among(cells.df > 0)
    own = np.where(replicated.variances > 0, replicated.variances, replicated.rounding)
    pooled = algorithm_s(np.sqrt(own), replicated.df)
    return row | {"robust_mean": centre, "robust_sd": spread, "robust_s_r": pooled}


def in_full(materials: Materials, level: float) -> pd.DataFrame:
    """With each inner level's SD, the CVs, and intervals."""
    table, each, tail = precision(materials), materials.each.values(), tail_probability(level)
    for k, name in enumerate(materials.inner):
        table[f"s_between_{name}"] = [np.sqrt(material.components()[k + 1]) for material in each]
    for kind, first in (("r", -1), ("I", 1), ("R", 0)):
        if (name := f"s_{kind}") not in table:
            continue
        sd, percent = table[name], 100 / table["mean"].where(table["mean"] > 0)
        moves = np.array([_reach(material, first, tail) for material in each]).T
        lower, upper = (np.sqrt(np.maximum(sd**2 + move, 0)) for move in moves)
        ends = {"": sd, "_lower": lower, "_upper": upper}
        table = table.assign(**{f"{name}{end}": value for end, value in ends.items()})
        table = table.assign(**{f"cv_{kind}{end}": percent * value for end, value in ends.items()})
    if materials.censored:
        table["censored"] = [np.count_nonzero(material.side) for material in each]
    return table


def _reach(material: Material, first: int, tail: float) -> tuple[float, float]:
    """Down and up from a sum of components, by the method of Graybill and Wang (1980).

    For one mean square it is the chi-square interval. With few labs, Satterthwaite's is too short.
    """
    terms, df = material.analysis
    parts = np.nansum(terms[first:], axis=0)
    down, up = (np.linalg.norm(parts * (df / special.chdtri(df, p) - 1)) for p in (tail, 1 - tail))
    return -float(down), float(up)
