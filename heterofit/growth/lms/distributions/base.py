"""What a model, a chart and a climb of the likelihood ask of a distribution.

The parameters are gamlss's μ, σ, ν and τ, which formulas call mean, sd, skew and tails. Each is the
inverse link of its own linear predictor η.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from heterofit.formula.units import Units
from heterofit.growth.lms.distributions.expansion import Expansion, exponential
from heterofit.growth.predictive import Predictive
from heterofit.numerics.arrays import Array, special

MEAN, SD, SKEW, TAILS = range(4)
LEAST = 1e-300
_STEP = 1e-3

Lookup = Callable[[Array], Array]
"""From values by cell to values by row."""


class Link(NamedTuple):
    forward: Callable[[Any], Array]
    inverse: Callable[[Array], Array]


IDENTITY, LOG = Link(np.asarray, np.asarray), Link(np.log, np.exp)


class Parameter(NamedTuple):
    link: Link
    predictor: str
    """What η is called."""
    sentence: str = ""
    """How a summary gives its ``{range}``, about what the SD is ``{around}``."""
    digits: str = ".3g"
    axis: str = "SD of {response}"
    usual: float | None = None
    """Of a skew or tails: where a search starts, and the prior is centred."""
    prior_sd: float = 2.5
    """Of η. The mean's is a multiple of the SD of the responses."""
    limits: tuple[float, float] | None = None
    """Where barriers stand, if the likelihood can rise for ever."""


@dataclass(frozen=True)
class Distribution(ABC):
    """A class is a family. An instance holds its parameters, by set and row.

    Those that the family lacks are one.
    """

    mu: Array
    sigma: Array
    nu: Array
    tau: Array

    name: ClassVar[str]
    title: ClassVar[str]
    citation: ClassVar[str]
    parameters: ClassVar[dict[str, Parameter]]
    positive: ClassVar[bool] = False
    """The support: the positive numbers, or else the whole line."""
    centre: ClassVar[str] = "mean"
    """What is predicted: the mean, which must then be μ, or the median."""
    takes_effects: ClassVar[bool] = False
    """Whether its ``deviation`` is normal, so that random effects on that integrate out."""
    bends_sharply: ClassVar[bool] = False
    """Whether its centiles are so far from straight in the parameters that a fit's bands must come
    from draws of those, and not from slopes."""
    wider: ClassVar[tuple[str, ...]] = ()
    """The families to advise where this one's shape does not fit."""

    @abstractmethod
    def log_density(self, y: Array) -> Array: ...

    @abstractmethod
    def beyond(self, y: Array, side: Array) -> Array:
        """The CDF where side is -1, and its complement where side is 1."""

    @abstractmethod
    def at(self, z: float | Array) -> Array:
        """The quantile whose z-score is z."""

    @classmethod
    @abstractmethod
    def expansion(cls, linked: Array, eta: list[Array], by_row: Lookup) -> Expansion:
        """Each row's log density before any ``truncation``, given the η by cell.

        ``linked`` is y under the mean's link.
        """

    @classmethod
    @abstractmethod
    def tail(cls, linked: Array, side: Array, eta: list[Array]) -> Expansion:
        """What ``beyond`` gives, before any ``truncation``. The η are by row."""

    @classmethod
    def interval(cls, ends: Array, eta: list[Array]) -> Expansion:
        """The log probability between each row's two ends, before any ``truncation``.

        They are under the mean's link, and at most one is infinite. Tails are taken on the side
        that keeps their precision.
        """
        low, high = ends.T
        above = np.isinf(high) | (low > eta[MEAN])
        near, far = np.where(above, low, high), np.where(above, high, low)
        mass = cls.tail(near, side := np.where(above, 1.0, -1.0), eta)
        if (closed := np.isfinite(far)).any():
            mass += cls.tail(np.where(closed, far, near), side, eta).times(-1.0 * closed)
        if not closed.all() and (lost := cls.lost_tail(side, eta)):
            mass += lost.times(-1.0 * ~closed)
        # By way of its relative change, since the square of a small mass would vanish.
        size, one = np.maximum(mass.value, LEAST), np.ones(1)
        return mass.times(1 / size).mapped(np.log(size), one, -one)

    @classmethod
    def of(cls, eta: list[Array]) -> Self:
        found = [p.link.inverse(e) for p, e in zip(cls.parameters.values(), eta, strict=False)]
        return cls(*found, *[np.ones_like(found[0])] * (4 - len(found)))

    @property
    def values(self) -> tuple[Array, Array, Array, Array]:
        return self.mu, self.sigma, self.nu, self.tau

    def zscores(self, y: Array) -> Array:
        side = np.where(y > self.mu, 1.0, -1.0)
        return _zscores(self.beyond(y, side), side)

    def pooled(self) -> Predictive:
        return self if len(self.mu) == 1 else Pooled(self)

    def lms(self, units: Units) -> dict[str, Array] | None:
        """L, M and S in the measurement's own units, with any further parameters."""
        return None

    # Random effects add to the deviation.

    def deviation(self, y: Array) -> Array:
        """Its SD is σ."""
        return y - self.mu

    @staticmethod
    def deviation_expansion(linked: Array, mean: Array, nu: Array) -> tuple[Expansion, Expansion]:
        """Of the deviation, and of the logarithm of its slope in y."""
        r = linked - mean
        return Expansion(r, {MEAN: np.full(len(r), -1.0)}, {}), Expansion(np.zeros(len(r)), {}, {})

    def moved(self, shift: Array, between: Array | float) -> Self:
        """With effects of that mean and SD. The family stays the same."""
        return replace(self, mu=self.mu + shift, sigma=np.hypot(self.sigma, between))

    # Only a family that cuts off one end of a distribution needs the rest.

    @property
    def lost(self) -> Array:
        """The probability that is cut off."""
        return np.zeros(self.mu.shape)

    @classmethod
    def lost_tail(cls, side: Array, eta: list[Array]) -> Expansion | None:
        """The part of it that lies on one side."""
        return None

    @classmethod
    def truncation(cls, eta: list[Array], cells: int) -> tuple[Array, Expansion] | None:
        """The cells that lose some, and what the log density of a row there gains."""
        return None

    @classmethod
    def guard(cls, eta: list[Array], weights: Array) -> Expansion | None:
        """By cell, a penalty that keeps smooths where the family is sound."""
        return None

    @classmethod
    def runs_off(cls, eta: list[Array]) -> bool:
        """Whether so much is lost that the parameters cannot be told apart."""
        return False


