"""Fit an LMS model."""

import numpy as np

from frequentist.bootstrap import Replicate
from frequentist.growth.covariance import Spring
from frequentist.growth.estimate import GrowthSettings, LmsEstimate
from frequentist.growth.lms import design_effects
from frequentist.growth.lms.likelihood import Independent, LmsLikelihood, Slopes
from frequentist.growth.lms.newton import (
    Penalties,
    State,
    Summit,
    apart,
    climb,
    first_guess,
    inverted,
    penalties_of,
    positive,
)
from frequentist.growth.lms.subjects import Clustered
from heterofit.errors import ArgumentError, check_choice, check_count
from heterofit.growth.data import Curves, square_roots
from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.distributions.base import MEAN, SD
from heterofit.growth.lms.predictor import simulate
from heterofit.numerics import sandwich
from heterofit.numerics.arrays import Array
from heterofit.runtime.parallel import one_blas_thread

_VANISHED = 1e-4


def fit(data: LmsData, *, method: str = "ml", max_iter: int = 1000) -> LmsEstimate:
    if method == "irls":
        raise ArgumentError(
            "The paper's reweighting does not fit a family, a smooth, weights or a formula for "
            "the SD. Leave method out, or use 'ml'."
        )
    check_choice("method", method, ["ml"])
    check_count("max_iter", max_iter)
    likelihood, penalties = _likelihood(data), penalties_of(data)
    with one_blas_thread():
        top = climb(
            likelihood, penalties, first_guess(likelihood, penalties), max_iter, _tolerance(data)
        )
        top = design_effects.stiffened(likelihood, penalties, top, max_iter, _tolerance(data))
        u, logs = top.state
        axes, freedom = _uncertainty(likelihood, penalties, top)
    eta = likelihood.predictors(u)
    residual = (data.linked - likelihood.by_row(eta[MEAN])).std()
    root = likelihood.root(u) if isinstance(likelihood, Clustered) else np.eye(0)
    bound = data.constraints.ui[top.active].any(axis=0)
    return LmsEstimate(
        GrowthSettings(method=method, max_iter=max_iter),
        loglik=float(top.slopes.loglik),
        converged=bool(top.converged),
        iterations=top.steps,
        degenerate=bool(np.exp(eta[SD].min()) < _VANISHED * residual)
        or runs_off(data, _curves(likelihood, u)),
        curves=_curves(likelihood, u),
        singular=bool(np.linalg.svd(root, compute_uv=False).min(initial=np.inf) < 1e-3 * residual),
        binding=tuple(data.constraints.names[k] for k in np.flatnonzero(top.active)),
        bound_terms=tuple(np.array(data.design.names + data.theta_terms)[bound].tolist()),
        axes=axes,
        log_penalties=logs,
        freedom=freedom,
    )


def refit(data: LmsData, estimate: LmsEstimate, rng: np.random.Generator) -> Replicate:
    """Of a simulated response, or of redrawn clusters. The smoothness is estimated again.

    Redrawn weights would pass for structure, so under a design it is held.
    """
    designed = bool(data.sampling)
    drawn = data.redrawn(rng) if designed else data.simulated(simulate(data, estimate.curves, rng))
    likelihood = _likelihood(drawn)
    start = State(coordinates(data, estimate.curves), estimate.log_penalties)
    if data.random and (
        estimate.singular or not designed
    ):  # zero is a stationary point in the root
        start = first_guess(likelihood, penalties_of(data))
    start = start._replace(logs=estimate.log_penalties) if designed else start
    limits = estimate.settings["max_iter"], _tolerance(data)
    top = climb(likelihood, penalties_of(data), start, *limits, tune=not designed)
    curves = _curves(likelihood, top.state.u)
    return {"estimates": curves.terms()[0], "root": curves.root[0]}, top.converged


class _Sprung(Clustered):
    spring: Spring

    def at(self, u: Array, least: float = -np.inf) -> Slopes | None:
        back, lower = self.data.random.whitening.inverse, np.tril_indices(len(self.root(u)))
        tail = slice(len(self.data.basis), len(u))

        def pull(at: Array) -> Array:
            return (back.T @ self.spring(back @ self.root(at))[1])[lower]

        value = self.spring(back @ self.root(u))[0]
        if (found := super().at(u, least - value)) is None:
            return None
        step = 1e-6 * (np.abs(u[tail]).max() + 1e-3 * self.linked.std())
        bend = np.array([pull(u + move) - pull(u - move) for move in step * np.eye(len(u))[tail]])
        found.gradient[tail] += pull(u)
        found.information[tail, tail] -= (bend + bend.T) / (4 * step)
        return found._replace(value=found.value + value)


