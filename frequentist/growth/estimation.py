"""From a problem to estimates, by either method. A fit and each bootstrap refit run this."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from frequentist.growth import ml
from frequentist.growth.irls import Reweighted
from frequentist.growth.likelihood import CurveParameters
from frequentist.growth.mixed import Mixed, fitted_values
from frequentist.growth.problem import FLOOR, GrowthProblem
from frequentist.growth.spread import CONDITIONAL, Spread, sd_at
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
