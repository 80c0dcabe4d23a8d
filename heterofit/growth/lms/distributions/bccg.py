"""The Box-Cox normal distribution of Cole and Green (1992): the LMS method, and gamlss's BCCGo.

    ((y / μ)^ν - 1) / ν = σZ,   f(y) = y^(ν-1) f_Z(z) / (μ^ν σ F_Z(1 / (σ|ν|)))

with Z standard normal, L = ν, M = μ and S = σ. A positive y cannot reach one end of Z, so that end
is cut off, and F_Z scales up what is left. The other Box-Cox families change only Z.
"""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from heterofit.formula.units import Units
from heterofit.growth.lms.distributions.base import (
    IDENTITY,
    LEAST,
    LOG,
    MEAN,
    SD,
    SKEW,
    TAILS,
    Parameter,
    Symmetric,
    differenced,
)
from heterofit.growth.lms.distributions.expansion import Expansion, exponential, predictor
from heterofit.growth.lms.distributions.normal import STANDARD_NORMAL
from heterofit.numerics.arrays import Array, special

SAFE_SKEW, EXCESS_SKEW_SD = 0.3, 2.2
"""Once σ|ν| passes the first, a Box-Cox family loses a noticeable tail, μ and σ can trade against
each other, and outer centiles kink. Penalised fits and posteriors give each row's excess a
half-normal density with the second as its SD."""
_HALVED = 10.0
"""Beyond this σ|ν|, nearly half is cut off and the likelihood hardly tells μ from σ."""
_NEGLIGIBLE = -32.0


