"""Array aliases and small helpers that every part uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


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
