"""Algorithm 2 of Jiao et al. (2024): the parametric bootstrap's refits.

    b* ~ N(0, B),   ε* ~ N(0, g(ν*)²),   y* = Xβ + Zb* + ε*   (lines 2 to 5)

The index ν* is the conditional or the marginal mean. Line 6 fits y* as the data were fitted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frequentist.bootstrap import Batch, Replicate, each
from frequentist.compiling import kernel, long_kernel, step
from frequentist.growth.paper.fitting import METHODS, estimate
from frequentist.growth.paper.irls import Reweighted, reweight
from frequentist.growth.paper.likelihood import CONDITIONAL, CurveParameters, Spread, sd_at
from frequentist.growth.paper.mixed import ML, Mixed, Rows, fit_mixed, fitted_values
from frequentist.growth.paper.problem import FLOOR, GrowthProblem
from heterofit.growth.data import Curves
from heterofit.growth.sd import WIDENING
from heterofit.numerics.arrays import Array


@dataclass(frozen=True)
class Refitter:
    problem: GrowthProblem
    fitted: Curves
    method: str
    max_iter: int

    def __call__(self, generators: Sequence[np.random.Generator]) -> Batch:
        """A refit is so quick that Python would dominate it, so the usual ones run as a batch."""
        data, spec = self.problem.data, self.problem.data.sd.spec
        moves, reweights = data.sd.follows_mean, not METHODS[self.method].maximises
        even = spec is not None and spec.knots == "even" and spec.bounds is None
        if reweights and (even or not moves) and not len(data.sd_constraints):
            return self.together(generators, moves)
        return each(self.alone)(generators)

    @cached_property
    def _truth(self) -> CurveParameters:
        return self.problem.parameters(self.fitted)

    @cached_property
    def _spread(self) -> Spread:
        return self.problem.spread(self.fitted.spline, 1.0)

    def _noise(self, generators: Sequence[np.random.Generator]) -> tuple[Array, Array]:
        """By refit: standard normals for the subjects' effects, and then for the rows."""
        rows, count = self.problem.rows, len(generators)
        shape = len(rows.starts) - 1, len(rows.z)
        both = np.empty((count, math.prod(shape) + len(rows.y)))
        for rng, row in zip(generators, both, strict=True):
            rng.standard_normal(out=row)
        effects, noise = np.split(both, [math.prod(shape)], axis=1)
        return effects.reshape(count, *shape).copy(), noise.copy()

    def alone(self, rng: np.random.Generator) -> Replicate:
        problem, spline = self.problem, self.fitted.spline
        (u,), (noise,) = self._noise([rng])
        y = simulate(problem.rows, self._spread, self._truth, u, noise)
        found = estimate(problem.with_response(y), self.method, self.max_iter, like=spline)
        curves = problem.curves(found.point, found.spline)
        values = {"estimates": curves.terms()[0], "root": curves.root[0]}
        if (own := found.spline) and problem.data.sd.follows_mean:
            values["breaks"] = np.array([own.lower, *own.unit_knots, own.upper])
        return values, found.converged

    def together(self, generators: Sequence[np.random.Generator], moves: bool) -> Batch:
        problem, spline = self.problem, self.fitted.spline
        u, noise = self._noise(generators)
        found, ends, converged = _refit(
            problem.rows,
            self._spread,
            self._truth,
            u,
            noise,
            moves,
            self.max_iter,
        )
        curves, more = problem.curves(found, spline), {}
        if moves and spline:
            ends = spline.lower + spline.width * ends
            knots = np.tile(spline.unit_knots, (len(ends), 1))
            more["breaks"] = np.column_stack([ends[:, 0], knots, ends[:, 1]])
            theta = curves.theta.copy()
            theta[:, 1:] *= spline.width / np.diff(ends) if spline.kind == "cspline" else 1.0
            curves = Curves(curves.beta, theta, curves.root, spline)
        return Batch({"estimates": curves.terms(), "root": curves.root, **more}, converged)


@kernel
def simulate(rows: Rows, spread: Spread, truth: CurveParameters, u: Array, noise: Array) -> Array:
    """A response from the model, given standard normal u by subject and noise by row."""
    beta, theta, root = truth
    effects, marginal, own = np.zeros_like(u), np.empty(len(noise)), np.empty(len(noise))
    for i, a, b in np.ndindex(len(u), len(root), len(root)):
        effects[i, a] += root[a, b] * u[i, b]
    fitted_values(rows, beta, effects, marginal, own)
    sd, _ = sd_at(spread, theta, own if spread.follows == CONDITIONAL else marginal)
    for r in range(len(own)):
        own[r] += sd[r] * noise[r]
    return own


@long_kernel
def _refit(
    rows: Rows,
    spread: Spread,
    truth: CurveParameters,
    u: Array,
    noise: Array,
    moves: bool,
    max_iter: int,
) -> tuple[CurveParameters, Array, Array]:
    """The estimates, each refit's own range on the fit's unit range, and which converged.

    ``spread`` has a floor of one, so that its bounds need only be scaled.
    """
    count, size, q = len(noise), noise.shape[1], len(truth.root)
    out = CurveParameters(
        np.empty((count, len(truth.beta))),
        np.empty((count, len(truth.theta))),
        np.empty((count, q, q)),
    )
    ends, converged = np.empty((count, 2)), np.empty(count, dtype=np.bool_)
    ones = np.ones(size)
    for k in range(count):
        y = simulate(rows, spread, truth, u[k], noise[k])
        data = Rows(rows.x, y, rows.z, rows.starts, rows.ui, rows.ci)
        plain = fit_mixed(data, ones, np.eye(q), ML)
        lower, width = _range_of_means(data, spread, plain) if moves else (0.0, 1.0)
        start = np.zeros(len(truth.theta))
        start[0] = math.sqrt(plain.profile.variance)
        placed = _placed(spread, lower, width, FLOOR * start[0])
        found = reweight(data, placed, plain, start, ML, max_iter)
        _keep(found, out, k)
        ends[k, 0], ends[k, 1], converged[k] = lower, lower + width, found.converged
    return out, ends, converged


@step
def _range_of_means(data: Rows, spread: Spread, plain: Mixed) -> tuple[float, float]:
    """The start and the width of a refit's own range, on the fit's unit range."""
    marginal, own = np.empty(len(data.y)), np.empty(len(data.y))
    fitted_values(data, plain.profile.beta, plain.profile.effects, marginal, own)
    places = spread.anchor + spread.slope * (own if spread.follows == CONDITIONAL else marginal)
    span = places.max() - places.min()
    return places.min() - WIDENING * span, (1 + 2 * WIDENING) * span


@step
def _placed(spread: Spread, lower: float, width: float, floor: float) -> Spread:
    anchor, slope = (spread.anchor - lower) / width, spread.slope / width
    ui, ci = spread.ui, spread.ci * floor
    return Spread(spread.follows, anchor, slope, spread.starts, spread.pieces, ui, ci, floor)


@step
def _keep(found: Reweighted, out: CurveParameters, k: int) -> None:
    for j, value in enumerate(found.mixed.profile.beta):
        out.beta[k, j] = value
    for j, value in enumerate(found.theta):
        out.theta[k, j] = value
    for a, b in np.ndindex(found.mixed.root.shape):
        out.root[k, a, b] = found.mixed.root[a, b] * math.sqrt(found.mixed.profile.variance)
