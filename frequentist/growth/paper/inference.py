"""Intervals and predictions at a frequentist estimate of the paper's model.

The reweighting takes the SD curve from residuals about each subject's own curve, which are too
small, so intervals start from the likelihood's own SDs. They then allow for what the mean takes
from the residuals, as REML does, and for the noise in the weights, after Kenward and Roger (1997).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frequentist.growth.covariance import STEP, Spring, covariance_root, moved_roots
from frequentist.growth.estimate import GrowthEstimate
from frequentist.growth.inference import FittedCurve
from frequentist.growth.paper import ml
from frequentist.growth.paper.bootstrap import Refitter
from frequentist.growth.paper.fitting import METHODS, Method
from frequentist.growth.paper.likelihood import (
    CONDITIONAL,
    CurveParameters,
    Likelihood,
    Spread,
    expected_information,
    fill_basis,
    sd_at,
)
from frequentist.growth.paper.mixed import Rows, fitted_values
from frequentist.growth.paper.problem import FLOOR, GrowthProblem
from heterofit.growth.constraints import Constraints, sd_rows
from heterofit.growth.data import Curves, GrowthData
from heterofit.growth.paper.predictor import SplinePredictor
from heterofit.numerics.arrays import Array
from heterofit.numerics.splines import Spline

_STEPS = 300
_LEAST = 0.1
"""The share of its estimate that a drawn SD keeps."""


def nudged(problem: GrowthProblem, estimate: Curves, effects: Array, joint: bool) -> Curves:
    """The estimate, then the estimate moved STEP standard errors along each principal axis.

    The changes that those moves make in any quantity give its error by the delta method.
    """
    point, spread = problem.parameters(estimate), problem.spread(estimate.spline, 0.0)
    index = fitted_index(problem, spread, point, effects)
    information = expected_information(problem.rows, spread, point, index, joint, 1.0)
    return moved(problem, point, covariance_root(information), estimate.spline)


def fitted_index(
    problem: GrowthProblem, spread: Spread, point: CurveParameters, effects: Array
) -> Array:
    marginal, own = np.empty((2, len(problem.baseline)))
    effects = effects @ problem.data.random.whitening.root.T / problem.scale
    fitted_values(problem.rows, point.beta, effects, marginal, own)
    return own if spread.follows == CONDITIONAL else marginal


def moved(
    problem: GrowthProblem, point: CurveParameters, root: Array, spline: Spline | None
) -> Curves:
    p, size = len(point.beta), len(point.theta)
    beta, theta, rest = np.split(np.insert(STEP * root.T, 0, 0.0, axis=0), [p, p + size], axis=1)
    sets = CurveParameters(point.beta + beta, point.theta + theta, moved_roots(point.root, rest))
    return problem.curves(sets, spline)


class _Sprung(ml.Surface):
    spring: Spring

    def at(self, point: CurveParameters, level: int = 1) -> Likelihood:
        found, (value, gradient) = super().at(point, level), self.spring(point.root)
        return found._replace(value=found.value + value, d_root=found.d_root + gradient)


@dataclass(frozen=True)
class Correction:
    problem: GrowthProblem
    estimate: GrowthEstimate
    joint: bool
    """Whether the estimate maximises the likelihood."""

    @cached_property
    def _point(self) -> CurveParameters:
        return self.problem.parameters(self.estimate.curves)

    @cached_property
    def _spread(self) -> Spread:
        return self.problem.spread(self.estimate.curves.spline, FLOOR)

    @cached_property
    def _held(self) -> tuple[Rows, Spread]:
        """The problem with the mean held at its estimate."""
        rows, spread = self.problem.rows, self._spread
        mean, none = self._point.beta @ rows.x, np.zeros((0, len(rows.y)))
        rows = Rows(none, rows.y - mean, rows.z, rows.starts, np.zeros((0, 0)), np.zeros(0))
        return rows, spread._replace(anchor=spread.anchor + spread.slope * mean)

    @cached_property
    def _top(self) -> ml.Maximum:
        start = self._point._replace(beta=np.zeros(0))
        return ml.maximise(ml.Surface(*self._held), start, _STEPS)

    def pulled(self, spring: Spring) -> tuple[Array, float]:
        """With the root in the user's units."""
        back = self.problem.scale * self.problem.data.random.whitening.inverse

        def whitened(root: Array) -> tuple[float, Array]:
            value, gradient = spring(back @ root)
            return value, back.T @ gradient

        surface = _Sprung(*self._held)
        surface.spring = whitened
        found = ml.maximise(surface, self._top.point, _STEPS)
        return back @ found.point.root, self._top.value - found.value + whitened(found.point.root)[
            0
        ]

    def nudged(self) -> Curves:
        """As ``nudged``, about the corrected SDs."""
        problem, spread, point = self.problem, self._spread, self._point
        index = fitted_index(problem, spread, point, self.estimate.effects)
        if problem.data.random and np.isfinite(self._top.value):
            point = self._top.point._replace(beta=point.beta)

        def information(point: CurveParameters, factor: Array | float = 1.0) -> Array:
            return expected_information(problem.rows, spread, point, index, self.joint, factor)

        of_mean, of_sd = slice(p := len(point.beta)), slice(p, p + len(point.theta))
        root, x = covariance_root(information(point)), problem.rows.x
        (sd, slopes), basis = (
            sd_at(spread, point.theta, index),
            np.empty((len(point.theta), len(index))),
        )
        fill_basis(spread, index, basis)
        relative, covariance = basis / sd, root[of_sd] @ root[of_sd].T
        variance = sd**2 + ((point.root.T @ problem.rows.z) ** 2).sum(axis=0)
        leverage = ((root[of_mean] @ root[of_mean].T) @ x * x).sum(axis=0) / variance
        step = covariance @ (relative @ (leverage * sd**2 / variance))
        step /= max(1.0, 2 * np.abs(step @ relative).max())
        # The variance of each row's log variance, which at worst rests on that row alone.
        noise = np.minimum(4 * (covariance @ relative * relative).sum(axis=0), 2.0)
        point = point._replace(theta=point.theta + step)
        root = covariance_root(information(point, np.sqrt(1 + 2 * noise)))
        if not self.joint:  # an error in the mean shifts the curve along its index
            root[of_sd] -= 2 * covariance @ (relative * slopes / sd) @ x.T @ root[of_mean]
        return moved(problem, point, root, self.estimate.curves.spline)


