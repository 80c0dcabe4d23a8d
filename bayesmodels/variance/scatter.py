"""The scatter of replicates under t errors or censoring, as tables that a sampler can afford.

Its deviance depends on the log variance v and on the degrees of freedom ν alone. So it is computed
once on a grid, summed over the *sets* of blocks that share a unit and the conditions of the SD, and
kept as piecewise polynomials in log((ν - 2) exp v) and log ν. They are good to about 1e-9.
"""

from itertools import accumulate
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from bayesmodels.draws import Point, Tensor, Tensors
from heterofit import limits
from heterofit.model_data import Grouping
from heterofit.numerics.arrays import Array
from heterofit.variance.data import VarianceData
from heterofit.variance.integrals import FEWEST_DF, MOST_DF, Integrals

_PIECES, _TERMS = 20, 9
_TAIL_PIECES, _TAIL_TERMS = 4, 8
_REACH = 7.0
"""Beyond both a set's own log variance and its material's. Further out the table is a line."""
_LOG_DF = np.log(FEWEST_DF), np.log(MOST_DF / FEWEST_DF)
"""Where it starts, and how far it goes."""
_CELLS = 4_000_000


def _grid(pieces: int, terms: int) -> tuple[Array, Array]:
    """Chebyshev's points for each piece of [0, 1], and the map from values to coefficients."""
    points = -np.cos(np.linspace(0, np.pi, terms))
    places = (np.arange(pieces)[:, None] + (points + 1) / 2).ravel() / pieces
    return places, np.linalg.inv(np.vander(points, increasing=True))


def _log_densities(gaps: Array, side: Array, rounding: Any, variance: Array, df: Any) -> Array:
    """Of each row, given how far it lies above its block's level. ``df`` is None if normal."""
    squares = (gaps**2 + rounding) / variance
    if df is None:
        found = -(squares + np.log(2 * np.pi * variance)) / 2
    else:
        found = -(df + 1) / 2 * np.log1p(squares / (df - 2)) + _log_height(variance * (df - 2), df)
    if (rows := side != 0).any():
        z = -side[rows].reshape(-1, *[1] * (gaps.ndim - 1)) * (gaps / np.sqrt(variance))[rows]
        found[rows] = _log_below(z, df)
    return found


def _log_height(spread: Array, df: Any) -> Array:
    return special.gammaln((df + 1) / 2) - special.gammaln(df / 2) - np.log(np.pi * spread) / 2


def _log_below(z: Array, df: Any) -> Array:
    """For errors of variance one."""
    if df is None:
        return special.log_ndtr(z)
    return np.log(special.stdtr(df, z * np.sqrt(df / (df - 2))) + 1e-300)


def _deviances(own: Integrals, spread: Array, dfs: Array | None) -> Array:
    """By block and df, at one variance for each block; for t errors, that times ν - 2."""
    count, measured = len(own.blocks), own.side == 0
    owner, (limited, times, gaps) = own.owner[measured], own.limits
    squares = (own.residuals[measured, None] - own.nodes[owner]) ** 2 + own.rounding[measured, None]
    squares /= spread[owner, None]
    of_rows, of_limits = (
        sparse.csr_array((weights, (blocks, np.arange(len(blocks)))), (count, len(blocks)))
        for blocks, weights in ((owner, np.ones(len(owner))), (limited, times))
    )
    totals, found = of_rows @ (squares if dfs is None else np.log1p(squares)), []
    sizes, z = np.bincount(owner, minlength=count), gaps / np.sqrt(spread[limited, None])
    for df in [None] if dfs is None else dfs:
        logs = own.log_weights + own.log_levels - totals * (1 if df is None else df + 1) / 2
        if len(limited):
            logs += of_limits @ _log_below(z if df is None else z * np.sqrt(df - 2), df)
        height = -np.log(2 * np.pi * spread) / 2 if df is None else _log_height(spread, df)
        top = logs.max(axis=1)
        total = np.exp(np.maximum(logs - top[:, None], -100)).sum(axis=1)
        found.append(-2 * (top + np.log(total) + sizes * height))
    return np.column_stack(found)


