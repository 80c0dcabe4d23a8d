"""The sinh-arcsinh distribution of Jones and Pewsey (2009), with μ as its median.

    sinh(τ asinh(w) - ν) = Z,   w = sinh(ν / τ) + cosh(ν / τ) (y - μ) / (στ)

with Z standard normal.
"""

import numpy as np

from bayesmodels.blueprints import pm, pt
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.growth.lms.distributions.base import Density, GraphFamily, Lookup, Tails
from heterofit.growth.lms.distributions.shash import EXCESS_SKEW_SD, SAFE_SKEW


def _arcsinh(w: Tensor) -> Tensor:
    """By a logarithm, which compiles to vector code, on the side where nothing cancels."""
    sign = pt.switch(w < 0, -1.0, 1.0)
    return sign * pt.log(sign * w + pt.sqrt(1 + w**2))


class SinhArcsinh(GraphFamily):
    excess_skew = "the skew's size", SAFE_SKEW, EXCESS_SKEW_SD

    def _angles(self, y: Tensor, eta: Tensors, by_row: Lookup) -> tuple[Tensor, Tensor]:
        """w, and asinh(Z)."""
        tau = pt.exp(eta["tails"])
        a = eta["skew"] / tau
        slope = pt.cosh(a) * pt.exp(-eta["sd"]) / tau
        w = by_row(pt.sinh(a)) + by_row(slope) * (y - by_row(eta["mean"]))
        return w, pt.clip(by_row(tau) * _arcsinh(w) - by_row(eta["skew"]), -30.0, 30.0)

    def density(self, linked: Tensor, eta: Tensors, by_row: Lookup, effects: bool) -> Density:
        w, v = self._angles(linked, eta, by_row)
        z = (pt.exp(v) - 1 / pt.exp(v)) / 2
        own = (pt.log((1 + z**2) / (1 + w**2)) - z**2 - np.log(2 * np.pi)) / 2
        return Density(own, pt.log(pt.cosh(eta["skew"] / pt.exp(eta["tails"]))) - eta["sd"], z)

    def beyond(self, tails: Tails, eta: Tensors, by_row: Lookup) -> Tensor:
        rise = pt.exp(self._angles(tails.linked, eta, by_row)[1])
        return pt.erfc(tails.side * (rise - 1 / rise) / np.sqrt(8)) / 2

    def simulate(self, eta: Tensors, rows: int, effects: Tensor | None) -> Tensor:
        tau = pt.exp(eta["tails"])
        a, half = eta["skew"] / tau, _arcsinh(pm.Normal.dist(size=rows)) / (2 * tau)
        rise = 2 * pt.cosh(a + half) * pt.sinh(half)
        return eta["mean"] + pt.exp(eta["sd"]) * tau * rise / pt.cosh(a)


FAMILY = SinhArcsinh()
