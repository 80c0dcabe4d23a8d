"""Predictive checks: features of the data beside those of data sets that the model simulates."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmodels.draws import Draws
from bayesmodels.inference import Cases
from heterofit import wording
from heterofit.errors import listing
from heterofit.findings import Finding
from heterofit.numerics.arrays import Array
from heterofit.reporting.report import Check

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEVEL = 0.99
"""A check fails if a feature is beyond this share of its simulated values."""
_SHOWN = 40
"""Simulated data sets in a plot."""
_NOTABLE = 0.05
"""A share of the simulated values."""


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Check):
    """For each feature, its ``observed`` value and the range of the simulated ones."""

    replicated: pd.DataFrame
    """The features of each simulated data set."""
    _responses: pd.DataFrame
    """The observed ones, and then some simulated sets."""
    _title: str

    def plot(self) -> "Figure":
        """The responses among simulated ones, and each feature among its simulated values.

        Returns
        -------
        Figure
        """
        from heterofit.reporting.plotting import predictive

        return predictive(self._title, self._responses, self.table, self.replicated)


def posterior_check(cases: Cases, pooled: Draws, rng: np.random.Generator) -> PredictiveCheck:
    """A feature may depend on the parameters, as a residual does. The data's is then its mean."""
    seen, replicates = cases.responses.to_numpy(), cases.replicates(pooled, rng)
    draws = [dict(zip(pooled, each, strict=True)) for each in zip(*pooled.values(), strict=True)]
    pairs = [cases.features(np.array([seen, y]), d) for y, d in zip(replicates, draws, strict=True)]
    observed, replicated = (
        pd.DataFrame({name: [pair[name][k] for pair in pairs] for name in pairs[0]}) for k in (0, 1)
    )
    table, outside = _ranges(observed, replicated, cases.level)
    missed = _ranges(observed, replicated, _LEVEL)[1]
    sentence = f"The posterior does not reproduce: {listing(missed)}."
    if not missed:
        sentence = "The posterior reproduces each of these features of the data."
        sentence += (
            f" Just outside its range, as may be chance: {listing(outside)}." if outside else ""
        )
    shown = _shown(cases, replicates)
    return PredictiveCheck(not missed, sentence, table, replicated, shown, "Posterior")


def prior_check(cases: Cases, replicates: Array, found: list[Finding]) -> PredictiveCheck:
    """The priors should be wider than the data, and yet give values that could occur."""
    values = np.vstack([cases.responses.to_numpy(), replicates]).astype(float)
    with np.errstate(all="ignore"):
        low, middle, high = np.nanquantile(values, [0.25, 0.5, 0.75], axis=1, method="nearest")
        features = {"median": middle, "interquartile range": high - low}
        features |= {"lowest value": values.min(axis=1), "highest value": values.max(axis=1)}
    both = pd.DataFrame(features)
    table, outside = _ranges(both[:1], replicated := both[1:].reset_index(drop=True), _LEVEL)
    above = table["observed"] > table["upper"]
    narrow = [
        name for name in outside if name == "median" or above[name] != (name == "lowest value")
    ]
    said = [f"The priors all but rule out the data's {listing(narrow)}."] if narrow else []
    wide = ", and simulate a wider spread than theirs" if outside else ""
    sentence = " ".join([*(said or [f"The priors allow for the data{wide}."]), *map(str, found)])
    shown = _shown(cases, replicates)
    return PredictiveCheck(not (narrow or found), sentence, table, replicated, shown, "Prior")


def impossible(cases: Cases, replicates: Array) -> list[Finding]:
    """Negative values of a measurement that is never negative."""
    share, plain = float((replicates < 0).mean()), cases.transformed is False
    if not plain or cases.responses.min() < 0 or share < _NOTABLE:
        return []
    return [wording.prior_gives_negatives(str(cases.responses.name), share)]


def _ranges(
    observed: pd.DataFrame, replicated: pd.DataFrame, level: float
) -> tuple[pd.DataFrame, list[str]]:
    ends = [(1 - level) / 2, (1 + level) / 2]
    with np.errstate(invalid="ignore"):  # a prior's range may have no end
        limits = replicated.quantile(ends).fillna(
            replicated.quantile(ends, interpolation="nearest")
        )
    table = limits.T.set_axis(["lower", "upper"], axis=1)
    table.insert(0, "observed", observed.iloc[0] + (observed - observed.iloc[0]).mean())
    table = table.dropna().rename_axis("feature")
    return table, list(table.index[~table["observed"].between(table["lower"], table["upper"])])


def _shown(cases: Cases, replicates: Array) -> pd.DataFrame:
    values = np.vstack([cases.responses.to_numpy(), replicates[:: -(-len(replicates) // _SHOWN)]])
    return pd.DataFrame(values[:, :: 1 + values.shape[1] // 5000].T).rename_axis(
        columns=cases.responses.name
    )


def shape_features(z: Array, level: Array) -> dict[str, Array]:
    """Of errors that should be standard normal at any level, along the last axis."""
    centred = z - z.mean(axis=-1, keepdims=True)
    standard = centred / (centred.std(axis=-1, keepdims=True) + 1e-300)
    features = {
        "skewness of the errors": (standard**3).mean(axis=-1),
        "kurtosis of the errors": (standard**4).mean(axis=-1),
        "largest error, in SDs": np.abs(z).max(axis=-1),
    }
    if np.ptp(level) > 0:
        features["rise of the errors' size with the level"] = correlation(np.abs(z), level)
    return features


def correlation(first: Array, second: Array) -> Array:
    """Along the last axis."""
    a, b = (part - part.mean(axis=-1, keepdims=True) for part in (first, second))
    return (a * b).sum(axis=-1) / np.sqrt((a * a).sum(axis=-1) * (b * b).sum(axis=-1) + 1e-300)
