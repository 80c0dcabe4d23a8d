"""The normal distribution.

Its equation is

    y = μ + σZ,   f_Z(z) = exp(-z² / 2) / √(2π)
"""

import numpy as np

from bayesmodels.blueprints import pm, pt
from bayesmodels.growth.lms.distributions.base import Standard, Symmetric

STANDARD_NORMAL = Standard(
    constant=lambda tau: -np.log(2 * np.pi) / 2,
    kernel=lambda z, tau: -(z**2) / 2,
    width=lambda tau: 1.0,
    draw=lambda size, tau: pm.Normal.dist(size=size),
    above=lambda z, tau: pt.erfc(z / np.sqrt(2)) / 2,
)
FAMILY = Symmetric(STANDARD_NORMAL)
