"""Does the chart describe its own data? Its z-scores should be standard normal everywhere.

A fault is reported when it is both beyond chance and large enough to see on the chart. Errors
are clustered by subject, since a subject's z-scores move together.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from heterofit.errors import DataError, counted, spelt_out
from heterofit.growth.wording import Place, where
from heterofit.numerics.arrays import Array
from heterofit.reporting.report import Check

_BEYOND_CHANCE = 3.3
_FALSE_ALARMS = 0.015
"""For one kind of fault, over all the places where it is looked for."""
_MEAN_OFF = 0.25
_SD_OFF = 1.3
_TAIL_OFF = 1.5
_LOCAL_TAIL_OFF = 2.0
_TAIL_ROWS = 150
_FEWEST_SCORES, _MANY_SCORES = 10, 100
_OVERALL_CHANCE, _OVERALL_OFF = 0.005, 0.1
"""For the mean of a sample's z-scores, and for the logarithm of their SD."""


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


class Fault(NamedTuple):
    place: Place
    figure: float
    """The z-scores' mean or SD, or the share of them in a tail."""
    chance: float
    size: float
    """Zero if it is too small to matter."""


class Faults(NamedTuple):
    """The worst of each kind."""

    mean: Fault | None
    sd: Fault | None
    lower: Fault | None
    upper: Fault | None


def stretches(x: Array, count: int | None = None) -> list[Array]:
    """Row numbers in stretches of x of about equal size, with ties kept together."""
    count = count or int(np.clip(np.sqrt(len(x)) / 2.5, 1, 40))
    edges = np.unique(np.quantile(x, np.linspace(0, 1, count + 1)[1:-1]))
    place = np.searchsorted(edges, x, side="left")
    return [np.flatnonzero(place == k) for k in np.unique(place)]


