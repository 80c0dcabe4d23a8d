"""Draws from the normal approximation to an estimate of a growth curve, within its ranges."""

import numpy as np
from scipy import optimize

from frequentist.growth.covariance import STEP
from heterofit.growth.constraints import Constraints
from heterofit.growth.data import Curves, square_roots
from heterofit.growth.points import Points
from heterofit.growth.predictor import Predictor, given_rows
from heterofit.numerics.arrays import Array

_BEND = 0.5
"""A variance's draws are lognormal up to this relative rise, and then straight."""


def approximate(nudged: Curves, z: Array, of_beta: Constraints, of_theta: Constraints) -> Curves:
    """``z`` has a column for each of the nudged sets but the first, which is the estimate."""
    beta = within(nudged.beta[0], (nudged.beta[1:] - nudged.beta[0]) / STEP, z, of_beta)
    theta = within(nudged.theta[0], (nudged.theta[1:] - nudged.theta[0]) / STEP, z, of_theta)
    return Curves(beta, theta, _roots(nudged.root, z), nudged.spline)


def within(estimate: Array, axes: Array, z: Array, constraints: Constraints) -> Array:
    """A draw that breaks a constraint moves to the nearest that does not, as an estimate would."""
    draws = estimate + z @ axes
    rows = constraints.ui @ axes.T
    sizes = np.linalg.norm(rows, axis=1) + 1e-300
    shortfalls, last = (
        (constraints.ci - draws @ constraints.ui.T) / sizes,
        np.eye(len(axes) + 1)[-1],
    )
    for k in np.flatnonzero((shortfalls > 0).any(axis=1)):
        # The shortest move, as Lawson and Hanson (1974) find it.
        system = np.vstack([rows.T / sizes, shortfalls[k].clip(-1e3) + 1e-9])
        residual = system @ optimize.nnls(system, last, maxiter=100 * len(rows))[0] - last
        draws[k] -= residual[:-1] / residual[-1] @ axes
    return draws


def _roots(nudged: Array, z: Array) -> Array:
    """Of the effects' covariance, whose changes act on it as factors and so keep it positive."""
    if not nudged.shape[1]:
        return np.zeros((len(z), 0, 0))
    covariances = nudged @ nudged.mT
    changes = np.tensordot(z, (covariances[1:] - covariances[0]) / STEP, 1)
    ridge = 1e-6 * np.sqrt((np.diagonal(changes, 0, 1, 2) ** 2).mean(axis=0)) + 1e-300
    root = np.linalg.cholesky(covariances[0] + np.diag(ridge + 1e-12 * np.diag(covariances[0])))
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(inverse @ changes @ inverse.T)
    factors = np.exp(np.minimum(values, _BEND)) + np.maximum(values - _BEND, 0.0)
    return square_roots(root @ (vectors * factors[:, None] @ vectors.mT) @ root.T)


def effect_moments(predictor: Predictor, curves: Curves, fitted: Points) -> tuple[Array, Array]:
    """By subject, the mean of its effects under one set, and a root of their covariance."""
    subjects, root = predictor.data.random.subjects, curves.root[0]
    rows = predictor.deviations(fitted, curves)
    mean, spread = given_rows(curves.root, fitted.z, subjects.codes, len(subjects), *rows)
    return mean[0] @ root.T, root @ spread[0]
