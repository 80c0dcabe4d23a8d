"""The Box-Cox normal distribution of Cole and Green (1992).

    ((y / μ)^ν - 1) / ν = σZ,   f(y) = y^(ν-1) f_Z(z) / (μ^ν σ F_Z(1 / (σ|ν|)))

with Z standard normal. The other Box-Cox families change only Z.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesmodels.blueprints import pt
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.growth.lms.distributions.base import Density, Lookup, Symmetric, Tails
from bayesmodels.growth.lms.distributions.normal import STANDARD_NORMAL
from heterofit.growth.lms.distributions.bccg import EXCESS_SKEW_SD, SAFE_SKEW

_LEAST_POWER = 1e-6
_TRIES = 30
"""To draw a value that is not cut off. At most half are."""

TailProbability = Callable[..., Tensor]
"""That Z / width exceeds a positive value, given τ, and perhaps by a ``fine`` rule."""


def tail_integral(integrand: Callable[[Tensor], Tensor], fine: bool) -> Tensor:
    """Against exp(-v) from 0 to infinity, by a double-exponential rule.

    PyTensor's incomplete beta and gamma functions are far too slow to differentiate in τ.
    """
    first, last, count = (-30, 26, 8) if fine else (-13, 13, 4)
    steps = np.arange(first, last + 1)[:, None] / count
    nodes = np.exp(steps - np.exp(-steps))
    return (nodes * (1 + np.exp(-steps)) * np.exp(-nodes) / count * integrand(nodes)).sum(axis=0)


def both_ways(above: TailProbability) -> Callable[[Tensor, Tensor], Tensor]:
    """For any value. Near zero that takes the fine rule."""

    def exceeding(z: Tensor, tau: Tensor) -> Tensor:
        beyond = above(pt.maximum(pt.abs(z), 1e-12), tau, fine=True)
        return pt.switch(z > 0, beyond, 1 - beyond)

    return exceeding


def _off_zero(nu: Tensor) -> Tensor:
    """A power that can be divided by."""
    return pt.switch(pt.abs(nu) < _LEAST_POWER, _LEAST_POWER, nu)


@dataclass(frozen=True)
class BoxCox(Symmetric):
    above: TailProbability

    excess_skew = "S |L|", SAFE_SKEW, EXCESS_SKEW_SD

    def density(self, linked: Tensor, eta: Tensors, by_row: Lookup, effects: bool) -> Density:
        (scale, tau), nu = self.scale(eta), _off_zero(eta["skew"])
        log_power = by_row(nu) * (linked - by_row(eta["mean"]))
        excess = pt.expm1(log_power)
        kernel = self.standard.kernel(excess * by_row(1 / (nu * scale)), by_row(tau))
        by_cell = self.standard.constant(tau) - pt.log(scale)
        if not effects:
            by_cell -= self.kept(eta)
        return Density(kernel + log_power - linked, by_cell, excess / by_row(nu))

    def _cut(self, eta: Tensors) -> Tensor:
        scale, tau = self.scale(eta)
        edge = pt.atleast_1d(1 / (scale * pt.abs(_off_zero(eta["skew"]))))
        return self.above(edge, tau)

    def kept(self, eta: Tensors) -> Tensor:
        return pt.log1p(-self._cut(eta))

    def lost(self, side: Tensor, eta: Tensors, by_row: Lookup) -> Tensor:
        return pt.switch(side * by_row(_off_zero(eta["skew"])) < 0, by_row(self._cut(eta)), 0.0)

    def beyond(self, tails: Tails, eta: Tensors, by_row: Lookup) -> Tensor:
        (scale, tau), nu = self.scale(eta), _off_zero(eta["skew"])
        excess = pt.expm1(by_row(nu) * (tails.linked - by_row(eta["mean"])))
        return self.standard.above(tails.side * excess * by_row(1 / (nu * scale)), by_row(tau))

    def simulate(self, eta: Tensors, rows: int, effects: Tensor | None) -> Tensor:
        tries, nu = self.deviations(eta, (_TRIES, rows), effects), _off_zero(eta["skew"])
        first = (nu * tries)[pt.argmax(nu * tries > -1, axis=0), np.arange(rows)]
        return pt.exp(eta["mean"] + pt.log1p(pt.maximum(first, 1e-12 - 1)) / nu)

    def skewness(self, eta: Tensors) -> Tensor:
        return pt.exp(eta["sd"]) * pt.abs(eta["skew"])


FAMILY = BoxCox(STANDARD_NORMAL, STANDARD_NORMAL.above)