@dataclass(frozen=True)
class Pooled:
    """The average over some sets, as one set."""

    each: Distribution

    def pooled(self) -> "Pooled":
        return self

    def log_density(self, y: Array) -> Array:
        logs = self.each.log_density(y)
        return np.logaddexp.reduce(logs, axis=0, keepdims=True) - np.log(len(logs))

    def zscores(self, y: Array) -> Array:
        side = np.where(y > self.each.mu.mean(axis=0, keepdims=True), 1.0, -1.0)
        return _zscores(self.each.beyond(y, side).mean(axis=0, keepdims=True), side)

    def at(self, z: float) -> Array:
        """By Newton's method from a typical set's answer, in a bracket; in log y if y > 0."""
        each, link = self.each, LOG if self.each.positive else IDENTITY
        typical = type(each)(*(np.median(v, axis=0, keepdims=True) for v in each.values))
        place = link.forward(typical.at(z))
        if each.positive:
            low, high = np.maximum(place - 50, -700), np.minimum(place + 50, 700)
        else:
            low, high = np.sort(each.at(z), axis=0)[[0, -1], None]
        for _ in range(100):
            scores = self.zscores(y := link.inverse(place))
            low, high = np.where(scores < z, place, low), np.where(scores < z, high, place)
            with np.errstate(all="ignore"):
                density = self.log_density(y) + (place if each.positive else 0.0)
                trial = place + (z - scores) / np.exp(density + (np.log(2 * np.pi) + scores**2) / 2)
            place = np.where((trial >= low) & (trial <= high), trial, (low + high) / 2)
            if np.abs(scores - z).max(initial=0) < 1e-5:  # the step just taken squares that
                break
        return link.inverse(place)


def _zscores(beyond: Array, side: Array) -> Array:
    """From the nearer tail, to keep their precision. They stop at 37."""
    return -side * special.ndtri(np.maximum(beyond, LEAST))


