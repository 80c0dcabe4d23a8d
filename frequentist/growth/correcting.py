"""What honest intervals need beyond the information at the paper's estimate.

The reweighting takes the SD curve from residuals about each subject's own curve, which are too
small, so intervals start from the likelihood's own SDs. They then allow for what the mean takes
from the residuals, as REML does, and for the noise in the weights, after Kenward and Roger (1997).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frequentist.growth import inference, ml
from frequentist.growth.information import expected_information
from frequentist.growth.likelihood import CurveParameters, Likelihood
from frequentist.growth.mixed import Rows
from frequentist.growth.problem import FLOOR, GrowthProblem
from frequentist.growth.profiles import Spring
from frequentist.growth.records import GrowthEstimate
from frequentist.growth.spread import Spread, fill_basis, sd_at
from heterofit.growth.data import Curves
from heterofit.numerics.arrays import Array

_STEPS = 300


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
        """As ``inference.nudged``, about the corrected SDs."""
        problem, spread, point = self.problem, self._spread, self._point
        index = inference.fitted_index(problem, spread, point, self.estimate.effects)
        if problem.data.random and np.isfinite(self._top.value):
            point = self._top.point._replace(beta=point.beta)

        def information(point: CurveParameters, factor: Array | float = 1.0) -> Array:
            return expected_information(problem.rows, spread, point, index, self.joint, factor)

        of_mean, of_sd = slice(p := len(point.beta)), slice(p, p + len(point.theta))
        root, x = inference.covariance_root(information(point)), problem.rows.x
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
        root = inference.covariance_root(information(point, np.sqrt(1 + 2 * noise)))
        if not self.joint:  # an error in the mean shifts the curve along its index
            root[of_sd] -= 2 * covariance @ (relative * slopes / sd) @ x.T @ root[of_mean]
        return inference.moved(problem, point, root, self.estimate.curves.spline)
