"""Does the chart describe its own data? Its z-scores should be standard normal everywhere.

A fault is reported when it is both beyond chance and large enough to see on the chart. Errors
are clustered by subject, since a subject's z-scores move together.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from heterofit.numerics.arrays import Array

_BEYOND_CHANCE = 3.3
_FALSE_ALARMS = 0.015
"""For one kind of fault, over all the places where it is looked for."""
_MEAN_OFF = 0.25
_SD_OFF = 1.3
_TAIL_OFF = 1.5
_LOCAL_TAIL_OFF = 2.0
_TAIL_ROWS = 150


class Scores(NamedTuple):
    z: Array
    x: Array
    subject: Array
    weights: Array

    def take(self, rows: Array) -> "Scores":
        return Scores(*(part[rows] for part in self))

    def mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.weights))

    def effective(self, values: Array, variance: float) -> float:
        """How many independent values of that variance would give as precise a mean."""
        shares = self.weights / self.weights.sum()
        clustered = (np.bincount(self.subject, shares * (values - self.mean(values))) ** 2).sum()
        independent = shares**2 @ (values - self.mean(values)) ** 2
        inflation = max(1.0, clustered / independent) if independent else 1.0
        return min(
            1 / (shares @ shares) / inflation, variance / max(clustered - independent, 1e-12)
        )


class Advice(NamedTuple):
    mean: str
    sd: str
    tails: str


class _Finding(NamedTuple):
    chance: float
    size: float
    """Zero if it is too small to matter."""
    words: str


def stretches(x: Array, count: int | None = None) -> list[Array]:
    """Row numbers in stretches of x of about equal size, with ties kept together."""
    count = count or int(np.clip(np.sqrt(len(x)) / 2.5, 1, 40))
    edges = np.unique(np.quantile(x, np.linspace(0, 1, count + 1)[1:-1]))
    place = np.searchsorted(edges, x, side="left")
    return [np.flatnonzero(place == k) for k in np.unique(place)]


def faults(scores: Scores, x_name: str, groups: Mapping[str, Array], advice: Advice) -> list[str]:
    """The worst fault of each kind. ``groups`` marks rows under names such as 'sex is f'."""

    def places(count: Callable[[int], int | None]) -> Iterator[tuple[Scores, str]]:
        for name, own in {"": scores, **{k: scores.take(v) for k, v in groups.items()}}.items():
            yield own, f" where {name}" if name else ""
            parts = stretches(own.x, count(len(own.x)))
            for part in map(own.take, parts if len(parts) > 1 else []):
                low, high = part.x.min(), part.x.max()
                span = (
                    f"{x_name} is {low:.3g} to {high:.3g}"
                    if high > low
                    else f"{x_name} is {low:.3g}"
                )
                yield part, f" where {name} and {span}" if name else f" where {span}"

    fine = list(places(lambda rows: None))
    coarse = list(places(lambda rows: int(np.clip(rows // _TAIL_ROWS, 1, 6))))
    shifted, scaled = (_worst([test(*place) for place in fine]) for test in (_shift, _scale))
    notes = [
        f"{found} {say}" for found, say in zip((shifted, scaled), advice, strict=False) if found
    ]
    for side in (-1, 1):
        overall, *local = (_tail(*place, side) for place in coarse)
        # A chart that misses the mean or the SD somewhere has wrong tails there too.
        if found := _worst([overall]) or _worst([] if shifted or scaled else local, 2):
            notes.append(f"{found} {advice.tails}")
    return notes


def _worst(findings: list[_Finding], sides: int = 1) -> str:
    limit = min(2 * special.ndtr(-_BEYOND_CHANCE), _FALSE_ALARMS / max(sides * len(findings), 1))
    clear = [finding for finding in findings if finding.size and finding.chance < limit]
    return max(clear, key=lambda finding: finding.size).words if clear else ""


def _shift(scores: Scores, where: str) -> _Finding:
    mean = scores.mean(scores.z)
    return _Finding(
        2 * special.ndtr(-abs(mean) * np.sqrt(scores.effective(scores.z, 1.0))),
        abs(mean) * (abs(mean) > _MEAN_OFF),
        f"The mean curve misses the data:{where or ' overall'}, the measurements are "
        f"{abs(mean):.1f} SD {'above' if mean > 0 else 'below'} it on average.",
    )


def _scale(scores: Scores, where: str) -> _Finding:
    if (rows := len(scores.z)) < 8:
        return _Finding(1.0, 0.0, "")
    sd = np.sqrt(scores.mean((scores.z - scores.mean(scores.z)) ** 2) * rows / (rows - 1))
    weights = scores.weights[np.unique(scores.subject, return_index=True)[1]]
    effective, size = weights.sum() ** 2 / (weights @ weights), abs(np.log(max(sd, 1e-9)))
    return _Finding(
        # Wilson and Hilferty's normal approximation to a sample variance.
        2 * special.ndtr(-abs(sd ** (2 / 3) - 1) / np.sqrt(2 / (9 * effective))),
        size * (size > np.log(_SD_OFF)),
        f"The centiles are too {'narrow' if sd > 1 else 'wide'}{where}: the z-scores there have "
        f"an SD of {sd:.2f}, not 1.",
    )


def _tail(scores: Scores, where: str, side: int) -> _Finding:
    beyond = side * scores.z > special.ndtri(0.97)
    share, rows = scores.mean(beyond), scores.effective(beyond, 0.03 * 0.97)
    count, size = share * rows, abs(np.log(max(share, 1e-3) / 0.03))
    if share > 0.03:
        chance = special.betainc(count, rows - count + 1, 0.03)
    else:
        chance = special.betainc(rows - count, count + 1, 0.97)
    return _Finding(
        2 * chance,
        size * (size > np.log(_LOCAL_TAIL_OFF if where else _TAIL_OFF)),
        f"{share:.1%} of the measurements{where} lie "
        f"{'above the 97th' if side > 0 else 'below the 3rd'} centile, not 3%.",
    )


def shares_below(z: Array, probs: list[float], weights: Array | None = None) -> pd.DataFrame:
    below = z < special.ndtri(probs)[:, None]
    table = {"observed": np.average(below, 1, weights), "rows_below": below.sum(axis=1)}
    return pd.DataFrame(table, pd.Index(probs, name="centile"))
