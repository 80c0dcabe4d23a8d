"""Array aliases and small helpers that every part uses."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any
"""An array, or if it has many rows a sparse one."""

_BLOCK_ROWS = 25_000


class _Special:
    """``scipy.special``, loaded on first use: describing a model should not wait for SciPy."""

    def __getattr__(self, name: str) -> Any:
        from scipy import special

        return getattr(special, name)


special = _Special()


def freeze(value: Any) -> Any:
    """Make the arrays in a value read-only, and return it."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, dict):
        for item in value.values():
            freeze(item)
    return value


def sum_by(codes: Array, values: Array, size: int) -> Array:
    """Sum the rows of a vector or matrix within each code."""
    if values.ndim == 1:
        return np.bincount(codes, values, size)
    totals = np.empty((size, values.shape[1]))
    for j, column in enumerate(values.T):
        totals[:, j] = np.bincount(codes, column, size)
    return totals


def softmax(logs: Array) -> Array:
    """Turn log weights into probabilities along the last axis."""
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def draw_categories(probabilities: Array, rng: np.random.Generator) -> Array:
    """Draw one index along the last axis for each set of probabilities."""
    uniform = rng.random(probabilities.shape[:-1])
    return (probabilities.cumsum(axis=-1)[..., :-1] < uniform[..., None]).sum(axis=-1)


def in_blocks(rows: int) -> list[slice]:
    """As many rows at a time as are worth holding in a dense matrix."""
    return [slice(start, start + _BLOCK_ROWS) for start in range(0, max(rows, 1), _BLOCK_ROWS)]


def stacked(blocks: Iterable[Array], rows: int) -> Matrix:
    """Those blocks as one matrix."""
    if rows <= _BLOCK_ROWS:
        return next(iter(blocks))
    from scipy import sparse

    return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def diagonal(blocks: Sequence[Array]) -> Array:
    """The matrix with those blocks along its diagonal."""
    whole = np.zeros(np.sum([block.shape for block in blocks], axis=0))
    row = column = 0
    for block in blocks:
        whole[row : (row := row + len(block)), column : (column := column + block.shape[1])] = block
    return whole


def derivatives(function: Callable[[Array], Array], point: Array, step: float = 1e-4) -> Array:
    """By central differences, with a column for each coordinate."""
    moves = step * np.eye(len(point))
    return np.column_stack([function(point + s) - function(point - s) for s in moves]) / (2 * step)


@cache
def sum_to_zero(size: int) -> Array:
    """Orthonormal rows that each sum to zero (Helmert's)."""
    counts = np.arange(1, size)[:, None]
    rows = np.tri(size - 1, size) - counts * np.eye(size - 1, size, 1)
    return freeze(rows / np.sqrt(counts * (counts + 1)))