@dataclass(frozen=True, eq=False)
class FittedPaperCurve(FittedCurve):
    data: GrowthData
    estimate: GrowthEstimate

    @property
    def method(self) -> Method:
        return METHODS[self.estimate.settings["method"]]

    @property
    def n_parameters(self) -> int:
        return self.estimate.curves.terms().shape[1]

    @cached_property
    def predictor(self) -> SplinePredictor:
        curves, effects = self.estimate.curves, self.estimate.effects
        roots = self.estimate.effect_roots
        return SplinePredictor(
            self.data, curves, effects[None], roots[None], curves.beta[0], effects
        )

    @cached_property
    def _problem(self) -> GrowthProblem:
        return GrowthProblem.of(self.data)

    @cached_property
    def nudged(self) -> Curves:
        curves, effects = self.estimate.curves, self.estimate.effects
        return nudged(self._problem, curves, effects, self.method.maximises)

    @cached_property
    def _correction(self) -> Correction:
        return Correction(self._problem, self.estimate, self.method.maximises)

    @cached_property
    def corrected(self) -> Curves:
        return self._correction.nudged()

    def pulled(self, spring: Spring) -> tuple[Array, float]:
        return self._correction.pulled(spring)

    def signed(self) -> list[tuple[int, float]]:
        curves, constraints = self.estimate.curves, self.data.constraints
        first_theta = self.n_parameters - curves.theta.shape[1]
        of_sd = self.single_terms(np.vstack(sd_rows(curves.spline)), first_theta)
        return self.single_terms(constraints.ui[constraints.ci == 0]) + of_sd

    def constraints(self, about: Curves) -> tuple[Constraints, Constraints]:
        (shape, lowest), spline = sd_rows(about.spline), about.spline
        heights = np.r_[1.0, np.full(shape.shape[1] - 1, spline.height if spline else 1.0)]
        rows = np.vstack([shape, lowest]) * heights
        floor = np.r_[np.zeros(len(shape)), _LEAST * np.abs(rows[len(shape) :] @ about.theta[0])]
        of_sd = Constraints(rows, floor, ("",) * len(rows))
        own = self.data.sd_constraints
        return self.data.constraints, of_sd + own if len(own) else of_sd

    def refitter(self) -> Refitter:
        return Refitter(self._problem, self.estimate.curves, **self.estimate.settings)
