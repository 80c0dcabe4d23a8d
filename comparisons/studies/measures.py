"""Performance measures, each with its Monte Carlo error (Morris, White and Crowther 2019, Table 6).

A measure is the mean of one *part* from each replicate, exactly or by the delta method. The parts
give its error, and that of its difference from another method's on the same data sets.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from heterofit.numerics.arrays import Array

OF_TERMS = {
    "bias": "Bias",
    "relative_bias": "Relative bias",
    "abs_bias": "Absolute bias",
    "empirical_se": "Empirical SE",
    "model_se": "Model SE",
    "relative_se_error": "Relative error of the SE",
    "mse": "MSE",
    "rmse": "RMSE",
    "coverage": "Coverage",
    "bias_eliminated_coverage": "Bias-eliminated coverage",
    "width": "Width",
    "rejection": "Rejection rate",
    "mean_rank": "Mean rank",
    "rank_p": "p of the ranks",
}
TITLES = OF_TERMS | {
    "ari": "ARI",
    "one_minus_nvi": "1 - NVI",
    "one_minus_nid": "1 - NID",
    "groups": "Groups",
    "one_group": "One group",
}
MEASURES = tuple(TITLES)
FURTHER = ("relative_bias", "relative_se_error", "mse", "bias_eliminated_coverage", "rejection")
"""A study that lists its measures has these only if it lists them. A user's own may take a name."""
ALPHA = 0.05
_SHARES = ("coverage", "one_group", "all_starts_agree")
_SHORT = 30
_HEAVY = 1.25
"""Normal theory's error is not believed where the delta method's is this many times larger."""


class Measure(NamedTuple):
    name: str
    value: float
    mcse: float
    parts: Array
    """By replicate, with NaN for one that is not in it."""
    missing: int = 0
    """The replicates that are in it though they lack what it needs, as a miss."""


def mean(values: Array) -> tuple[float, float]:
    """Of those that are not NaN."""
    values = values[~np.isnan(values)]
    if not len(values):
        return np.nan, np.nan
    with np.errstate(invalid="ignore"):
        shifted = values - 1.0 * values[:1]  # so that equal values have an error of exactly zero
        error = shifted.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
        return float(values.mean()), float(error)


def averaged(name: str, parts: Array) -> Measure:
    return Measure(name, *mean(parts), parts)


def _root(name: str, squares: Array) -> Measure:
    """The root of a mean square. The delta method's error does not assume normal estimates."""
    root = np.sqrt(mean(squares)[0])
    return averaged(name, (root + squares / root) / 2 if root else squares)._replace(value=root)


def _count(parts: Array) -> int:
    return int((~np.isnan(parts)).sum())


def _binomial(share: Measure) -> Measure:
    """With the divisor n, as in √(p (1 - p) / n)."""
    return share._replace(mcse=share.mcse * np.sqrt(1 - 1 / _count(share.parts)))


def _relative_se_error(model: Measure, empirical: Measure, rsimsum: bool) -> Measure:
    ratio = model.value / empirical.value
    moves = np.nan_to_num(model.parts / model.value, nan=1.0) - empirical.parts / empirical.value
    found = averaged("relative_se_error", ratio - 1 + ratio * moves)._replace(value=ratio - 1)
    usual = ratio * np.hypot(model.mcse / model.value, (2 * _count(empirical.parts) - 2) ** -0.5)
    if rsimsum or found.mcse < _HEAVY * usual:
        found = found._replace(mcse=usual)
    return found._replace(missing=_count(empirical.parts) - _count(model.parts))


def of_terms(rows: pd.DataFrame, rsimsum: bool = False) -> list[Measure]:
    """From one term's rows. Pooled terms are averaged within each replicate first.

    ``rsimsum`` gives that package's formulae for the measures where ours differ.
    """
    with np.errstate(all="ignore"):
        return [found for found in _of_terms(rows, rsimsum) if _count(found.parts)]


