"""Algorithm 2's refits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frequentist.growth.estimation import estimate
from frequentist.growth.irls import reweight
from frequentist.growth.likelihood import simulate
from frequentist.growth.mixed import ML, Rows, fit_mixed, fitted_values
from frequentist.growth.problem import FLOOR, Parameters, Problem
from frequentist.growth.spread import CONDITIONAL, Spread
from frequentist.kernels import kernel
from frequentist.results import Replicate, each
from heterofit.growth.curves import Curves
from heterofit.growth.model import MEANS, WIDENING
from heterofit.numerics.arrays import Array


@dataclass(frozen=True)
class Refitter:
    problem: Problem
    fitted: Curves
    method: str
    max_iter: int

    def __call__(self, generators: Sequence[np.random.Generator]) -> list[Replicate | None]:
        """A refit is so quick that Python would dominate it, so the usual ones run as a batch."""
        model, spec = self.problem.model, self.problem.model._sd_spec
        moves = spec is not None and model._index in MEANS
        even = spec is not None and spec.knots == "even" and spec.bounds is None
        if self.method == "irls" and (even or not moves) and not len(model._sd_constraints):
            return self.together(generators, moves)
        return each(self.alone)(generators)

    @cached_property
    def _truth(self) -> Parameters:
        return self.problem.parameters(self.fitted)

    @cached_property
    def _spread(self) -> Spread:
        return self.problem.spread(self.fitted.spline, 1.0)

    def _noise(self, rng: np.random.Generator) -> tuple[Array, Array]:
        rows = self.problem.rows
        effects = rng.standard_normal((len(rows.starts) - 1, len(rows.z)))
        return effects, rng.standard_normal(len(rows.y))

    def alone(self, rng: np.random.Generator) -> Replicate:
        problem, spline = self.problem, self.fitted.spline
        y = simulate(problem.rows, self._spread, *self._truth, *self._noise(rng))
        found = estimate(problem.with_response(y), self.method, self.max_iter, like=spline)
        curves = problem.curves(found.point, found.spline)
        values = {"estimates": curves.terms()[0], "root": curves.root[0]}
        if (own := found.spline) and problem.model._index in MEANS:
            values["breaks"] = np.array([own.lower, *own.unit_knots, own.upper])
        return values, found.converged

    def together(
        self, generators: Sequence[np.random.Generator], moves: bool
    ) -> list[Replicate | None]:
        problem, spline = self.problem, self.fitted.spline
        u, noise = (np.array(part) for part in zip(*map(self._noise, generators), strict=True))
        found, ends, converged = _refit(
            problem.rows, self._spread, self._truth, u, noise, moves, self.max_iter
        )
        curves, more = problem.curves(found, spline), {}
        if moves and spline:
            ends = spline.lower + spline.width * ends
            knots = np.tile(spline.unit_knots, (len(ends), 1))
            more["breaks"] = np.column_stack([ends[:, 0], knots, ends[:, 1]])
            theta = curves.theta.copy()
            theta[:, 1:] *= spline.width / np.diff(ends) if spline.kind == "cspline" else 1.0
            curves = Curves(curves.beta, theta, curves.root, spline)
        values = {"estimates": curves.terms(), "root": curves.root, **more}
        return [
            ({name: part[k] for name, part in values.items()}, bool(ok))
            for k, ok in enumerate(converged)
        ]


@kernel
def _refit(
    rows: Rows,
    spread: Spread,
    truth: Parameters,
    u: Array,
    noise: Array,
    moves: bool,
    max_iter: int,
) -> tuple[Parameters, Array, Array]:
    """The estimates, each refit's own range on the fit's unit range, and which converged.

    ``spread`` has a floor of one, so that its bounds need only be scaled.
    """
    count, size, q = len(noise), noise.shape[1], len(truth.root)
    out = Parameters(
        np.empty((count, len(truth.beta))),
        np.empty((count, len(truth.theta))),
        np.empty((count, q, q)),
    )
    ends, converged = np.empty((count, 2)), np.empty(count, dtype=np.bool_)
    ones, marginal, own = np.ones(size), np.empty(size), np.empty(size)
    for k in range(count):
        y = simulate(rows, spread, truth.beta, truth.theta, truth.root, u[k], noise[k])
        data = Rows(rows.x, y, rows.z, rows.starts, rows.ui, rows.ci)
        plain = fit_mixed(data, ones, np.eye(q), ML)
        lower, width = 0.0, 1.0
        if moves:
            fitted_values(data, plain.profile.beta, plain.profile.effects, marginal, own)
            index = own if spread.follows == CONDITIONAL else marginal
            places = spread.anchor + spread.slope * index
            span = places.max() - places.min()
            lower, width = places.min() - WIDENING * span, (1 + 2 * WIDENING) * span
        start = np.zeros(len(truth.theta))
        start[0] = math.sqrt(plain.profile.variance)
        floor, anchor = FLOOR * start[0], (spread.anchor - lower) / width
        placed = Spread(
            spread.follows,
            anchor,
            spread.slope / width,
            spread.starts,
            spread.pieces,
            spread.ui,
            spread.ci * floor,
            floor,
        )
        found = reweight(data, placed, plain, start, ML, max_iter)
        for j, value in enumerate(found.mixed.profile.beta):
            out.beta[k, j] = value
        for j, value in enumerate(found.theta):
            out.theta[k, j] = value
        for a, b in np.ndindex(q, q):
            out.root[k, a, b] = found.mixed.root[a, b] * math.sqrt(found.mixed.profile.variance)
        ends[k, 0], ends[k, 1], converged[k] = lower, lower + width, found.converged
    return out, ends, converged
