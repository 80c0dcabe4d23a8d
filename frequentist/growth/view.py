"""Intervals and predictions at a frequentist estimate of the paper's model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frequentist.growth import inference
from frequentist.growth.correcting import Correction
from frequentist.growth.curve_view import FittedCurve
from frequentist.growth.estimation import METHODS, Method
from frequentist.growth.problem import GrowthProblem
from frequentist.growth.profiles import Spring
from frequentist.growth.records import GrowthEstimate
from frequentist.growth.refitting import Refitter
from heterofit.growth.constraints import sd_rows
from heterofit.growth.data import Curves, GrowthData
from heterofit.growth.paper.predictor import SplinePredictor
from heterofit.numerics.arrays import Array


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
        return inference.nudged(self._problem, curves, effects, self.method.maximises)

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

    def refitter(self) -> Refitter:
        return Refitter(self._problem, self.estimate.curves, **self.estimate.settings)
