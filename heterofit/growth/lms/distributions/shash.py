"""The sinh-arcsinh distribution of Jones and Pewsey (2009): skew and tails on the whole line.

    sinh(τ asinh(w) - ν) = Z,   w = sinh(ν / τ) + cosh(ν / τ) (y - μ) / (στ)

with Z standard normal. It is gamlss's SHASHo, placed so that μ is the median and σ the SD of the
normal that is as dense there. gamlss's σ is στ / cosh(ν / τ), and its μ is μ - στ tanh(ν / τ).
"""

import numpy as np

from heterofit.formula.units import Units
from heterofit.growth.lms.distributions.base import (
    IDENTITY,
    LOG,
    MEAN,
    SD,
    SKEW,
    TAILS,
    Distribution,
    Lookup,
    Parameter,
)
from heterofit.growth.lms.distributions.expansion import Expansion, exponential, predictor
from heterofit.numerics.arrays import Array, special

SAFE_SKEW, EXCESS_SKEW_SD = 1.5, 3.0
"""Beyond the first, more skew hardly changes the shape, and so the data cannot hold it. Penalised
fits and posteriors give each row's excess a half-normal density with the second as its SD."""
_LOG_ROOT = np.log(2 * np.pi) / 2
_FAR = 30.0
"""A value of asinh(Z) that is held, so that nothing overflows."""


class SinhArcsinh(Distribution):
    name = "shash"
    title = "sinh-arcsinh"
    citation = "Jones and Pewsey (2009)"
    parameters = {
        "mean": Parameter(IDENTITY, "the median"),
        "sd": Parameter(
            LOG,
            "the log spread",
            "The spread near {around}, as an SD, {range}.",
            axis="Spread of {response}",
            prior_sd=1.5,
        ),
        "skew": Parameter(
            IDENTITY,
            "the skew",
            "The skew (0 for none, and positive for a long upper tail) {range}.",
            digits=".2f",
            axis="Skew",
            usual=0.0,
            prior_sd=1.0,
            limits=(-3.0, 3.0),
        ),
        "tails": Parameter(
            LOG,
            "the log of the tails' power",
            "The power in the tails (1 for normal ones, and less for heavier) {range}.",
            digits=".2f",
            axis="Power in the tails",
            usual=1.0,
            prior_sd=0.6,
            limits=(0.15, 3.0),
        ),
    }
    centre = "median"
    bends_sharply = True

    def _angles(self, y: Array) -> tuple[Array, Array]:
        """w, and asinh(Z)."""
        a = self.nu / self.tau
        w = np.sinh(a) + np.cosh(a) * (y - self.mu) / (self.sigma * self.tau)
        return w, (self.tau * np.arcsinh(w) - self.nu).clip(-_FAR, _FAR)

    def zscores(self, y: Array) -> Array:
        return np.sinh(self._angles(y)[1])

    def log_density(self, y: Array) -> Array:
        w, v = self._angles(y)
        slope = np.cosh(v) * np.cosh(self.nu / self.tau) / (self.sigma * np.hypot(1, w))
        return np.log(slope) - np.sinh(v) ** 2 / 2 - _LOG_ROOT

    def beyond(self, y: Array, side: Array) -> Array:
        return special.ndtr(-side * self.zscores(y))

    def at(self, z: float | Array) -> Array:
        a, half = self.nu / self.tau, np.arcsinh(z) / (2 * self.tau)
        # sinh(a + 2 half) - sinh(a), without the cancellation
        rise = 2 * np.cosh(a + half) * np.sinh(half)
        return self.mu + self.sigma * self.tau * rise / np.cosh(a)

    def lms(self, units: Units) -> dict[str, Array] | None:
        """No L and S could say the same, so they are gaps, beside its own parameters."""
        if units.steps:
            return None
        gaps = np.full(self.mu.shape, np.nan)
        own = {"sd": self.sigma, "skew": self.nu, "tails": self.tau}
        return {"L": gaps, "M": self.mu, "S": gaps, **own}

    @classmethod
    def guard(cls, eta: list[Array], weights: Array) -> Expansion | None:
        if not (excess := eta[SKEW] - eta[SKEW].clip(-SAFE_SKEW, SAFE_SKEW)).any():
            return None
        bend = -weights * (excess != 0) / EXCESS_SKEW_SD**2
        return Expansion(bend * excess**2 / 2, {SKEW: bend * excess}, {(SKEW, SKEW): bend})

    @staticmethod
    def _expansions(y: Array, eta: list[Array], by_row: Lookup) -> tuple[Expansion, ...]:
        """Of ν / τ, w and asinh(Z)."""
        mu, log_sd, nu, t = map(by_row, eta)
        skew, per_tau = predictor(SKEW, nu), exponential(TAILS, t, -1)
        a = skew * per_tau
        sinh, cosh = np.sinh(a.value), np.cosh(a.value)
        r = Expansion(y - mu, {MEAN: -np.ones(1)}) * exponential(SD, log_sd, -1)
        w = a.mapped(sinh, cosh, sinh) + r * (a.mapped(cosh, sinh, cosh) * per_tau)
        slope = 1 / np.hypot(1, w.value)
        angle = w.mapped(np.arcsinh(w.value), slope, -w.value * slope**3)
        return a, w, angle * exponential(TAILS, t) + skew.times(-1)

    @classmethod
    def expansion(cls, linked: Array, eta: list[Array], by_row: Lookup) -> Expansion:
        a, w, v = cls._expansions(linked, eta, by_row)
        z, cosh, inverse = np.sinh(v.value), np.cosh(v.value), 1 / (1 + w.value**2)
        normal = np.log(cosh) - z**2 / 2 - _LOG_ROOT
        return (
            v.mapped(normal, z / cosh - z * cosh, cosh**-2 - 1 - 2 * z**2)
            + w.mapped(np.log(inverse) / 2, -w.value * inverse, inverse * (1 - 2 * inverse))
            + a.mapped(np.log(np.cosh(a.value)), np.tanh(a.value), np.cosh(a.value) ** -2)
            + predictor(SD, by_row(eta[SD])).times(-1)
        )

    @classmethod
    def tail(cls, linked: Array, side: Array, eta: list[Array]) -> Expansion:
        v = cls._expansions(linked, eta, lambda values: values)[-1]
        held = v.value.clip(-_FAR, _FAR)
        z, cosh = np.sinh(held), np.cosh(held)
        density = side * np.exp(-(z**2) / 2 - _LOG_ROOT)
        return v.mapped(special.ndtr(-side * z), -density * cosh, density * z**3)
