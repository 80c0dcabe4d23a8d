"""What a chart asks of a measurement's distribution, and the answers for a mixture of normals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from heterofit.numerics.arrays import Array, special

_FINE, _COARSE = np.linspace(-7, 7, 176), np.linspace(-5, 5, 41)
MOST_COMPONENTS = len(_FINE)
"""Of a row's mixture, under one set."""


class Predictive(Protocol):
    """The distribution of each row's measurement. Arrays run over set and row."""

    def pooled(self) -> "Predictive":
        """The average over the sets, as one set."""

    def zscores(self, y: Array) -> Array: ...

    def log_density(self, y: Array) -> Array: ...

    def at(self, z: Any) -> Array:
        """The measurement with that z-score."""


@dataclass(frozen=True)
class NormalMixture:
    """The distribution of each row's measurement under each set, as a mixture of normals.

    ``means`` and ``sds`` run over set, row and component.
    """

    means: Array
    sds: Array
    weights: Array

    @classmethod
    def of(
        cls, sd: Callable[[Array], Array], centre: Array, between: Array, index: Array | None
    ) -> "NormalMixture":
        """One normal, unless the SD follows a level that is itself unknown.

        The level's normal distribution is then written as narrow normals on a grid, which stays
        accurate however small the error SD is beside the spread between subjects.
        """
        if index is not None or not between.any():
            sds = np.hypot(between, sd(centre if index is None else index))
            return cls(centre[..., None], sds[..., None], np.ones(1))
        grid = _FINE if len(centre) == 1 else _COARSE
        blur = 0.65 * (grid[1] - grid[0])
        levels = centre[..., None] + between[..., None] * grid
        weights = np.exp(-(grid**2) / (2 * (1 - blur**2)))
        sds = np.hypot(blur * between[..., None], sd(levels))
        return cls(levels, sds, weights / weights.sum())

    def pooled(self) -> "NormalMixture":
        """The average over the sets, as one set."""
        sets, rows, size = self.means.shape
        means, sds = (
            a.transpose(1, 0, 2).reshape(1, rows, sets * size) for a in (self.means, self.sds)
        )
        return NormalMixture(means, sds, np.tile(self.weights, sets) / sets)

    def zscores(self, y: Array) -> Array:
        """Φ⁻¹ of the distribution function, taken from the nearer tail to keep its precision."""
        standard = (y[..., None] - self.means) / self.sds
        if len(self.weights) == 1:
            return standard[..., 0]
        side = np.where(standard @ self.weights > 0, -1.0, 1.0)
        tail = special.ndtr(side[..., None] * standard) @ self.weights
        scores = side * special.ndtri(tail)
        far = tail < 1e-290
        logs = special.log_ndtr(side[far, None] * standard[far]) + np.log(self.weights)
        scores[far] = side[far] * special.ndtri_exp(np.logaddexp.reduce(logs, axis=-1))
        return scores

    def log_density(self, y: Array) -> Array:
        standard = (y[..., None] - self.means) / self.sds
        logs = np.log(self.weights / self.sds) - (np.log(2 * np.pi) + standard**2) / 2
        return np.logaddexp.reduce(logs, axis=-1)

    def at(self, z: float | Array) -> Array:
        """By Newton's method on the z-score, which is nearly linear, kept within a bracket."""
        target = np.asarray(z)
        each = self.means + target[..., None] * self.sds
        if len(self.weights) == 1:
            return each[..., 0]
        low, high = each.min(axis=-1), each.max(axis=-1)
        mean = self.means @ self.weights
        spread = np.sqrt(((self.means - mean[..., None]) ** 2 + self.sds**2) @ self.weights)
        y = np.clip(mean + target * spread, low, high)
        for _ in range(100):
            scores = self.zscores(y)
            low, high = np.where(scores < target, y, low), np.where(scores < target, high, y)
            density = np.exp(-(((y[..., None] - self.means) / self.sds) ** 2) / 2) / self.sds
            with np.errstate(all="ignore"):
                step = (target - scores) * np.exp(-(scores**2) / 2) / (density @ self.weights)
            y = np.where((y + step >= low) & (y + step <= high), y + step, (low + high) / 2)
            if np.abs(scores - target).max(initial=0) < 1e-5:  # the step just taken squares that
                break
        return y