class Kernel(NamedTuple):
    """A symmetric log density, with its derivatives in z and in t, the logarithm of τ."""

    value: Array
    z: Array
    zz: Array
    t: Array | None = None
    zt: Array | None = None
    tt: Array | None = None
    usual_zz: Array | None = None
    """The expectation of ``zz``, where single values are too erratic to steer by."""


def differenced(function: Callable[[Array], Array], t: Array) -> tuple[Array, Array, Array]:
    """A function of τ, and its two derivatives in t."""
    low, value, high = function(np.exp(t + _STEP * np.array([[-1], [0], [1]])))
    return value, (high - low) / (2 * _STEP), (high + low - 2 * value) / _STEP**2


class Standard(NamedTuple):
    """A variable Z that is symmetric about zero. The first three functions also take τ."""

    log_density: Callable[[Array, Array], Array]
    above: Callable[[Array, Array], Array]
    """The probability of exceeding a value."""
    exceeded: Callable[[Array, Array], Array]
    """The value that is exceeded with a probability."""
    kernel: Callable[[Array, Array, Lookup], Kernel]


class Symmetric(Distribution):
    """deviation(y) = σZ. A family of this form need only give its Z."""

    standard: ClassVar[Standard]

    def log_density(self, y: Array) -> Array:
        z = self.deviation(y) / self.sigma
        return self.standard.log_density(z, self.tau) - np.log(self.sigma)

    def beyond(self, y: Array, side: Array) -> Array:
        return self.standard.above(side * self.deviation(y) / self.sigma, self.tau)

    def at(self, z: float | Array) -> Array:
        distance = self.standard.exceeded(special.ndtr(-np.abs(z)), self.tau)
        return self.mu + np.sign(z) * self.sigma * distance

    @classmethod
    def tail(cls, linked: Array, side: Array, eta: list[Array]) -> Expansion:
        d = cls.deviation_expansion(linked, eta[MEAN], eta[SKEW])[0]
        return cls.exceeding(d * exponential(SD, eta[SD], -1).times(side), eta[TAILS])

    @classmethod
    def exceeding(cls, z: Expansion, t: Array) -> Expansion:
        """The probability that Z exceeds z. t is log τ."""
        f, above = cls.standard.kernel(z.value, t, lambda values: values), cls.standard.above
        density = np.exp(f.value)
        if f.t is None:
            return z.mapped(above(z.value, t), -density, -density * f.z)
        value, by_t, by_tt = differenced(lambda tau: above(z.value, tau), t)
        mixed = {(a, TAILS): -density * f.t * slope for a, slope in z.first.items()}
        own = Expansion(np.zeros(()), {TAILS: by_t}, mixed | {(TAILS, TAILS): by_tt})
        return z.mapped(value, -density, -density * f.z) + own

    @classmethod
    def expansion(cls, linked: Array, eta: list[Array], by_row: Lookup) -> Expansion:
        """log f(y) = log f_Z(d / σ) - log σ + log d'(y), for the deviation d: the chain rule."""
        d, jacobian = cls.deviation_expansion(linked, by_row(eta[MEAN]), by_row(eta[SKEW]))
        precision = by_row(np.exp(-eta[SD]))
        z = d.value * precision
        f = cls.standard.kernel(z, eta[TAILS], by_row)
        moves = {a: slope * precision for a, slope in d.first.items()} | {SD: -z}
        first = {a: f.z * move + jacobian.first.get(a, 0.0) for a, move in moves.items()}
        first[SD] -= 1
        second, pull, both = {}, f.z * precision, f.zz * z + f.z
        for a, b in ((a, b) for a in moves for b in moves if a <= b):
            if SD in (a, b):
                second[a, b] = -both * moves[a + b - SD]
                continue
            zz = f.usual_zz if b == MEAN and f.usual_zz is not None else f.zz
            second[a, b] = zz * moves[a] * moves[b]
            if (a, b) in d.second:
                second[a, b] += pull * d.second[a, b] + jacobian.second.get((a, b), 0.0)
        if f.t is not None and f.tt is not None:
            first[TAILS], second[TAILS, TAILS] = f.t, f.tt
            second |= {(a, TAILS): f.zt * move for a, move in moves.items()}
        return Expansion(f.value + jacobian.value - by_row(eta[SD]), first, second)