def tables(data: VarianceData) -> Point:
    """The graph's inputs. There are none if every value is known and has a normal error."""
    if data.errors == "normal" and not data.side.any():
        return {}
    own, heavy = Integrals.of(data), data.errors == "t"
    kinds = data.blocks.common(data.units.split(data.scale.strata).codes)
    sets, sizes = Grouping.numbered("", kinds[own.blocks]), own.sizes
    limits.TABLED_SETS.check(len(sets), "The table")
    usual = np.log(sets.mean(own.usual_sd**2))
    rough = np.log(sets.mean(own.own_sd**2) + 1e-4 * np.exp(usual))
    start = np.minimum(usual, rough) - _REACH
    span = np.maximum(usual, rough) + _REACH + heavy * np.log(MOST_DF) - start
    (places, across), (tail_places, along) = (
        _grid(_PIECES, _TERMS),
        _grid(_TAIL_PIECES, _TAIL_TERMS),
    )
    dfs = np.exp(_LOG_DF[0] + _LOG_DF[1] * tail_places) if heavy else None
    values = np.empty((len(sets), len(places), len(tail_places) if heavy else 1))
    for k, place in enumerate(places):
        values[:, k] = sets.total(_deviances(own, np.exp(start + span * place)[sets.codes], dfs))
    along = along if heavy else np.eye(1)
    values = values.reshape(len(sets), _PIECES, _TERMS, -1, len(along))
    coefficients = across @ values.transpose(0, 1, 3, 2, 4) @ along.T
    return {
        "set_block": sets.common(own.blocks),
        "set_start": start,
        "set_span": span,
        "set_first_piece": np.arange(len(sets)) * coefficients.shape[1] * coefficients.shape[2],
        "set_pieces": coefficients.reshape(-1, _TERMS, len(along)),
        "set_df": sets.total(sizes - 1.0),
        "set_constant": sets.total((sizes - 1) * np.log(2 * np.pi) + np.log(sizes)),
    }


def _powers(x: Tensor, count: int) -> list[Tensor]:
    return list(accumulate([1.0, *[x] * (count - 1)], mul))


def excess(known: Tensors, logs: Tensor, df: Tensor | None, xp: Any) -> Tensor:
    """Over what the normal model has for no scatter, given log variances with a row for each set.

    ``xp`` is NumPy or PyTensor. ``df`` is one number, or one for each column.
    """

    def each(name: str) -> Tensor:
        return known[f"set_{name}"][:, None]

    def located(place: Tensor, pieces: int) -> tuple[Tensor, Tensor]:
        """Its piece, and where it is in that, from -1 to 1."""
        scaled = xp.clip(place, 0, 1) * pieces
        piece = xp.minimum(xp.floor(scaled), pieces - 1).astype("int64")
        return piece, 2 * (scaled - piece) - 1

    beyond = logs - each("start") + (0 if df is None else xp.log(df - 2))
    piece, u = located(beyond / each("span"), _PIECES)
    if df is not None:
        tail_piece, w = located((xp.log(df) - _LOG_DF[0]) / _LOG_DF[1], _TAIL_PIECES)
        piece = piece * _TAIL_PIECES + tail_piece
    chosen = known["set_pieces"][(each("first_piece") + piece).ravel()]
    across = _powers(u.ravel(), _TERMS)
    along = [1.0] if df is None else _powers(w if w.ndim == 0 else np.tile(w, len(u)), _TAIL_TERMS)
    # Term by term, which compiles to one loop. As products of matrices it takes twice as long.
    deviance: Tensor = sum(
        first * sum(chosen[:, k, j] * second for j, second in enumerate(along))
        for k, first in enumerate(across)
    )
    deviance = deviance.reshape((logs.shape[0], logs.shape[1]))
    deviance += each("df") * abs(beyond - xp.clip(beyond, 0, each("span")))
    return deviance - (each("df") * logs + each("constant"))


class Levels(NamedTuple):
    """What the normal model says of each block, from all the others. A column for each draw."""

    deviations: Array
    """By row: the working residual, less its block's mean."""
    centre: Array
    variance: Array
    """Those of the block's level, about that mean."""
    error_variance: Array


def pointwise(data: VarianceData, levels: Levels, df: Array | None) -> tuple[Array, Array]:
    """Some rows, and by draw each one's log density, or probability, given all the others."""
    own, draws = Integrals.of(data), levels.centre.shape[1]
    centre, variance, errors = (part[own.blocks, :, None] for part in levels[1:])
    # The nodes cannot resolve a level that is known much better than its own replicates tell it.
    variance = np.maximum(variance, errors / own.sizes[:, None, None] / 10)
    residuals = (levels.deviations + (data.y - data.working.y)[:, None])[own.rows, :, None]
    nodes, starts = own.nodes[:, None], np.cumsum(own.sizes) - own.sizes
    found, size = np.empty((len(own.rows), draws)), max(1, _CELLS // own.nodes[own.owner].size)
    for some in (slice(first, first + size) for first in range(0, draws, size)):
        gaps, tail = residuals[:, some] - nodes[own.owner], None if df is None else df[some, None]
        each = _log_densities(
            gaps, own.side, own.rounding[:, None, None], errors[own.owner, some], tail
        )
        whole = own.log_weights[:, None] - (nodes - centre[:, some]) ** 2 / variance[:, some] / 2
        whole += np.add.reduceat(each, starts)
        others = special.logsumexp(whole[own.owner] - each, axis=-1)
        found[:, some] = special.logsumexp(whole, axis=-1)[own.owner] - others
    return own.rows, found
