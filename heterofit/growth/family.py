"""What charts and simulations ask of an error family. Each engine has its own likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from heterofit.growth.curves import Curves
from heterofit.numerics.arrays import Array


class Predictive(Protocol):
    """The distribution of each row's measurement. Arrays run over set and row."""

    def pooled(self) -> "Predictive":
        """The average over the sets, as one set."""

    def zscores(self, y: Array) -> Array: ...

    def log_density(self, y: Array) -> Array: ...

    def at(self, z: Any) -> Array:
        """The measurement with that z-score."""


@dataclass(frozen=True)
class Family:
    name: str
    """Its key in each engine's ``FAMILIES``."""
    predictive: Callable[[Curves, Array, Array, Array | None], Predictive]
    """Given the centre, the SD that unknown effects add to it, and the SD curve's index.

    Without an index, the SD follows the subject's own level.
    """
    draw: Callable[[Array, Array, np.random.Generator], Array]
    """Measurements, given each row's level and SD."""
    components: int
    """The most that a row's predictive distribution has, under one set."""
