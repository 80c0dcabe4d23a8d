"""Newton's method on every coordinate at once, with the penalties updated between steps.

    max log L(u) - Σ λ_s |u_s|² / 2,   over each smooth s, within the constraints

A penalty λ is a normal prior with SD s = 1/√λ on the smooth's coordinates. The logarithm of s
gets the density that a half-Cauchy s would give it, so its estimate is never infinite.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from frequentist.growth.lms.likelihood import LmsLikelihood, Slopes
from heterofit.errors import ArgumentError, DataError
from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.distributions.base import MEAN, SD
from heterofit.numerics.arrays import Array

_LONGEST_STEP = 3.0
_FREE_UPDATES = 12
"""After this many steps the updates of penalties and allowance fade, so that they cannot cycle."""


def inverted(matrix: Array) -> tuple[Array, float]:
    """The inverse of a positive definite matrix, and the logarithm of its determinant."""
    for ridge in (0.0, 1e-12, 1e-9, 1e-6, 1e-3):
        factor, failed = lapack.dpotrf(
            matrix + np.diag(ridge * (1 + np.diag(matrix))) if ridge else matrix, lower=True
        )
        if not failed:
            half = lapack.dtrtri(factor, lower=True)[0]
            return half.T @ half, 2 * np.log(np.diag(factor)).sum()
    raise np.linalg.LinAlgError("The information is not positive definite.")


def positive(information: Array) -> Array:
    """With any negative curvature turned round, so that a Newton step climbs."""
    if not lapack.dpotrf(information)[1]:
        return information
    norms = np.sqrt(np.abs(np.diag(information)) + 1e-12 * np.abs(information).max())
    values, vectors = np.linalg.eigh(information / norms / norms[:, None])
    root = norms[:, None] * vectors * np.sqrt(np.abs(values) + 1e-14)
    return root @ root.T


@dataclass(frozen=True)
class Penalties:
    """Its methods take the logarithms of the λ."""

    members: Array
    """By smooth and coordinate: one or zero."""
    usual: Array
    """The logarithm of the λ at each half-Cauchy's scale."""

    def diagonal(self, logs: Array) -> Array:
        return np.exp(logs) @ self.members

    def log_prior(self, logs: Array) -> float:
        """That of the coordinates at zero and of the λ, less constants."""
        own = -np.logaddexp((logs - self.usual) / 2, (self.usual - logs) / 2)
        return float(self.members.sum(axis=1) @ logs / 2 + own.sum())

    def improved(
        self, logs: Array, information: Array, pull: Array, steps: int
    ) -> tuple[Array, float]:
        """After some Newton steps, and how much the first promised.

        The log-likelihood is taken to be ``pull @ u - u @ information @ u / 2``.
        """
        members, promised = self.members, []
        for _ in range(steps if len(logs) else 0):
            lams, diagonal = np.exp(logs), self.diagonal(logs)
            covariance = inverted(information + np.diag(diagonal))[0]
            u, lean = covariance @ pull, np.tanh((logs - self.usual) / 2)
            spent = lams * (members @ (u**2 + np.diag(covariance)))
            gradient = (members.sum(axis=1) - spent - lean) / 2
            pairs = members @ (covariance * (covariance / 2 + np.outer(u, u))) @ members.T
            curvature = np.diag(spent / 2 + (1 - lean**2) / 4) - np.outer(lams, lams) * pairs
            values, vectors = np.linalg.eigh(curvature)
            step = vectors @ (gradient @ vectors / np.maximum(np.abs(values), 0.1))
            promised.append(float(gradient @ step))
            logs = logs + step.clip(-_LONGEST_STEP, _LONGEST_STEP) * (
                0.7 if promised[-1] > 1 else 1
            )
            if promised[-1] < 0.05:
                break
        return logs, next(iter(promised), 0.0)


class State(NamedTuple):
    u: Array
    logs: Array
    """Of the penalties."""


class Summit(NamedTuple):
    state: State
    slopes: Slopes
    converged: bool
    steps: int
    active: Array
    """Which constraints bind."""


def penalties_of(data: LmsData) -> Penalties:
    size, places = len(data.basis) + len(data.random.terms), list(data.smooths.values())
    members = np.zeros((len(places), size))
    for k, place in enumerate(places):
        members[k, place] = 1.0
    of_mean = np.array([place.start < data.places[SD].start for place in places], dtype=bool)
    return Penalties(members, np.where(of_mean, -2 * np.log(data.linked.std()), 0.0))


def apart(data: LmsData, information: Array) -> Array:
    """Without the terms between the mean and the SD, whose expectation is about zero.

    Their noise would reward a small sample for curves that pinch round a few points.
    """
    own, (mean, sd) = information.copy(), data.places[:2]
    own[mean, sd] = own[sd, mean] = 0.0
    return positive(own)


def within(data: LmsData, target: Array, metric: Array, active: Array) -> Array:
    """The nearest point that meets the constraints. ``active`` is set to those that bind."""
    if not len(constraints := data.constraints):
        return target
    from frequentist.quadratic import constrain

    ui, target = np.zeros((len(constraints), len(target))), target.copy()
    ui[:, : len(data.basis)] = constraints.ui @ data.basis
    factor = np.linalg.cholesky(metric + np.diag(1e-10 * np.diag(metric)))
    if not constrain(factor, ui, constraints.ci.copy(), target, active):
        raise ArgumentError("The constraints contradict each other or a spline's shape.")
    return target


