"""The families in the graph."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesmodels.blueprints import pm, pt
from bayesmodels.draws import Tensor

# A double-exponential rule for integrals against exp(-v) from 0 to infinity. PyTensor's incomplete
# beta and gamma functions are far too slow to differentiate in τ.
_STEPS = np.arange(-13, 14) / 4
_NODES = np.exp(_STEPS - np.exp(-_STEPS))
_WEIGHTS = _NODES * (1 + np.exp(-_STEPS)) * np.exp(-_NODES) / 4
_LEAST_POWER = 1e-6


class Symmetric(NamedTuple):
    """Each function takes τ as its second argument, or its only one."""

    constant: Callable[[Tensor], Tensor]
    kernel: Callable[[Tensor, Tensor], Tensor]
    """With the constant, the log density of z / width."""
    width: Callable[[Tensor], Tensor]
    above: Callable[[Tensor, Tensor], Tensor]
    """The probability that z / width exceeds a positive value."""
    draw: Callable[[tuple[int, int], Tensor], Tensor]


def _integral(integrand: Callable[[Tensor], Tensor]) -> Tensor:
    return (_WEIGHTS[:, None] * integrand(_NODES[:, None])).sum(axis=0)


def _student_constant(tau: Tensor) -> Tensor:
    return pt.gammaln((tau + 1) / 2) - pt.gammaln(tau / 2) - np.log(np.pi) / 2


def _student_above(edge: Tensor, tau: Tensor) -> Tensor:
    square = edge**2
    rest = _integral(lambda v: 1 / pt.sqrt(square - pt.expm1(-2 * v / tau)))
    return pt.exp(_student_constant(tau) - (tau - 1) / 2 * pt.log1p(square)) / tau * rest


def _power_above(edge: Tensor, tau: Tensor) -> Tensor:
    start = pt.exp(pt.minimum(tau * pt.log(edge), 6.0))
    rest = _integral(lambda v: pt.exp((1 / tau - 1) * pt.log(start + v)))
    return pt.exp(-start - pt.gammaln(1 / tau)) * rest / 2


def _power_draw(size: tuple[int, int], tau: Tensor) -> Tensor:
    return pt.sign(pm.Normal.dist(size=size)) * pm.Gamma.dist(1 / tau, 1, size=size) ** (1 / tau)


_NORMAL = Symmetric(
    lambda tau: -np.log(2 * np.pi) / 2,
    lambda z, tau: -(z**2) / 2,
    lambda tau: 1.0,
    lambda edge, tau: pt.erfc(edge / np.sqrt(2)) / 2,
    lambda size, tau: pm.Normal.dist(size=size),
)
_STUDENT = Symmetric(
    _student_constant,
    lambda z, tau: -(tau + 1) / 2 * pt.log1p(z**2),
    pt.sqrt,
    _student_above,
    lambda size, tau: pm.StudentT.dist(tau, size=size) / pt.sqrt(tau),
)
_POWER = Symmetric(
    lambda tau: -np.log(2) - pt.gammaln(1 + 1 / tau),
    lambda z, tau: -pt.exp(tau / 2 * pt.log(z**2 + 1e-200)),
    lambda tau: pt.exp((pt.gammaln(1 / tau) - pt.gammaln(3 / tau)) / 2),
    _power_above,
    _power_draw,
)
SYMMETRIC = {"normal": _NORMAL, "bccg": _NORMAL, "bct": _STUDENT, "bcpe": _POWER}


def off_zero(nu: Tensor) -> Tensor:
    """A Box-Cox power that can be divided by."""
    return pt.switch(pt.abs(nu) < _LEAST_POWER, _LEAST_POWER, nu)
