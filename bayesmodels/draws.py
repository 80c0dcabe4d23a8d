"""Arrays by variable name, and their counterparts in a graph."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from heterofit.numerics.arrays import Array

Draws: TypeAlias = dict[str, Array]
"""The first axes are the chain and the draw, or after ``pool`` the draw alone."""
Point: TypeAlias = dict[str, Array]
Tensor: TypeAlias = Any
"""A PyTensor variable."""
Tensors: TypeAlias = dict[str, Tensor]


def pool(draws: Draws) -> Draws:
    """Join the chain and draw axes."""
    return {name: v.reshape(v.shape[0] * v.shape[1], *v.shape[2:]) for name, v in draws.items()}


def thin(pooled: Draws, count: int) -> Draws:
    """Evenly spaced draws."""
    total = len(next(iter(pooled.values())))
    chosen = (np.arange(1, count + 1) * total - 1) // count
    return {name: values[chosen] for name, values in pooled.items()}


def plain_labels(labels: Any) -> Array:
    """As coordinates that ArviZ can align and NetCDF can hold: distinct numbers or text."""
    index = pd.Index(labels).to_flat_index()
    values = np.asarray(index)
    if values.dtype.kind not in "iuf":
        texts = (", ".join(map(str, v)) if isinstance(v, tuple) else str(v) for v in index)
        values = np.array(list(texts), dtype=str)
    return values if len(np.unique(values)) == len(values) else np.arange(len(values))
