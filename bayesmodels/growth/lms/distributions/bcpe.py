"""The Box-Cox power exponential distribution of Rigby and Stasinopoulos (2004).

    ((y / μ)^ν - 1) / ν = σZ,   f_Z(z) = exp(-|z / w|^τ) / (2w Γ(1 + 1 / τ))

The width w, with w² = Γ(1 / τ) / Γ(3 / τ), gives Z a variance of one.
"""

import numpy as np

from bayesmodels.blueprints import pm, pt
from bayesmodels.draws import Tensor
from bayesmodels.growth.lms.distributions.base import Standard
from bayesmodels.growth.lms.distributions.bccg import BoxCox, both_ways, tail_integral


def _above(edge: Tensor, tau: Tensor, fine: bool = False) -> Tensor:
    start = pt.exp(pt.minimum(tau * pt.log(edge), 6.0))
    rest = tail_integral(lambda v: pt.exp((1 / tau - 1) * pt.log(start + v)), fine)
    return pt.exp(-start - pt.gammaln(1 / tau)) * rest / 2


def _draw(size: tuple[int, int], tau: Tensor) -> Tensor:
    return pt.sign(pm.Normal.dist(size=size)) * pm.Gamma.dist(1 / tau, 1, size=size) ** (1 / tau)


POWER_EXPONENTIAL = Standard(
    constant=lambda tau: -np.log(2) - pt.gammaln(1 + 1 / tau),
    kernel=lambda z, tau: -pt.exp(tau / 2 * pt.log(z**2 + 1e-200)),
    width=lambda tau: pt.exp((pt.gammaln(1 / tau) - pt.gammaln(3 / tau)) / 2),
    draw=_draw,
    above=both_ways(_above),
)
FAMILY = BoxCox(POWER_EXPONENTIAL, _above)
