"""The Box-Cox power exponential distribution of Rigby and Stasinopoulos (2004): gamlss's BCPEo.

    ((y / μ)^ν - 1) / ν = σZ,   f_Z(z) = exp(-|z / w|^τ) / (2w Γ(1 + 1 / τ))

The width w, with w² = Γ(1 / τ) / Γ(3 / τ), gives Z a variance of one.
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


def _log_width(tau: Array) -> Array:
    return (special.gammaln(1 / tau) - special.gammaln(3 / tau)) / 2


def _constant(tau: Array) -> Array:
    return -np.log(2) - _log_width(tau) - special.gammaln(1 + 1 / tau)


def _power(z: Array, tau: Array) -> Array:
    return np.abs(z / np.exp(_log_width(tau))) ** tau


def _above(z: Array, tau: Array) -> Array:
    beyond = special.gammaincc(1 / tau, _power(z, tau)) / 2
    return np.where(z > 0, beyond, 1 - beyond)


def _exceeded(p: Array, tau: Array) -> Array:
    distance = special.gammainccinv(1 / tau, 2 * np.minimum(p, 1 - p)) ** (1 / tau)
    return np.sign(0.5 - p) * np.exp(_log_width(tau)) * distance


def _kernel(z: Array, t: Array, by_row: Lookup) -> Kernel:
    c, c_t, c_tt = map(by_row, differenced(_constant, t))
    w, w_t, w_tt = map(by_row, differenced(_log_width, t))
    held = np.maximum(np.exp(t), 0.6)  # below a half, the information is infinite
    usual = held**2 * np.exp(
        special.gammaln(2 - 1 / held) - special.gammaln(1 / held) - 2 * _log_width(held)
    )
    tau, z = by_row(np.exp(t)), np.where(z == 0, 1e-12, z)
    logs = np.log(np.abs(z)) - w
    power, rate = np.exp(tau * logs), tau * (logs - w_t)
    slope = -tau * power / z
    return Kernel(
        value=c - power,
        z=slope,
        zz=slope * (tau - 1) / z,
        t=c_t - power * rate,
        zt=slope * (1 + rate),
        tt=c_tt - power * (rate**2 + rate - tau * (w_t + w_tt)),
        usual_zz=-by_row(usual),
    )


class BoxCoxPowerExponential(BoxCoxNormal):
    name = "bcpe"
    title = "Box-Cox power exponential"
    citation = "Rigby and Stasinopoulos (2004)"
    parameters = BoxCoxNormal.parameters | {
        "tails": Parameter(
            LOG,
            "log T",
            "The power in the tails (T, which is 2 for normal ones) {range}.",
            axis="Tails (T)",
            usual=2.0,
            prior_sd=0.5,
            limits=(0.7, 20.0),
        )
    }
    standard = Standard(lambda z, tau: _constant(tau) - _power(z, tau), _above, _exceeded, _kernel)
    takes_effects = False
    wider = ()
