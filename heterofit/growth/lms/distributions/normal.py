"""The normal distribution.

Its equation is

    y = μ + σZ,   f_Z(z) = exp(-z² / 2) / √(2π)
"""

import numpy as np

from heterofit.formula.units import Units
from heterofit.growth.lms.distributions.base import (
    IDENTITY,
    LOG,
    Kernel,
    Parameter,
    Standard,
    Symmetric,
)
from heterofit.growth.predictive import NormalMixture
from heterofit.numerics.arrays import Array, special


def _log_density(z: Array, tau: Array) -> Array:
    return -(np.log(2 * np.pi) + z**2) / 2


STANDARD_NORMAL = Standard(
    _log_density,
    above=lambda z, tau: special.ndtr(-z),
    exceeded=lambda p, tau: -special.ndtri(p),
    kernel=lambda z, t, by_row: Kernel(_log_density(z, t), z=-z, zz=np.array(-1.0)),
)


class Normal(Symmetric):
    name = title = "normal"
    citation = "Rigby and Stasinopoulos (2005)"
    parameters = {
        "mean": Parameter(IDENTITY, "the mean"),
        "sd": Parameter(LOG, "the log SD", "The SD around {around} {range}.", prior_sd=1.5),
    }
    standard = STANDARD_NORMAL
    takes_effects = True
    wider = ("bccg", "bct", "shash")

    # These three are exact, however far out.

    def zscores(self, y: Array) -> Array:
        return (y - self.mu) / self.sigma

    def at(self, z: float | Array) -> Array:
        return self.mu + z * self.sigma

    def pooled(self) -> NormalMixture:
        return NormalMixture(self.mu[..., None], self.sigma[..., None], np.ones(1)).pooled()

    def lms(self, units: Units) -> dict[str, Array] | None:
        return normal_lms(units, self.mu, self.sigma)


def normal_lms(units: Units, mean: Array, sd: Array) -> dict[str, Array] | None:
    """A normal power or logarithm of the measurement is a case of the LMS method."""
    if (found := units.as_power()) is None:
        return None
    (power, factor, offset), median = found, units.back(mean)
    with np.errstate(divide="ignore"):
        spread = sd / np.abs(power * (mean - offset) if power else factor)
    return {"L": np.full(len(mean), power), "M": median, "S": np.where(median > 0, spread, np.nan)}
