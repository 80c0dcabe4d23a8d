"""The log density of one row, and its derivatives in the four linear predictors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from heterofit.growth.lms.families import LmsFamily
from heterofit.numerics.arrays import Array

MEAN, SD, SKEW, TAILS = range(4)
_STEP = 1e-3
_NEGLIGIBLE = -32.0

Lookup = Callable[[Array], Array]
"""From values by cell to values by row."""


class Expansion(NamedTuple):
    value: Array
    first: dict[int, Array]
    second: dict[tuple[int, int], Array]
    """For pairs in rising order. Any that is missing is zero."""


class Kernel(NamedTuple):
    """A symmetric log density, with its derivatives in z and in t, the logarithm of τ."""

    value: Array
    z: Array
    zz: Array
    t: Array | None = None
    zt: Array | None = None
    tt: Array | None = None
    usual_zz: Array | None = None
    """The expectation of ``zz``, where single values are too erratic to steer by."""


def _differenced(function: Callable[[Array], Array], t: Array) -> tuple[Array, Array, Array]:
    low, value, high = function(np.exp(t + _STEP * np.array([[-1], [0], [1]])))
    return value, (high - low) / (2 * _STEP), (high + low - 2 * value) / _STEP**2


def _normal(z: Array, t: Array, by_row: Lookup) -> Kernel:
    return Kernel(-(np.log(2 * np.pi) + z**2) / 2, -z, np.array(-1.0))


def _student(z: Array, t: Array, by_row: Lookup) -> Kernel:
    constant = _differenced(lambda tau: -special.betaln(tau / 2, 0.5) - np.log(tau) / 2, t)
    (c, c_t, c_tt), tau, square = map(by_row, constant), by_row(np.exp(t)), z * z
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


def _log_width(tau: Array) -> Array:
    return (special.gammaln(1 / tau) - special.gammaln(3 / tau)) / 2


def _power(z: Array, t: Array, by_row: Lookup) -> Kernel:
    def constant(tau: Array) -> Array:
        return -np.log(2) - _log_width(tau) - special.gammaln(1 + 1 / tau)

    (c, c_t, c_tt), (w, w_t, w_tt) = (
        map(by_row, _differenced(f, t)) for f in (constant, _log_width)
    )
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


_KERNELS = {"normal": _normal, "bccg": _normal, "bct": _student, "bcpe": _power}


def deviation(
    family: LmsFamily, linked: Array, mean: Array, nu: Array
) -> tuple[Expansion, Expansion]:
    """The row's deviation from its curve, and the logarithm of that one's slope in y."""
    r = linked - mean
    if not family.box_cox:
        return Expansion(r, {MEAN: np.full(len(r), -1.0)}, {}), Expansion(np.zeros(len(r)), {}, {})
    a = nu * r
    a[a == 0] = 1e-30
    # (e^a - 1) / a and its derivatives, by a series where the exact forms cancel.
    excess = np.expm1(a)
    ratio, power = excess / a, excess + 1
    bend = np.where(
        np.abs(a) < 3e-3, 1 / 3 + a * (1 / 4 + a / 10), (power - 2 * (power - ratio) / a) / a
    )
    first = {MEAN: -power, SKEW: r * r * (power - a * bend) / 2}
    second = {(MEAN, MEAN): nu * power, (MEAN, SKEW): -r * power, (SKEW, SKEW): r * r * r * bend}
    jacobian = Expansion(a - linked, {MEAN: -nu, SKEW: r}, {(MEAN, SKEW): np.array(-1.0)})
    return Expansion(r * ratio, first, second), jacobian


def untruncated(family: LmsFamily, linked: Array, eta: list[Array], by_row: Lookup) -> Expansion:
    """By row, given the linear predictors by cell."""
    d, jacobian = deviation(family, linked, by_row(eta[MEAN]), by_row(eta[SKEW]))
    precision = by_row(np.exp(-eta[SD]))
    z = d.value * precision
    f = _KERNELS[family.name](z, eta[TAILS], by_row)
    moves = {a: slope * precision for a, slope in d.first.items()} | {SD: -z}
    first = {a: f.z * move + jacobian.first.get(a, 0.0) for a, move in moves.items()}
    first[SD] -= 1
    second, pull, both = {}, f.z * precision, f.zz * z + f.z
    for a, b in ((a, b) for a in moves for b in moves if a <= b):
        if SD in (a, b):
            second[a, b] = -both * moves[a + b - SD]
            continue
        zz = f.usual_zz if b == MEAN and f.usual_zz is not None else f.zz
        second[a, b] = zz * moves[a] * moves[b]
        if (a, b) in d.second:
            second[a, b] += pull * d.second[a, b] + jacobian.second.get((a, b), 0.0)
    if f.t is not None and f.tt is not None:
        first[TAILS], second[TAILS, TAILS] = f.t, f.tt
        second |= {(a, TAILS): f.zt * move for a, move in moves.items()}
    return Expansion(f.value + jacobian.value - by_row(eta[SD]), first, second)


def truncation(family: LmsFamily, eta: list[Array], cells: int) -> tuple[Array, Expansion] | None:
    """The cells that lose probability to the end that y cannot reach, and what a row gains."""
    if not family.box_cox:
        return None
    edge = np.broadcast_to(np.exp(-eta[SD]) / np.maximum(np.abs(eta[SKEW]), 1e-12), cells)
    tau = np.exp(eta[TAILS])
    some = np.flatnonzero(family.symmetric.log_density(edge, tau) + np.log(edge) > _NEGLIGIBLE)
    if not len(some):
        return None
    edge, (nu, t) = edge[some], (v if len(v) == 1 else v[some] for v in (eta[SKEW], eta[TAILS]))
    f = _KERNELS[family.name](edge, t, lambda values: values)

    def gained(tau: Array) -> Array:
        return -np.log1p(-family.symmetric.above(edge, tau))

    value, by_t, by_tt = (gained(t), None, None) if f.t is None else _differenced(gained, t)
    # Its derivatives in the logarithm of σ|ν|.
    slope = edge * np.exp(f.value + value)
    bend = slope * (slope - 1 - edge * f.z)
    first = {SD: slope, SKEW: slope / nu}
    second = {(SD, SD): bend, (SD, SKEW): bend / nu, (SKEW, SKEW): (bend - slope) / nu**2}
    if by_t is not None and by_tt is not None:
        first[TAILS], second[TAILS, TAILS], mixed = by_t, by_tt, slope * (f.t + by_t)
        second |= {(SD, TAILS): mixed, (SKEW, TAILS): mixed / nu}
    return some, Expansion(value, first, second)