def _of_terms(rows: pd.DataFrame, rsimsum: bool) -> Iterator[Measure]:
    _, replicate = np.unique(rows["replicate"].to_numpy(), return_inverse=True)
    count = replicate.max() + 1
    columns = "truth", "estimate", "se", "lower", "upper", "rank", "p_value"
    truth, estimate, se, lower, upper, rank, p_value = (rows[name].to_numpy() for name in columns)
    error, unbounded = estimate - truth, np.isnan(lower) | np.isnan(upper)

    def each(values: Array) -> Array:
        known = ~np.isnan(values)
        return np.bincount(replicate, np.where(known, values, 0)) / np.bincount(replicate, known)

    def share(name: str, hits: Array, lacking: Array) -> Measure:
        """A run that gives no interval has neither covered nor rejected."""
        found = averaged(name, each(hits))._replace(missing=len(set(replicate[lacking])))
        return _binomial(found) if rsimsum or name in FURTHER else found

    yield (bias := averaged("bias", each(error)))
    if truth.all():
        yield averaged("relative_bias", each(error / truth))
    yield averaged("abs_bias", each(np.abs(error)))
    squares = (error - bias.value) ** 2 * len(error) / np.float64(len(error) - 1)
    empirical, model = _root("empirical_se", each(squares)), _root("model_se", each(se**2))
    if count > 1:
        normal = empirical.value / np.sqrt(2 * count - 2)
        yield empirical._replace(mcse=normal) if rsimsum else empirical
    yield model if rsimsum else averaged("model_se", each(se))
    if count > 1 and _count(model.parts) and empirical.value:
        yield _relative_se_error(model, empirical, rsimsum)
    yield averaged("mse", each(error**2))
    yield _root("rmse", each(error**2))
    if not unbounded.all():
        for name, aim in (("coverage", truth), ("bias_eliminated_coverage", truth + bias.value)):
            yield share(name, (lower <= aim) & (aim <= upper), unbounded)
        yield averaged("width", each(upper - lower))
    if not (untested := np.isnan(p_value) & unbounded).all():
        rejected = np.where(np.isnan(p_value), (lower > 0) | (upper < 0), p_value <= ALPHA)
        yield share("rejection", rejected, untested)
    yield averaged("mean_rank", each(rank))
    if len(rank) == count and _count(rank):  # the test takes independent ranks
        from scipy.stats import kstest

        p = kstest(rank[~np.isnan(rank)], "uniform").pvalue
        yield Measure("rank_p", float(p), np.nan, each(rank))


def beside_published(summary: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """Add each row's published figure, and our distance from it in both studies' errors together.

    A figure stands for every value that rounds to it. Where a paper gives neither an ``error`` nor
    an ``sd``, its error is ours, scaled to its number of replicates.
    """
    theirs = theirs.reindex(columns=["published", "decimals", "replicates", "sd", "error"])
    published, decimals, replicates, sd, error = (theirs[name].astype(float) for name in theirs)
    used, ours = summary["used"], summary["mcse"]
    error = error.fillna(sd.fillna(ours * np.sqrt(used)) / np.sqrt(replicates))
    # A short run may not have met the rare values that make up the paper's spread.
    ours = ours.mask((used <= _SHORT) & (ours < sd / np.sqrt(used)), sd / np.sqrt(used))
    gap = summary["value"] - published
    beyond = (gap.abs() - 0.5 * 10.0**-decimals).clip(lower=0)
    # A share of 0 or 1 has no error of its own, so two shares are compared under their pooled one.
    total = used + replicates
    pooled = (used * summary["value"] + replicates * published) / total
    binomial = (pooled * (1 - pooled) * total / (used * replicates)).abs() ** 0.5
    together = np.hypot(ours, error).mask(summary["measure"].isin(_SHARES), binomial)
    z = (np.sign(gap) * beyond / together).mask(beyond == 0, 0.0)
    return summary.assign(published=published, z=z)