class BoxCoxNormal(Symmetric):
    name = "bccg"
    title = "Box-Cox normal"
    citation = "Cole and Green (1992)"
    parameters = {
        "mean": Parameter(LOG, "the log median"),
        "sd": Parameter(
            LOG,
            "log S",
            "The SD around {around}, as a share of the median (S), {range}.",
            digits=".1%",
            axis="Spread (S)",
            prior_sd=1.5,
        ),
        "skew": Parameter(
            IDENTITY,
            "L",
            "The Box-Cox power (L, which is 1 without skew) {range}.",
            digits=".2f",
            axis="Box-Cox power (L)",
            usual=0.0,
        ),
    }
    standard = STANDARD_NORMAL
    positive = True
    centre = "median"  # which is μ only if nothing is cut off
    takes_effects = True
    wider: ClassVar[tuple[str, ...]] = ("bct", "bcpe")

    def deviation(self, y: Array) -> Array:
        return special.boxcox(y / self.mu, self.nu)

    def _ratio(self, deviations: Array) -> Array:
        """y / μ for those deviations. One beyond what the power can reach is held just inside."""
        nu = self.nu
        with np.errstate(over="ignore", divide="ignore"):
            held = np.where(nu * deviations > -1, deviations, (1e-12 - 1) / nu)
            return special.inv_boxcox(held, nu)

    @cached_property
    def lost(self) -> Array:
        """From below if ν is positive, and else from above."""
        with np.errstate(over="ignore"):
            edge = 1 / np.maximum(self.sigma * np.abs(self.nu), LEAST)
            return self.standard.above(edge, self.tau)

    def log_density(self, y: Array) -> Array:
        slope = self.nu * np.log(y / self.mu) - np.log(y)
        with np.errstate(over="ignore"):
            return super().log_density(y) + slope - np.log1p(-self.lost)

    def beyond(self, y: Array, side: Array) -> Array:
        with np.errstate(over="ignore"):
            whole = super().beyond(y, side)
        return (whole - self.lost * (side * self.nu < 0)) / (1 - self.lost)

    def at(self, z: float | Array) -> Array:
        side = np.where(z > 0, 1.0, -1.0)
        beyond = special.ndtr(-np.abs(z)) * (1 - self.lost) + self.lost * (side * self.nu < 0)
        standard = side * self.standard.exceeded(beyond, self.tau)
        return self.mu * self._ratio(self.sigma * standard)

    def moved(self, shift: Array, between: Array | float) -> Self:
        factor, sigma = self._ratio(shift), np.hypot(self.sigma, between)
        return replace(self, mu=self.mu * factor, sigma=sigma / factor**self.nu)

    def lms(self, units: Units) -> dict[str, Array] | None:
        power, _, offset = units.as_power() or (0, 0, 0)
        if offset or not power:
            return None
        found = {"L": self.nu * power, "M": units.back(self.mu), "S": self.sigma / abs(power)}
        return found | {"T": self.tau} if "tails" in self.parameters else found

    @staticmethod
    def deviation_expansion(linked: Array, mean: Array, nu: Array) -> tuple[Expansion, Expansion]:
        r = linked - mean
        a = nu * r
        a[a == 0] = 1e-30
        # (e^a - 1) / a and its derivatives, by a series where the exact forms cancel.
        excess = np.expm1(a)
        ratio, power = excess / a, excess + 1
        bend = np.where(
            np.abs(a) < 3e-3, 1 / 3 + a * (1 / 4 + a / 10), (power - 2 * (power - ratio) / a) / a
        )
        first = {MEAN: -power, SKEW: r * r * (power - a * bend) / 2}
        second = {
            (MEAN, MEAN): nu * power,
            (MEAN, SKEW): -r * power,
            (SKEW, SKEW): r * r * r * bend,
        }
        jacobian = Expansion(a - linked, {MEAN: -nu, SKEW: r}, {(MEAN, SKEW): np.array(-1.0)})
        return Expansion(r * ratio, first, second), jacobian

    @classmethod
    def lost_tail(cls, side: Array, eta: list[Array]) -> Expansion | None:
        if not (cut := side * eta[SKEW] < -1e-12).any():
            return None
        inverse = 1 / np.where(cut, eta[SKEW], -side)
        edge = predictor(SKEW, eta[SKEW]).mapped(inverse, -(inverse**2), 2 * inverse**3)
        edge *= exponential(SD, eta[SD], -1).times(-side)
        return cls.exceeding(edge, eta[TAILS]).times(cut)

    @classmethod
    def truncation(cls, eta: list[Array], cells: int) -> tuple[Array, Expansion] | None:
        """A row gains -log F_Z(1 / (σ|ν|))."""
        edge = np.broadcast_to(np.exp(-eta[SD]) / np.maximum(np.abs(eta[SKEW]), 1e-12), cells)
        tau = np.exp(eta[TAILS])
        some = np.flatnonzero(cls.standard.log_density(edge, tau) + np.log(edge) > _NEGLIGIBLE)
        if not len(some):
            return None
        edge, (nu, t) = edge[some], (v if len(v) == 1 else v[some] for v in (eta[SKEW], eta[TAILS]))
        f = cls.standard.kernel(edge, t, lambda values: values)

        def gained(tau: Array) -> Array:
            return -np.log1p(-cls.standard.above(edge, tau))

        value, by_t, by_tt = (gained(t), None, None) if f.t is None else differenced(gained, t)
        # Its derivatives in the logarithm of σ|ν|.
        slope = edge * np.exp(f.value + value)
        bend = slope * (slope - 1 - edge * f.z)
        first = {SD: slope, SKEW: slope / nu}
        second = {(SD, SD): bend, (SD, SKEW): bend / nu, (SKEW, SKEW): (bend - slope) / nu**2}
        if by_t is not None and by_tt is not None:
            first[TAILS], second[TAILS, TAILS], mixed = by_t, by_tt, slope * (f.t + by_t)
            second |= {(SD, TAILS): mixed, (SKEW, TAILS): mixed / nu}
        return some, Expansion(value, first, second)

    @classmethod
    def guard(cls, eta: list[Array], weights: Array) -> Expansion | None:
        sigma, nu = np.exp(eta[SD]), eta[SKEW]
        size = sigma * np.abs(nu)
        if not (excess := np.maximum(size - SAFE_SKEW, 0)).any():
            return None
        bend, by_nu = -weights * (excess > 0) / EXCESS_SKEW_SD**2, sigma * np.sign(nu)
        first = {SD: bend * excess * size, SKEW: bend * excess * by_nu}
        both = bend * (excess + size)
        second = {(SD, SD): both * size, (SD, SKEW): both * by_nu, (SKEW, SKEW): bend * sigma**2}
        return Expansion(bend * excess**2 / 2, first, second)

    @classmethod
    def runs_off(cls, eta: list[Array]) -> bool:
        return bool((np.exp(eta[SD]) * np.abs(eta[SKEW])).max() > _HALVED)