def pulled(data: LmsData, estimate: LmsEstimate, spring: Spring) -> tuple[Array, float]:
    """The penalised maximum with a spring on the effects' root, and with the penalties held."""
    likelihood, penalties = _Sprung(data), penalties_of(data)
    likelihood.spring, u = spring, coordinates(data, estimate.curves)
    diagonal, start = penalties.diagonal(estimate.log_penalties), u.copy()
    if estimate.singular:  # zero is a stationary point in the root
        start[len(data.basis) :] += 1e-3 * data.linked.std()
    with one_blas_thread():
        top = climb(
            likelihood, penalties, State(start, estimate.log_penalties), 100, 1e-3, tune=False
        )
    fall = estimate.loglik - top.slopes.loglik + diagonal @ (top.state.u**2 - u**2) / 2
    return _curves(likelihood, top.state.u).root[0], float(fall)


def curvature(data: LmsData, curves: Curves) -> Array:
    """The information in the regressors' coordinates."""
    slopes, size = _likelihood(data).at(coordinates(data, curves)), len(data.basis)
    assert slopes is not None
    return positive(slopes.information[:size, :size])


def sandwich_at(data: LmsData, estimate: LmsEstimate) -> design_effects.Sandwich:
    diagonal, u = (
        penalties_of(data).diagonal(estimate.log_penalties),
        coordinates(data, estimate.curves),
    )
    return design_effects.Sandwich.of(_likelihood(data), u, diagonal)


def runs_off(data: LmsData, curves: Curves) -> bool:
    return data.family.runs_off(Independent(data).predictors(coordinates(data, curves)))


def _tolerance(data: LmsData) -> float:
    """A smooth's estimate is only as definite as its penalty."""
    return 1e-3 if data.smooths else 1e-8


def _likelihood(data: LmsData) -> LmsLikelihood:
    return Clustered(data) if data.random else Independent(data)


def coordinates(data: LmsData, curves: Curves) -> Array:
    root = square_roots(_covariance(data.random.whitening.root @ curves.root[0]))
    u = np.linalg.solve(data.basis, np.r_[curves.beta[0], curves.theta[0]])
    return np.r_[u, root[np.tril_indices(len(root))]]


def _covariance(root: Array) -> Array:
    return root @ root.T


def _curves(likelihood: LmsLikelihood, u: Array) -> Curves:
    data = likelihood.data
    beta, theta = np.split(data.basis @ u[: len(data.basis)], [len(data.design.names)])
    root = likelihood.root(u) if isinstance(likelihood, Clustered) else np.eye(0)
    return Curves(beta[None], theta[None], (data.random.whitening.inverse @ root)[None], None)


def _uncertainty(
    likelihood: LmsLikelihood, penalties: Penalties, top: Summit
) -> tuple[Array, Array]:
    """The penalty counts as a prior, so that bands allow for the bias of smoothing (Nychka 1988).

    With weights or a design, the scores' own scatter takes the place of the information.
    """
    data, (u, logs), information = likelihood.data, top.state, top.slopes.information
    diagonal = penalties.diagonal(logs)
    if isinstance(likelihood, Clustered):
        information = likelihood.information(u)
    information = positive(information)
    covariance = inverted(information + np.diag(diagonal))[0]
    freedom = 1 - diagonal * np.diag(inverted(apart(data, information) + np.diag(diagonal))[0])
    if (weights := data.subject_weights) is not None or data.sampling:
        effects = design_effects.of_smooths(likelihood, penalties, top.state)
        middle = data.sampling.middle(likelihood.scores(u), weights)
        middle += np.diag(penalties.diagonal(logs + np.log(effects)))
        covariance = sandwich.covariance(covariance, middle)
    norms = np.sqrt(np.diag(covariance)) + 1e-300
    axes = norms[:, None] * square_roots(covariance / norms / norms[:, None])
    axes[: len(data.basis)] = data.basis @ axes[: len(data.basis)]
    return axes, freedom
