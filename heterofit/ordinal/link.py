"""What tables and simulations ask of a link. Each engine has its own likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heterofit.numerics.arrays import Array


@dataclass(frozen=True)
class Link:
    """A *level* is a cluster's effect on an item plus that of a subject's covariates."""

    name: str
    """Its key in each engine's ``LINKS``."""
    at_most: Callable[[Array, Array], Array]
    """P(answer ≤ k) along a new last axis, given ``Layout.spread`` cutpoints and levels by item."""
    draw: Callable[[Array, Array, np.random.Generator], Array]
    """Given the same, an answer for each level, numbered from 0."""
