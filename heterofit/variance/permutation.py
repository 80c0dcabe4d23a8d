"""A test that some units scatter alike, whatever the shape of their errors.

As in the test of Brown and Forsythe (1974), a value counts by its distance from its cell's median.
A cell of n values has n - 1 of those, since the smallest is zero or the same as the next. Within
each material the distances are dealt out afresh to the units. A single slip then goes to some unit
in every deal, so it is no evidence against the one that made it.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special

from heterofit.model_data import Grouping
from heterofit.numerics.arrays import Array
from heterofit.runtime.parallel import generator
from heterofit.variance.data import VarianceData
from heterofit.variance.levels import Sets, completed, drawn_in, medians, typical
from heterofit.variance.moments import rough_scale

LEVEL = 0.05
_DEALT = 20_000_000
"""Numbers in all, within 199 to 1,999 deals."""
_BATCH = 2_000_000
_WEIGHTS = np.array([0.25, 0.65, 0.1])
"""Each statistic's share of the level. A ring test looks above all for a poor lab."""


def _score(distances: Array) -> Array:
    """A t's deviance. It is nearly the square, but a slip does not drown all else."""
    return np.log1p(distances**2 / 4)


def _spread_out(y: Array, cells: Grouping) -> Array:
    """In steps, the moves that lay a cell's equal values evenly over what rounds to them."""
    equal = cells.split(Grouping.numbered("", y))
    rank = np.argsort(np.argsort(equal.codes, kind="stable"))
    return (rank - equal.mean(rank)[equal.codes]) / equal.sizes[equal.codes]


def _statistics(z: Array) -> Array:
    return np.stack([(z**2).sum(axis=1), z.max(axis=1), -z.min(axis=1)])