def faults(scores: Scores, x_name: str, groups: Mapping[tuple[str, object], Array]) -> Faults:
    """``groups`` marks the rows that have each level of some columns."""

    def places(count: Callable[[int], int | None]) -> Iterator[tuple[Scores, Place]]:
        for group, own in [(None, scores), *((k, scores.take(v)) for k, v in groups.items())]:
            yield own, Place(group)
            parts = stretches(own.x, count(len(own.x)))
            for part in map(own.take, parts if len(parts) > 1 else []):
                yield part, Place(group, (x_name, part.x.min(), part.x.max()))

    fine = list(places(lambda rows: None))
    coarse = list(places(lambda rows: int(np.clip(rows // _TAIL_ROWS, 1, 6))))
    shifted, scaled = (_worst([test(*place) for place in fine]) for test in (_shift, _scale))
    tails = []
    for side in (-1, 1):
        overall, *local = (_tail(*place, side) for place in coarse)
        # A chart that misses the mean or the SD somewhere has wrong tails there too.
        tails.append(_worst([overall]) or _worst([] if shifted or scaled else local, 2))
    return Faults(shifted, scaled, *tails)


def _worst(faults: list[Fault], sides: int = 1) -> Fault | None:
    limit = min(2 * special.ndtr(-_BEYOND_CHANCE), _FALSE_ALARMS / max(sides * len(faults), 1))
    clear = [fault for fault in faults if fault.size and fault.chance < limit]
    return max(clear, key=lambda fault: fault.size, default=None)


def _shift(scores: Scores, place: Place) -> Fault:
    mean = scores.mean(scores.z)
    chance = 2 * special.ndtr(-abs(mean) * np.sqrt(scores.effective(scores.z, 1.0)))
    return Fault(place, mean, chance, abs(mean) * (abs(mean) > _MEAN_OFF))


def _scale(scores: Scores, place: Place) -> Fault:
    if (rows := len(scores.z)) < 8:
        return Fault(place, 1.0, 1.0, 0.0)
    sd = np.sqrt(scores.mean((scores.z - scores.mean(scores.z)) ** 2) * rows / (rows - 1))
    weights = scores.weights[np.unique(scores.subject, return_index=True)[1]]
    effective, size = weights.sum() ** 2 / (weights @ weights), abs(np.log(max(sd, 1e-9)))
    # Wilson and Hilferty's normal approximation to a sample variance.
    chance = 2 * special.ndtr(-abs(sd ** (2 / 3) - 1) / np.sqrt(2 / (9 * effective)))
    return Fault(place, sd, chance, size * (size > np.log(_SD_OFF)))


def _tail(scores: Scores, place: Place, side: int) -> Fault:
    beyond = side * scores.z > special.ndtri(0.97)
    share, rows = scores.mean(beyond), scores.effective(beyond, 0.03 * 0.97)
    count, size = share * rows, abs(np.log(max(share, 1e-3) / 0.03))
    if share > 0.03:
        chance = special.betainc(count, rows - count + 1, 0.03)
    else:
        chance = special.betainc(rows - count, count + 1, 0.97)
    least = np.log(_LOCAL_TAIL_OFF if any(place) else _TAIL_OFF)
    return Fault(place, share, 2 * chance, size * (size > least))


def shares_below(z: Array, probs: list[float], weights: Array | None = None) -> pd.DataFrame:
    below = z < special.ndtri(probs)[:, None]
    table = {"observed": np.average(below, 1, weights), "rows_below": below.sum(axis=1)}
    return pd.DataFrame(table, pd.Index(probs, name="centile"))


def sample_check(scores: Scores, x_name: str, groups: Mapping[tuple[str, object], Array]) -> Check:
    """Whether a sample follows a chart that was made without it."""
    if (count := len(np.unique(scores.subject))) < _FEWEST_SCORES:
        raise DataError(f"A check needs {_FEWEST_SCORES} children with a score, not {count}.")
    table, found = _figures(scores), faults(scores, x_name, groups)
    # The overall figures can show a smaller fault than a search of every stretch does.
    shift, scale = _shift(scores, Place()), _scale(scores, Place())
    off = abs(shift.figure) > _OVERALL_OFF, abs(np.log(scale.figure + 1e-9)) > _OVERALL_OFF
    mean, sd = (
        local or (own if large and own.chance < _OVERALL_CHANCE else None)
        for local, own, large in zip(found[:2], (shift, scale), off, strict=True)
    )
    said = []
    if mean:
        way = "above" if mean.figure > 0 else "below"
        said.append(f"it is {abs(mean.figure):.2f} SD {way} the median{where(mean.place)}")
    if sd:
        said.append(f"its z-scores have an SD of {sd.figure:.2f}{where(sd.place)}")
    for tail, line in ((found.lower, "below the 3rd"), (found.upper, "above the 97th")):
        if tail and not (mean or sd):
            said.append(f"{tail.figure:.1%} of it lies {line} centile{where(tail.place)}")
    observed, lower, upper = table.iloc[0, :3]
    overall = (
        f"Over {counted(len(scores.z), 'row')}, the mean z-score is {observed:.2f} ({lower:.2f} to "
        f"{upper:.2f}) and their SD {table['observed'].iloc[1]:.2f}."
    )
    if said:
        return Check(
            False, f"The sample does not follow the chart: {spelt_out(said)}. {overall}", table
        )
    few = " So few can show only a large difference." if count < _MANY_SCORES else ""
    return Check(True, f"The sample shows no clear departure from the chart. {overall}{few}", table)


def _figures(scores: Scores) -> pd.DataFrame:
    """With 95% intervals that allow for repeated visits; Wilson's for the shares."""
    z, rows, count = scores.z, len(scores.z), len(np.unique(scores.subject))
    t = special.stdtrit(count - 1, 0.975)

    def limits(values: Array) -> Array:
        sums = np.bincount(scores.subject, values - values.mean())
        return values.mean() + t * np.sqrt(sums @ sums * count / (count - 1)) / rows * np.array(
            [0, -1, 1]
        )

    table = {
        "mean z-score": [*limits(z), 0.0],
        "SD of the z-scores": [
            *np.sqrt(limits((z - z.mean()) ** 2 * rows / (rows - 1)).clip(0)),
            1.0,
        ],
    }
    for side, name in ((-1, "share below the 3rd centile"), (1, "share above the 97th")):
        share = (beyond := side * z > special.ndtri(0.97)).mean()
        pull = 1.96**2 / scores.effective(beyond, max(share * (1 - share), 0.03 * 0.97))
        half = np.sqrt(pull * share * (1 - share) + pull**2 / 4) * np.array([-1, 1])
        table[name] = [share, *((share + pull / 2 + half) / (1 + pull)), 0.03]
    return pd.DataFrame(table, ["observed", "lower", "upper", "expected"]).T
