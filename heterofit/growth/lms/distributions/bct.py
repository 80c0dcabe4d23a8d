"""The Box-Cox t distribution of Rigby and Stasinopoulos (2006), which is gamlss's BCTo.

Its equation is

    ((y / μ)^ν - 1) / ν = σZ,   f_Z(z) = (1 + z² / τ)^(-(τ + 1) / 2) / (√τ B(τ / 2, 1 / 2))
"""

import numpy as np

from heterofit.growth.lms.distributions.base import (
    LOG,
    Kernel,
    Lookup,
    Parameter,
    Standard,
    differenced,
)
from heterofit.growth.lms.distributions.bccg import BoxCoxNormal
from heterofit.numerics.arrays import Array, special


def _constant(tau: Array) -> Array:
    return -special.betaln(tau / 2, 0.5) - np.log(tau) / 2


def _kernel(z: Array, t: Array, by_row: Lookup) -> Kernel:
    c, c_t, c_tt = map(by_row, differenced(_constant, t))
    tau, square = by_row(np.exp(t)), z * z
    inverse, logs = 1 / (tau + square), np.log1p(square / tau)
    weight, share = (tau + 1) * inverse, square * inverse
    return Kernel(
        value=c - (tau + 1) / 2 * logs,
        z=-weight * z,
        zz=weight * (2 * share - 1),
        t=c_t + (weight * square - tau * logs) / 2,
        zt=tau * z * inverse * (inverse - share),
        tt=c_tt + tau / 2 * (share * (2 - weight) - logs),
    )


class BoxCoxT(BoxCoxNormal):
    name = "bct"
    title = "Box-Cox t"
    citation = "Rigby and Stasinopoulos (2006)"
    parameters = BoxCoxNormal.parameters | {
        "tails": Parameter(
            LOG,
            "log T",
            "The number of degrees of freedom in the tails (T) {range}.",
            axis="Tails (T)",
            usual=15.0,
            prior_sd=1.25,
            limits=(0.5, 1000.0),
        )
    }
    standard = Standard(
        log_density=lambda z, tau: _constant(tau) - (tau + 1) / 2 * np.log1p(z**2 / tau),
        above=lambda z, tau: special.stdtr(tau, -z),
        exceeded=lambda p, tau: -special.stdtrit(tau, p),
        kernel=_kernel,
    )
    takes_effects = False
    wider = ()