@cache
def _expected_distance(size: int) -> float:
    """Under standard normal errors."""
    if size > 60:
        return float(np.sqrt(2 / np.pi))
    z = generator(0).standard_normal((100_000 // size, size))
    return float(np.sort(np.abs(z - np.median(z, axis=1, keepdims=True)))[:, 1:].mean())


@dataclass(frozen=True)
class Distances:
    values: Array
    unit: Array
    material: Array

    @classmethod
    def of(cls, data: VarianceData) -> "Distances":
        cells, y = data.levels[-1], data.y
        if data.side.any():  # as if the units were alike, or one's distances would go together
            alike = Sets(
                data.whitened, data.blocks, data.materials, Grouping.numbered("", 0 * data.side)
            )
            near = drawn_in(y, data.side == 0, alike)[0]
            y = y + completed(near, data.side, alike, data.blocks).values - near
        y = y + data.steps * (data.side == 0) * _spread_out(y, cells)
        rest = (
            y
            - drawn_in(y, data.side == 0, Sets(data.whitened, cells, data.materials, data.units))[1]
        )
        far = np.abs(rest - medians(rest, cells)[cells.codes])
        order = np.lexsort([far, cells.codes])
        kept = np.delete(order, np.cumsum(cells.sizes) - cells.sizes)
        kept = kept[~data.mostly_censored(cells)[kept]]
        materials = data.materials.among(kept)
        # How often a value falls a step away depends on where its cell lies between two steps.
        step = medians(data.steps[kept], materials)[materials.codes]
        sizes, place = np.unique(cells.sizes[cells.codes[kept]], return_inverse=True)
        far = far[kept] / np.array([_expected_distance(int(size)) for size in sizes])[place]
        far = np.maximum(far, np.maximum(1.8 * step, data.steps[kept] / np.sqrt(12)))
        factors = data.scale.factors(rough_scale(data))[kept]
        return cls(far / factors, data.units.codes[kept], materials.codes)

    def among(self, units: Array) -> "Distances":
        """Given whether each unit is wanted."""
        kept = units[self.unit]
        return Distances(self.values[kept], self.unit[kept], self.material[kept])

    @property
    def counts(self) -> Array:
        """For each unit that has any."""
        return np.unique(self.unit, return_counts=True)[1]

    @property
    def deals(self) -> int:
        return int(np.clip(_DEALT // max(len(self.values), 1), 199, 1999))

    @cached_property
    def _scored(self) -> tuple[Grouping, Grouping, Array, Array]:
        """The materials, the units, each distance's score, and the error of each unit's total."""
        materials, units = (Grouping.numbered("", codes) for codes in (self.material, self.unit))
        scores = _score(self.values / (typical(self.values, materials) + 1e-300)[materials.codes])
        scores -= materials.mean(scores)[materials.codes]
        pairs = materials.split(units)
        share = pairs.sizes[pairs.codes] / materials.sizes[materials.codes]
        variances = materials.total(scores**2) / np.maximum(materials.sizes - 1, 1)
        errors = np.sqrt(units.total((1 - share) * variances[materials.codes]) + 1e-12)
        return materials, units, scores, errors

    def worst(self) -> int:
        """The unit with the most evidence against it."""
        _, units, scores, errors = self._scored
        return int(np.unique(self.unit)[np.argmax(units.total(scores) / errors)])

    def p_value(self, seed: int) -> float:
        """From three statistics: for many units that differ, one that is worse, and one better.

        The smallest of their weighted p-values is itself judged by the same deals.
        """
        if len(self.counts) < 2:
            return 1.0
        materials, units, scores, errors = self._scored
        # In an order of the data's own, so that neither names nor rows move the deals.
        totals, rng = units.total(scores), generator(seed)
        pool = materials.total(np.abs(scores)).round(6)[materials.codes]
        order = np.lexsort(
            [scores, units.codes, totals.round(6)[units.codes], materials.codes, pool]
        )
        hands = np.split(order, np.flatnonzero(np.diff(materials.codes[order])) + 1)
        statistics, batch = [_statistics(totals[None] / errors)], max(1, _BATCH // len(scores))
        for done in range(0, self.deals, batch):
            dealt = np.zeros((min(batch, self.deals - done), len(units)))
            for hand in hands:
                starts = np.flatnonzero(np.diff(units.codes[hand], prepend=-1))
                shuffled = rng.permuted(np.tile(scores[hand], (len(dealt), 1)), axis=1)
                dealt[:, units.codes[hand[starts]]] += np.add.reduceat(shuffled, starts, axis=1)
            statistics.append(_statistics(dealt / errors))
        ranks = [np.searchsorted(np.sort(-own), 1e-7 - own) for own in np.hstack(statistics)]
        least = np.min(ranks / _WEIGHTS[:, None], axis=0)
        return float(np.mean(least <= least[0]))

    def detectable(self) -> float:
        counts = self.counts
        return _detectable(len(counts), int(np.median(counts)))


@cache
def _detectable(units: int, count: int) -> float:
    """About how many times the others' SD a unit needs, to be found four times in five.

    It is infinite if no ratio would do, as when one slip could explain all that a unit shows.
    """
    if count > 30:
        reach = special.ndtri([1 - 0.7 * LEVEL / units, 0.8]).sum()
        return float(np.exp(0.76 * reach * np.sqrt(units / (units - 1) / count)))
    units, rng = min(units, 30), generator(0)
    z = np.abs(rng.standard_normal((200, units * count))) / np.sqrt(2 / np.pi)
    # The first unit's share of each deal. More units than these change the ratio little.
    hands = np.zeros((200 * units, units * count), dtype=np.float32)
    hands[:, :count] = 1
    hands = rng.permuted(hands, axis=1)
    for ratio in (1.5, 1.75, 2, 2.25, 2.5, 2.75, 3, 3.5, 4, 5, 6, 8, 10, 15, 20):
        scores = _score(z * np.where(np.arange(units * count) < count, ratio, 1))
        dealt = hands @ scores.T.astype(np.float32)
        chances = (dealt >= scores[:, :count].sum(axis=1) - 1e-4).mean(axis=0)
        if np.mean(chances <= 0.7 * LEVEL / units) >= 0.8:
            return float(ratio)
    return np.inf
