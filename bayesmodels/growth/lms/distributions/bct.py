"""The Box-Cox t distribution of Rigby and Stasinopoulos (2006).

Its equation is

    ((y / μ)^ν - 1) / ν = σZ,   f_Z(z) = (1 + z² / τ)^(-(τ + 1) / 2) / (√τ B(τ / 2, 1 / 2))
"""

import numpy as np

from bayesmodels.blueprints import pm, pt
from bayesmodels.draws import Tensor
from bayesmodels.growth.lms.distributions.base import Standard
from bayesmodels.growth.lms.distributions.bccg import BoxCox, both_ways, tail_integral


def _constant(tau: Tensor) -> Tensor:
    return pt.gammaln((tau + 1) / 2) - pt.gammaln(tau / 2) - np.log(np.pi) / 2


def _above(edge: Tensor, tau: Tensor, fine: bool = False) -> Tensor:
    square = edge**2
    rest = tail_integral(lambda v: 1 / pt.sqrt(square - pt.expm1(-2 * v / tau)), fine)
    return pt.exp(_constant(tau) - (tau - 1) / 2 * pt.log1p(square)) / tau * rest


STUDENT = Standard(
    _constant,
    kernel=lambda z, tau: -(tau + 1) / 2 * pt.log1p(z**2),
    width=pt.sqrt,
    draw=lambda size, tau: pm.StudentT.dist(tau, size=size) / pt.sqrt(tau),
    above=both_ways(_above),
)
FAMILY = BoxCox(STUDENT, _above)
