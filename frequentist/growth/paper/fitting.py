"""Fit the paper's model by either method. Each bootstrap refit runs the same steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from frequentist.growth.estimate import GrowthEstimate, GrowthSettings
from frequentist.growth.paper import ml
from frequentist.growth.paper.irls import Reweighted
from frequentist.growth.paper.likelihood import CONDITIONAL, CurveParameters, Spread, sd_at
from frequentist.growth.paper.mixed import Mixed, fitted_values
from frequentist.growth.paper.ml import Surface
from frequentist.growth.paper.problem import FLOOR, GrowthProblem
from heterofit import limits
from heterofit.errors import check_choice, check_count
from heterofit.growth.constraints import sd_rows
from heterofit.growth.data import GrowthData, square_roots
from heterofit.numerics.arrays import Array
from heterofit.numerics.splines import Spline


@dataclass(frozen=True)
class Solution:
    """On the problem's scale."""

    point: CurveParameters
    spline: Spline | None
    spread: Spread
    effects: Array
    effect_covariance: Array
    converged: bool
    iterations: int
    damped: bool
    mean_active: Array
    sd_active: Array

    def index(self, problem: GrowthProblem) -> Array:
        """The fitted values at which g is taken."""
        marginal, own = np.empty((2, len(problem.baseline)))
        fitted_values(problem.rows, self.point.beta, self.effects, marginal, own)
        return own if self.spread.follows == CONDITIONAL else marginal

    def degenerate(self, problem: GrowthProblem) -> bool:
        """Whether g comes within ten times its floor at an observed point."""
        sd, _ = sd_at(self.spread, self.point.theta, self.index(problem))
        return bool(sd.min() < 10 * self.spread.floor)


def estimate(
    problem: GrowthProblem, method: str, max_iter: int, like: Spline | None = None
) -> Solution:
    """``like`` is a spline whose size must be kept even if these data's knots would merge."""
    plain = problem.unweighted()
    spline = problem.place(plain)
    if like and spline and len(like.unit_knots) != len(spline.unit_knots):
        spline = replace(like, lower=spline.lower, upper=spline.upper)
    spread = problem.spread(spline, FLOOR * math.sqrt(plain.profile.variance))
    return METHODS[method].solve(problem, plain, spline, spread, max_iter)


def _reweighting(
    problem: GrowthProblem, plain: Mixed, spline: Spline | None, spread: Spread, max_iter: int
) -> Solution:
    """Algorithm 1."""
    found = problem.reweighted(plain, spread, max_iter)
    profile = found.mixed.profile
    return Solution(
        _point(found),
        spline,
        spread,
        profile.effects,
        profile.variance * profile.effect_covariance,
        found.converged,
        found.rounds,
        found.damping < 1,
        profile.active,
        found.active,
    )


def _point(found: Reweighted) -> CurveParameters:
    profile = found.mixed.profile
    return CurveParameters(
        profile.beta, found.theta, math.sqrt(profile.variance) * found.mixed.root
    )


def _maximum(
    problem: GrowthProblem, plain: Mixed, spline: Spline | None, spread: Spread, max_iter: int
) -> Solution:
    """Climb from the constant-SD fit and from early and late rounds of the reweighting."""
    root = math.sqrt(plain.profile.variance) * plain.root
    starts = [CurveParameters(plain.profile.beta, problem.level_theta(plain, spread), root)]
    starts += [_point(problem.reweighted(plain, spread, rounds)) for rounds in (1, 100)]
    ranked = []
    for start in starts:
        top = ml.maximise(ml.Surface(problem.rows, spread), start, max_iter)
        surface = ml.Surface(problem.rows, spread)
        effects = surface.effects(top.point, surface.at(top.point))
        found = Solution(
            top.point,
            spline,
            spread,
            *effects,
            top.converged,
            top.steps,
            False,
            top.mean_active,
            top.sd_active,
        )
        # A converged climb wins over one that stalled at the same height.
        height = np.nan_to_num(top.value, nan=-np.inf) + 1e-3 * top.converged
        ranked.append((not found.degenerate(problem), height, found))
    return max(ranked, key=lambda entry: entry[:2])[2]


@dataclass(frozen=True)
class Method:
    solve: Callable[[GrowthProblem, Mixed, Spline | None, Spread, int], Solution]
    title: str
    iteration: str
    """What one is called."""
    maximises: bool
    """Whether it maximises the likelihood, and so uses what the spread says about the mean."""


METHODS = {
    "irls": Method(_reweighting, "reweighting", "round", maximises=False),
    "ml": Method(_maximum, "ML", "step", maximises=True),
}


def fit(data: GrowthData, *, method: str = "irls", max_iter: int = 1000) -> GrowthEstimate:
    check_choice("method", method, METHODS)
    check_count("max_iter", max_iter)
    if data.sd.conditional:
        limits.INTEGRATED_EFFECTS.check(len(data.random.names), "The random term")
    problem = GrowthProblem.of(data)
    found = estimate(problem, method, max_iter)
    value, error = _loglik(problem, found)
    binding, bound_terms = _binding(problem, found)
    back = problem.scale * data.random.whitening.inverse
    # Singular: along some direction, the effects move no fitted value by a noticeable amount.
    smallest = np.linalg.svd(found.point.root, compute_uv=False).min(initial=np.inf)
    return GrowthEstimate(
        GrowthSettings(method=method, max_iter=max_iter),
        loglik=value - data.n_obs * float(np.log(problem.scale)),
        converged=bool(found.converged),
        iterations=int(found.iterations),
        degenerate=found.degenerate(problem),
        curves=problem.curves(found.point, found.spline),
        effects=found.effects @ back.T,
        effect_roots=back @ square_roots(found.effect_covariance),
        damped=bool(found.damped),
        singular=bool(smallest < 5 * found.spread.floor),
        binding=binding,
        bound_terms=bound_terms,
        quadrature_error=error,
    )


def _loglik(problem: GrowthProblem, found: Solution) -> tuple[float, float]:
    """The log-likelihood on the problem's scale, and how far a coarser quadrature is from it."""
    surface = Surface(problem.rows, found.spread)
    coarse = surface.at(found.point)
    if not surface.integrates:
        return coarse.value, 0.0
    surface.follow(coarse)
    fine = surface.at(found.point, level=2).value
    return fine, abs(fine - coarse.value)


def _binding(problem: GrowthProblem, found: Solution) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the constraints that bind, and the terms that they involve."""
    data = problem.data
    shape, lowest = sd_rows(found.spline)
    sd_names = [f"the SD's shape ({found.spline.shape})" if found.spline else ""] * len(shape)
    sd_names += ["the SD's floor"] * len(lowest) + list(data.sd_constraints.names)
    names, terms = [], []
    for labels, active, ui, columns in (
        (data.constraints.names, found.mean_active, data.constraints.ui, data.design.names),
        (sd_names, found.sd_active, found.spread.ui, data.sd.terms),
    ):
        names += [labels[k] for k in np.flatnonzero(active)]
        terms += [columns[j] for j in np.flatnonzero(ui[active].any(axis=0))]
    return tuple(names), tuple(terms)
