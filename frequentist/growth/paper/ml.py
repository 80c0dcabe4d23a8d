"""Joint constrained maximum likelihood, by sequential quadratic programming.

    max log L(β, θ, B) of equation (3.2),   subject to the shapes:   ui @ (β, θ) ≥ ci

Algorithm 1 stops short of this: it takes residuals as observed, and ignores that β moves g.
"""

from typing import NamedTuple

import numpy as np

from frequentist.growth.paper.likelihood import (
    CONDITIONAL,
    CurveParameters,
    Likelihood,
    Spread,
    closed_form,
    fill_basis,
    sd_at,
)
from frequentist.growth.paper.mixed import Rows, conditional_covariances
from frequentist.growth.paper.quadrature import integrated, rule
from frequentist.kernels import damped_cholesky, solve
from frequentist.quadratic import constrain
from heterofit.numerics.arrays import Array, sum_by

_GAIN = 1e-7


class Surface:
    """The log-likelihood in the parameters, with quadrature nodes that follow them."""

    def __init__(self, rows: Rows, spread: Spread) -> None:
        self.rows, self.spread = rows, spread
        self.integrates = spread.follows == CONDITIONAL
        self._nodes: tuple[Array, Array] | None = None

    def at(self, point: CurveParameters, level: int = 1) -> Likelihood:
        arguments = self.rows, self.spread, point.beta @ self.rows.x, point.theta, point.root
        if not self.integrates:
            return closed_form(*arguments)
        if self._nodes is None:
            self._nodes = self._normal_guess(point)
            for _ in range(6):
                self.follow(self.at(point, 0))
        return integrated(*arguments, rule(len(point.root), level), *self._nodes)

    def follow(self, found: Likelihood) -> None:
        """Centre and scale each subject's nodes on what the last evaluation found."""
        self._nodes = found.effects, found.covariances

    def _normal_guess(self, point: CurveParameters) -> tuple[Array, Array]:
        """The posterior of u if each row's SD were that at its observed value."""
        rows, count, q = self.rows, len(self.rows.starts) - 1, len(point.root)
        subject = np.repeat(np.arange(count), np.diff(rows.starts))
        sd, _ = sd_at(self.spread, point.theta, rows.y)
        sd = np.maximum(sd, 0.3 * np.median(sd))
        loadings = rows.z.T @ point.root / sd[:, None]
        outer = (loadings[:, :, None] * loadings[:, None, :]).reshape(len(sd), q * q)
        precision = sum_by(subject, outer, count).reshape(count, q, q)
        covariances, _ = conditional_covariances(precision, np.eye(q))
        pull = sum_by(subject, loadings * ((rows.y - point.beta @ rows.x) / sd)[:, None], count)
        return np.einsum("iab,ib->ia", covariances, pull), covariances

    def effects(self, point: CurveParameters, found: Likelihood) -> tuple[Array, Array]:
        """Each subject's mean and covariance of b, given the data."""
        if not self.integrates:
            return found.effects, found.covariances
        return found.effects @ point.root.T, point.root @ found.covariances @ point.root.T


class Maximum(NamedTuple):
    point: CurveParameters
    value: float
    converged: bool
    steps: int
    mean_active: Array
    sd_active: Array


def maximise(surface: Surface, start: CurveParameters, max_steps: int) -> Maximum:
    """Quasi-Newton steps within the constraints, so every iterate has the shape."""
    rows, spread = surface.rows, surface.spread
    p, size, lower = len(start.beta), len(start.theta), np.tril_indices(len(start.root))
    ui = np.zeros((len(rows.ci) + len(spread.ci), p + size + len(lower[0])))
    ui[: len(rows.ci), :p], ui[len(rows.ci) :, p : p + size] = rows.ui, spread.ui
    ci, active = np.r_[rows.ci, spread.ci], np.zeros(len(ui), dtype=bool)

    def unpack(x: Array) -> CurveParameters:
        root = np.zeros_like(start.root)
        root[lower] = x[p + size :]
        return CurveParameters(x[:p].copy(), x[p : p + size].copy(), root)

    def gradient(found: Likelihood) -> Array:
        return np.r_[rows.x @ found.d_mean, found.d_theta, found.d_root[lower]]

    # Zero is a stationary point in the root, so start away from it.
    nudged = start.root + np.diag(0.02 * (np.abs(np.diag(start.root)) < 0.02))
    x = np.r_[start.beta, start.theta, nudged[lower]]
    found = surface.at(unpack(x))
    hessian, fresh = _rough_information(rows, spread, unpack(x)), True
    factor, steps, gain = np.empty_like(hessian), 0, np.inf
    while steps < max_steps:
        steps += 1
        slope = gradient(found)
        damped_cholesky(hessian, factor, 0.0)
        target = slope.copy()
        solve(factor, target)
        target += x
        constrain(factor, ui, ci, target, active)
        step = target - x
        gain = slope @ step
        for _ in range(40 if gain > _GAIN else 0):
            trial = surface.at(unpack(x + step))
            if trial.value >= found.value + 1e-3 * (slope @ step):
                break
            step /= 3
        else:
            if fresh:
                break
            # Stop only if a Hessian without a history agrees that nothing is left to gain.
            hessian, fresh = _rough_information(rows, spread, unpack(x)), True
            continue
        hessian = _bfgs(hessian, step, slope - gradient(trial))
        fresh = fresh and trial.value - found.value < 1e-6 and gain < 1e-4
        x, found = x + step, trial
        if fresh:
            break
        if surface.integrates:
            surface.follow(found)
            found = surface.at(unpack(x))
    converged = steps < max_steps and abs(gain) < 1e-3
    return Maximum(
        unpack(x), found.value, bool(converged), steps, *np.split(active, [len(rows.ci)])
    )


def _bfgs(hessian: Array, step: Array, change: Array) -> Array:
    """Powell's damped update, which stays positive definite."""
    pushed = hessian @ step
    expected, seen = step @ pushed, step @ change
    if not expected > 0:
        return hessian
    if seen < 0.2 * expected:
        share = 0.8 * expected / (expected - seen)
        change, seen = share * change + (1 - share) * pushed, 0.2 * expected
    return hessian + np.outer(change, change) / seen - np.outer(pushed, pushed) / expected


def _rough_information(rows: Rows, spread: Spread, point: CurveParameters) -> Array:
    """A diagonal of blocks with about the right size, for the quasi-Newton updates to mend."""
    mean, p, size = point.beta @ rows.x, len(point.beta), len(point.theta)
    sd, _ = sd_at(spread, point.theta, mean)
    basis = np.empty((size, len(mean)))
    fill_basis(spread, mean, basis)
    effects = len(point.root) * (len(point.root) + 1) // 2
    matrix = np.eye(p + size + effects) * 2 * len(rows.starts) / (0.05 + (point.root**2).sum())
    matrix[:p, :p] = (rows.x / sd**2) @ rows.x.T
    matrix[p : p + size, p : p + size] = 2 * (basis / sd**2) @ basis.T + 1e-2 * np.eye(size)
    return matrix
