"""Where a set of replicates lies, if some of them may be far out or beyond a limit.

None of this is an engine's likelihood. It gives both engines the same *working values*, on which
their normal model of the coefficients and the effects can stand.
"""

from typing import NamedTuple

import numpy as np

from heterofit.model_data import Grouping
from heterofit.numerics.arrays import Array, softmax, sum_by

_NODES = 40
_FAR = 5.0
"""In robust SDs. A value further from its replicates is drawn in to this distance."""
_ROUNDS = 300
FEWEST_MEASURED = 3


def varying_within(cells: Grouping, x: Array) -> Array:
    """The combinations of whitened columns that differ within some cell, a column each."""
    centred = x - cells.mean(x)[cells.codes]
    sizes, directions = np.linalg.eigh(centred.T @ centred)
    return directions[:, sizes > max(1e-13 * sizes[-1], 1e-18 * len(x))]


def middles(values: Array, sets: Grouping) -> tuple[Array, Array]:
    """Each set's two middle values, which are one if its size is odd."""
    ordered, sizes = values[np.lexsort([values, sets.codes])], sets.sizes
    starts = np.cumsum(sizes) - sizes
    return ordered[starts + (sizes - 1) // 2], ordered[starts + sizes // 2]


def medians(values: Array, sets: Grouping) -> Array:
    return np.mean(middles(values, sets), axis=0)


def typical(distances: Array, sets: Grouping) -> Array:
    """For each set, a mean distance that neither slips nor ties upset. It is 0 if all are."""
    found, apart = np.zeros(len(sets)), distances > 0
    if apart.any():
        found[np.unique(sets.codes[apart])] = medians(distances[apart], sets.among(apart))
    return sets.mean(np.minimum(distances, 5 * found[sets.codes]))


def quadrature(first: Array, second: Array, least: Array, most: Array) -> tuple[Array, Array]:
    """Nodes and log weights for integrals over the line, a row each.

    They are even in asinh((m - first) / least) + asinh((m - second) / least). So they resolve a
    peak at either point, of any width from ``least`` to a good part of ``most``.
    """
    half, reach = ((first - second) / least / 2)[:, None], np.arcsinh(most / least)[:, None]
    t = reach * np.linspace(-1, 1, _NODES)
    u = np.sinh(t) * np.hypot(1, half / np.cosh(t))
    density = (1 / np.hypot(1, u - half) + 1 / np.hypot(1, u + half)) / (2 * least[:, None])
    nodes = ((first + second) / 2)[:, None] + least[:, None] * u
    return nodes, np.log(2 * reach / (_NODES - 1) / density)


def pools(materials: Grouping, blocks: Grouping) -> Grouping:
    """The rows whose blocks are taken together: each material's, or all if a block has several."""
    mixed = blocks.is_split_by(materials.codes)
    return Grouping.numbered("", 0 * materials.codes) if mixed else materials


class Sets(NamedTuple):
    """The design, and the ways in which its rows belong together."""

    x: Array
    blocks: Grouping
    materials: Grouping
    units: Grouping

    def weights(self, squares: Array) -> Array:
        """By row, its unit's precision over the usual one, given each block's sum of squares.

        That of a unit with few replicates stays near one.
        """
        unit = self.blocks.common(self.units.codes)
        df, own = np.bincount(unit, self.blocks.sizes - 1), np.bincount(unit, squares)
        usual, prior = own.sum() / max(df.sum(), 1) + 1e-300, 16 / (df + 4)
        return ((df + prior) / (own / usual + prior))[self.units.codes]


def drawn_in(y: Array, measured: Array, sets: Sets) -> tuple[Array, Array]:
    """The values, with any that is very far from its replicates brought nearer (Huber 1964).

    And their regression on whatever varies within blocks.
    """
    blocks, materials = sets.blocks, pools(sets.materials, sets.blocks)
    within, weights = sets.x @ varying_within(blocks, sets.x), np.ones(len(y))
    centred = within - blocks.mean(within)[blocks.codes]
    sizes, values, trend = blocks.sizes[blocks.codes], y, np.zeros(len(y))
    telling = measured & (sizes > 1)
    for _ in range(_ROUNDS):
        deviations, weighted = values - blocks.mean(values)[blocks.codes], centred.T * weights
        slopes = np.linalg.solve(weighted @ centred, weighted @ deviations)
        earlier, trend = trend, within @ slopes
        weights, rest = sets.weights(blocks.total((deviations - centred @ slopes) ** 2)), y - trend
        low, high = (middle[blocks.codes] for middle in middles(rest, blocks))
        # Of two duplicates that disagree, the sound one is nearer to the other labs' values.
        gaps = rest - np.clip(medians(rest, materials)[materials.codes], low, high)
        far = np.full(len(materials), np.inf)
        distances = np.abs(gaps[telling]) * (sizes / np.maximum(sizes - 0.5, 1))[telling]
        usual = typical(distances, materials.among(telling))
        far[np.unique(materials.codes[telling])] = _FAR * np.sqrt(np.pi / 2) * usual
        reach = np.where(far > 0, far, np.inf)[materials.codes]
        before, values = values, y + (np.clip(gaps, -reach, reach) - gaps)
        moves = np.abs(values - before) + np.abs(trend - earlier)
        if not len(slopes) or (moves <= 1e-7 * reach).all():
            break
    return values, trend


def is_measured(side: Array, materials: Grouping) -> Array:
    """For each material, whether enough values lie within the limits to place the rest."""
    return materials.total(side == 0) >= np.minimum(FEWEST_MEASURED, materials.sizes)


class Completion(NamedTuple):
    """Censored values as they are expected, under normal errors about normal levels of blocks."""

    values: Array
    trend: Array
    """By row, what the fixed terms expect. The rest are by block."""
    error_variance: Array
    level_variance: Array
    unseen_squares: Array
    """What the unknown values are expected to add to the sum of squares about the mean."""
    unseen_mean: Array
    """The variance that they leave in that mean."""
    converged: bool


def completed(y: Array, side: Array, sets: Sets, parents: Grouping) -> Completion:
    """By EM, with an analysis of variance for each material. A censored ``y`` is its limit.

    That takes the blocks as independent. The values then also learn from those of the same parent.
    """
    x, blocks, materials, _ = sets
    sizes, own = blocks.sizes, Grouping.numbered("", blocks.common(pools(materials, blocks).codes))
    means_x, unseen = blocks.mean(x), np.zeros((2, len(blocks)))
    within_x, df = x - means_x[blocks.codes], own.total(sizes - 1.0)
    origin = x @ np.linalg.lstsq(x, y)[0]  # so that a large mean costs no digits
    y = y - origin
    values, errors, levels = y, np.ones(len(blocks)), np.ones(len(blocks))
    floor = 1e-12 * y.var() + 1e-200
    for _ in range(_ROUNDS):
        inner = within_x.T / errors[blocks.codes]
        outer = means_x.T / (levels + errors / sizes)
        normal = inner @ within_x + outer @ means_x, inner @ values + outer @ blocks.mean(values)
        trend = x @ np.linalg.lstsq(*normal)[0]
        means = blocks.mean(values - trend)
        squares = blocks.total((values - trend - means[blocks.codes]) ** 2) + unseen[0]
        total = own.total(means**2 + unseen[1]) / np.maximum(own.sizes - 1, 1)
        pooled = np.where(df > 0, own.total(squares) / np.maximum(df, 1), total / 2) + floor
        of_means = pooled * own.mean(1 / sizes)
        errors, levels = pooled[own.codes], np.maximum(total - of_means, of_means / 10)[own.codes]
        errors = errors / blocks.common(sets.weights(squares / errors))
        found = _expected(y - trend, side, blocks, means, errors, levels)
        before, values, unseen = values, y + found.moves, found.unseen
        if settled := bool(np.max((values - before) ** 2 / errors[blocks.codes]) < 1e-6):
            break
    family = Grouping.numbered("", blocks.common(parents.codes))
    if 1 < len(family) < len(blocks):
        found = _with_siblings(found, y - trend, side, blocks, family, errors, levels)
    squares, of_means = found.unseen
    values, trend = y + found.moves + origin, trend + origin
    return Completion(values, trend, errors, levels, squares, of_means, settled)


class _Expected(NamedTuple):
    moves: Array
    """How far each value is expected beyond its limit."""
    unseen: Array
    level: Array
    level_variance: Array


def _expected(
    residuals: Array, side: Array, blocks: Grouping, means: Array, errors: Array, levels: Array
) -> _Expected:
    """Given the variances of each block's errors and of its level, and a guess at its mean."""
    from scipy import special

    rows = np.flatnonzero(side)
    touched, block = np.unique(blocks.codes[rows], return_inverse=True)
    sizes, sd, signs = blocks.sizes[touched], np.sqrt(errors[touched]), side[rows, None]

    def total(values: Array) -> Array:
        return sum_by(block, values, len(touched))

    # From the measured values alone, each level is normal.
    spread = 1 / (blocks.total(side == 0) / errors + 1 / levels)
    level = blocks.total(residuals * (side == 0)) / errors * spread
    limit, least = total(residuals[rows]) / np.bincount(block), 0.7 * sd / np.sqrt(sizes)
    likely = (means * levels / (levels + errors / blocks.sizes))[touched]
    nodes, logs = quadrature(likely, limit, least, 8 * (np.sqrt(spread[touched]) + sd))
    z = signs * (nodes[block] - residuals[rows, None]) / sd[block, None]
    beyond = special.log_ndtr(z)
    logs -= (nodes - level[touched, None]) ** 2 / spread[touched, None] / 2
    shares = softmax(logs + total(beyond))
    level[touched] = (shares * nodes).sum(axis=1)
    spread[touched] = (shares * (nodes - level[touched, None]) ** 2).sum(axis=1)
    # At each level, a censored value is a truncated normal.
    hazard = np.exp(-(z**2) / 2 - beyond) / np.sqrt(2 * np.pi)
    given = signs * sd[block, None] * (z + hazard)
    variances = (sd[block, None] ** 2 * (1 - hazard * (z + hazard)).clip(0) * shares[block]).sum(1)
    moves, unseen = np.zeros(len(side)), np.zeros((2, len(blocks)))
    moves[rows] = (given * shares[block]).sum(axis=1)
    given -= moves[rows, None]
    of_sum = total(variances) + (total(given) ** 2 * shares).sum(axis=1)
    of_each = total(variances + (given**2 * shares[block]).sum(axis=1))
    unseen[:, touched] = of_each - of_sum / sizes, of_sum / sizes**2
    return _Expected(moves, unseen, level, spread + 1e-9 * errors)


def _with_siblings(
    found: _Expected,
    residuals: Array,
    side: Array,
    blocks: Grouping,
    family: Grouping,
    errors: Array,
    levels: Array,
) -> _Expected:
    """Expectation propagation (Minka 2001), for levels that correlate within a family.

    In SDs of the levels, each block's evidence is a precision and a pull.
    """
    sd, shared = np.sqrt(levels), np.linspace(0.01, 0.99, 50)
    centre, variance = np.zeros(len(blocks)), np.ones(len(blocks))
    for _ in range(8):
        precision = np.maximum(levels / found.level_variance - 1 / variance, 1e-6)
        pull = (precision + 1 / variance) * found.level / sd - centre / variance
        damping = 1 + np.outer(precision, 1 - shared)
        weights, pulls = precision[:, None] / damping, pull[:, None] / damping
        weight, total = family.total(weights) + 1 / shared, family.total(pulls)
        own = (1 - shared) * pull[:, None] * pulls - np.log(damping)
        best = (
            own.sum(axis=0) + (total**2 / weight - np.log(shared * weight)).sum(axis=0)
        ).argmax()
        others = weight[family.codes, best] - weights[:, best]
        centre = (total[family.codes, best] - pulls[:, best]) / others
        variance, shift = 1 / others + 1 - shared[best], centre * sd
        rest = residuals - shift[blocks.codes]
        found = _expected(
            rest, side, blocks, blocks.mean(rest + found.moves), errors, variance * levels
        )
        found = found._replace(level=found.level + shift)
    return found
