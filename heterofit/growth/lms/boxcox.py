"""The distribution of a measurement under a Box-Cox family, or under a mixture of such."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from heterofit.growth.lms.families import Symmetric
from heterofit.numerics.arrays import Array

_LEAST = 1e-300


def deviation(y: Array, mu: Array, nu: Array) -> Array:
    """((y / μ)^ν - 1) / ν, which is σ times a symmetric variable."""
    return special.boxcox(y / mu, nu)


def ratio(deviations: Array, nu: Array) -> Array:
    """y / μ for those deviations. One beyond what the power can reach is held just inside."""
    with np.errstate(over="ignore", divide="ignore"):
        return special.inv_boxcox(np.where(nu * deviations > -1, deviations, (1e-12 - 1) / nu), nu)


@dataclass(frozen=True)
class BoxCox:
    """Arrays run over set and row.

    A positive measurement cannot reach one end of the symmetric variable, so that end is cut off.
    """

    symmetric: Symmetric
    mu: Array
    sigma: Array
    nu: Array
    tau: Array

    @cached_property
    def lost(self) -> Array:
        """The probability that is cut off: below if ν is positive, else above."""
        with np.errstate(over="ignore"):
            edge = 1 / np.maximum(self.sigma * np.abs(self.nu), _LEAST)
            return self.symmetric.above(edge, self.tau)

    def pooled(self) -> "BoxCox | Pooled":
        return self if len(self.mu) == 1 else Pooled(self)

    def _standard(self, y: Array) -> Array:
        return deviation(y, self.mu, self.nu) / self.sigma

    def log_density(self, y: Array) -> Array:
        slope = self.nu * np.log(y / self.mu) - np.log(y * self.sigma)
        with np.errstate(over="ignore"):
            symmetric = self.symmetric.log_density(self._standard(y), self.tau)
        return symmetric + slope - np.log1p(-self.lost)

    def beyond(self, y: Array, side: Array) -> Array:
        """The probability above y where side is 1, and below it where side is -1."""
        with np.errstate(over="ignore"):
            whole = self.symmetric.above(side * self._standard(y), self.tau)
        return (whole - self.lost * (side * self.nu < 0)) / (1 - self.lost)

    def zscores(self, y: Array) -> Array:
        side = np.where(y > self.mu, 1.0, -1.0)
        return _zscores(self.beyond(y, side), side)

    def at(self, z: float | Array) -> Array:
        side = np.where(z > 0, 1.0, -1.0)
        beyond = special.ndtr(-np.abs(z)) * (1 - self.lost) + self.lost * (side * self.nu < 0)
        standard = side * self.symmetric.exceeded(beyond, self.tau)
        return self.mu * ratio(self.sigma * standard, self.nu)


@dataclass(frozen=True)
class Pooled:
    """The average over some sets, as one set."""

    each: BoxCox

    def pooled(self) -> "Pooled":
        return self

    def log_density(self, y: Array) -> Array:
        logs = self.each.log_density(y)
        return np.logaddexp.reduce(logs, axis=0, keepdims=True) - np.log(len(logs))

    def zscores(self, y: Array) -> Array:
        side = np.where(y > self.each.mu.mean(axis=0, keepdims=True), 1.0, -1.0)
        return _zscores(self.each.beyond(y, side).mean(axis=0, keepdims=True), side)

    def at(self, z: float) -> Array:
        """By Newton's method in log y, from the answer of a typical set, kept within a bracket."""
        middle = {
            name: np.median(getattr(self.each, name), axis=0, keepdims=True)
            for name in ("mu", "sigma", "nu", "tau")
        }
        place = np.log(replace(self.each, **middle).at(z))
        low, high = np.maximum(place - 50, -700), np.minimum(place + 50, 700)
        for _ in range(100):
            scores = self.zscores(y := np.exp(place))
            low, high = np.where(scores < z, place, low), np.where(scores < z, high, place)
            with np.errstate(all="ignore"):
                slope = np.exp(self.log_density(y) + place + (np.log(2 * np.pi) + scores**2) / 2)
                trial = place + (z - scores) / slope
            place = np.where((trial >= low) & (trial <= high), trial, (low + high) / 2)
            if np.abs(scores - z).max(initial=0) < 1e-5:  # the step just taken squares that
                break
        return np.exp(place)


def _zscores(beyond: Array, side: Array) -> Array:
    """From the nearer tail, to keep their precision. They stop at 37."""
    return -side * special.ndtri(np.maximum(beyond, _LEAST))
