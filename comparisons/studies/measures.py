"""Performance measures, each with its Monte Carlo standard error."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from heterofit.numerics.arrays import Array

MEASURES = (
    *("bias", "abs_bias", "empirical_se", "model_se", "rmse", "coverage", "width"),
    *("mean_rank", "rank_p", "ari", "one_minus_nvi", "one_minus_nid", "groups", "one_group"),
)

_SHARES = ("coverage", "one_group", "all_starts_agree")

Measure = tuple[str, float, float]


def mean(values: Array) -> tuple[float, float]:
    with np.errstate(invalid="ignore"):
        shifted = values - 1.0 * values[:1]  # so that equal values have an error of exactly zero
        error = shifted.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
        return float(values.mean()), float(error)


def _root(squares: Array) -> tuple[float, float]:
    """The root of a mean square. The delta method's error does not assume normal estimates."""
    value, error = mean(squares)
    return float(np.sqrt(value)), error / (2 * np.sqrt(value)) if value else 0.0


def of_terms(rows: pd.DataFrame) -> Iterator[Measure]:
    """From one term's rows. Pooled terms are averaged within each replicate first."""
    _, replicate = np.unique(rows["replicate"].to_numpy(), return_inverse=True)
    sizes = np.bincount(replicate)

    def each(values: Array) -> Array:
        return np.bincount(replicate, values) / sizes

    truth, se, lower, upper, rank = rows[["truth", "se", "lower", "upper", "rank"]].to_numpy().T
    error = rows["estimate"].to_numpy() - truth
    yield "bias", *mean(each(error))
    yield "abs_bias", *mean(each(np.abs(error)))
    if len(sizes) > 1:
        squares = (error - each(error).mean()) ** 2 * len(error) / (len(error) - 1)
        yield "empirical_se", *_root(each(squares))
    if not np.isnan(se).all():
        yield "model_se", *mean(each(se))
    yield "rmse", *_root(each(error**2))
    if not np.isnan(lower).all():  # a missing interval counts as a miss
        yield "coverage", *mean(each((lower <= truth) & (truth <= upper)))
        yield "width", *mean(each(upper - lower))
    if not np.isnan(rank).any():
        yield "mean_rank", *mean(each(rank))
        if len(rank) == len(sizes):  # the test takes independent ranks
            from scipy.stats import kstest

            yield "rank_p", float(kstest(rank, "uniform").pvalue), np.nan


def beside_published(
    summary: pd.DataFrame, published: pd.DataFrame, keys: list[str]
) -> pd.DataFrame:
    """Add each published figure, and our distance from it in both studies' errors together.

    A figure stands for every value that rounds to it. Where a paper gives no spread, its error
    is ours, scaled to its number of replicates.
    """
    published = published.astype(dict.fromkeys(keys, str))
    theirs = summary[keys].astype(str).merge(published, "left", keys)
    used = summary["replicates"] - summary["failed"]
    spread = theirs["sd"].astype(float).fillna(summary["mcse"] * np.sqrt(used))
    gap = summary["value"] - theirs["published"]
    beyond = (gap.abs() - 0.5 * 10.0 ** -theirs["decimals"]).clip(lower=0)
    together = np.hypot(summary["mcse"], spread / np.sqrt(theirs["replicates"]))
    # A share of 0 or 1 has no error of its own, so two shares are compared under their pooled one.
    total = used + theirs["replicates"]
    pooled = (used * summary["value"] + theirs["replicates"] * theirs["published"]) / total
    binomial = (pooled * (1 - pooled) * total / (used * theirs["replicates"])).abs() ** 0.5
    together = together.mask(summary["measure"].isin(_SHARES), binomial)
    z = (np.sign(gap) * beyond / together).mask(beyond == 0, 0.0)
    return summary.assign(published=theirs["published"], z=z)