def first_guess(likelihood: LmsLikelihood, penalties: Penalties) -> State:
    """Smooth the response, and then the size of its residuals, by least squares."""
    data, places = likelihood.data, likelihood.places
    u, logs = np.zeros(penalties.members.shape[1]), penalties.usual.copy()
    metric = np.eye(len(u)) * data.n_obs

    def smooth(k: int, values: Array, variance: Array) -> Array:
        own, place = penalties.members[:, places[k]].any(axis=1), places[k]
        weights = np.broadcast_to(1 / variance, data.n_obs)
        pull, information = likelihood.assembled(
            {k: likelihood.by_cell(weights * values)}, {(k, k): likelihood.by_cell(weights)}
        )
        pull, information = pull[place], information[place, place]
        part = Penalties(penalties.members[own, place], penalties.usual[own])
        logs[own] = part.improved(logs[own], information, pull, 3)[0]
        metric[place, place] = information + np.diag(part.diagonal(logs[own]))
        u[place] = inverted(metric[place, place])[0] @ pull
        return likelihood.by_row(likelihood.predictors(u)[k])

    y = likelihood.linked
    errors = y - smooth(MEAN, y, np.array(y.var() / 10))
    if errors.std() <= 1e-10 * y.std():
        raise DataError("The formula reproduces the response exactly, so no spread is left.")
    # The constants are the mean and variance of that logarithm for normal errors.
    sizes = np.log(np.abs(errors) + 0.05 * np.abs(errors).mean()) + 0.5
    log_sd = smooth(SD, sizes, np.array(0.7))
    for k, parameter in enumerate(data.family.parameters.values()):
        if parameter.usual is not None:
            u[places[k]] = data.regressors[k].level * parameter.link.forward(parameter.usual)
    if q := len(data.random.names):
        u[places[SD]] -= data.regressors[SD].level * 0.4
        u[places[-1].stop :] = (np.eye(q) * np.exp(log_sd.mean()) / np.sqrt(2 * q))[
            np.tril_indices(q)
        ]
    return State(within(data, u, metric, np.zeros(len(data.constraints), dtype=bool)), logs)


def climb(
    likelihood: LmsLikelihood,
    penalties: Penalties,
    start: State,
    max_steps: int,
    tolerance: float,
    tune: bool = True,
) -> Summit:
    """``tolerance`` is the gain in log-likelihood below which to stop.

    Without ``tune`` the penalties are held.
    """
    data, (u, logs) = likelihood.data, start
    if (here := likelihood.at(u)) is None:
        raise DataError("The likelihood is not finite at the start. Use a simpler model.")
    active, gain, promised, steps = np.zeros(len(data.constraints), dtype=bool), np.inf, 0.0, 0
    lift = np.zeros(len(u))
    while steps < max_steps:
        steps += 1
        information, share = positive(here.information), min(1.0, 0.85 ** (steps - _FREE_UPDATES))
        # Far from the maximum, the quadratic says little about the penalties.
        if tune and ((steps > 1 and gain < 30 + 0.02 * data.n_obs) or steps > _FREE_UPDATES):
            own = apart(data, here.information)
            wanted, promised = penalties.improved(logs, own, here.gradient + own @ u, 2)
            logs, promised = logs + share * (wanted - logs), share**2 * promised
        else:
            promised = np.inf if tune and len(logs) else 0.0
        diagonal = penalties.diagonal(logs)
        metric = information + np.diag(diagonal)
        covariance = inverted(metric)[0]
        lift += share * (_allowance(likelihood, u, covariance, information) - lift)
        gradient = here.gradient - diagonal * u + lift
        step = within(data, u + covariance @ gradient, metric, active) - u
        gain = float(gradient @ step)
        for _ in range(30 if gain > 1e-3 * tolerance else 0):
            cost = diagonal @ (step * (u + step / 2)) - lift @ step
            if trial := likelihood.at(u + step, here.value + cost + 1e-4 * (gradient @ step)):
                u, here = u + step, trial
                break
            step = step / 3
        else:
            if promised < 0.05:  # a cusp or rounding stops the climb
                return Summit(State(u, logs), here, gain < 0.05, steps, active)
        if gain < tolerance and promised < 10 * tolerance:
            return Summit(State(u, logs), here, True, steps, active)
    return Summit(State(u, logs), here, False, steps, active)


def _allowance(likelihood: LmsLikelihood, u: Array, covariance: Array, information: Array) -> Array:
    """A gradient that gives the SD back what a smooth mean took from the residuals, as REML does.

    Without it, the SD could shrink to nothing wherever the mean can chase a lone point.
    """
    data, lift, mean = likelihood.data, np.zeros(len(u)), likelihood.places[MEAN]
    if data.random or not data.smooths:
        return lift
    log_sd = likelihood.predictors(u)[SD]
    measured = likelihood.by_cell(1.0 * ~data.censored)  # the mean cannot chase the others
    weights, total = measured * np.exp(2 * (log_sd.min() - log_sd)), 1e-300
    for cells, x in likelihood.blocks():
        leverage = weights[cells] * np.einsum("ca,ca->c", x[MEAN] @ covariance[mean, mean], x[MEAN])
        lift[likelihood.places[SD]] += leverage @ x[SD]
        total += leverage.sum()
    return lift * (covariance[mean] * information[mean]).sum() / total
