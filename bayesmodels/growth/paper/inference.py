"""Predictions from a posterior of the paper's model."""

from dataclasses import dataclass

import numpy as np

from bayesmodels.draws import Draws
from bayesmodels.growth.cases import as_curves
from bayesmodels.growth.inference import SampledCurve
from bayesmodels.setups import Setup
from heterofit.growth.data import GrowthData
from heterofit.growth.paper.predictor import SplinePredictor


@dataclass(frozen=True, eq=False)
class SampledPaperCurve(SampledCurve):
    data: GrowthData

    predicts = SplinePredictor

    def _representatives(self) -> Draws:
        """A draw keeps its own SD curve where the move would bring it near zero."""
        moved, spline = super()._representatives(), self.sample.spline
        some = self.thinned(count := len(moved["theta"]))
        grid = np.linspace(spline.lower, spline.upper, 201) if spline else np.zeros(1)
        before, after = (as_curves(d, spline).sd(np.tile(grid, (count, 1))) for d in (some, moved))
        risky = (after < before / 2).any(axis=1, keepdims=True)
        return moved | {"theta": np.where(risky, some["theta"], moved["theta"])}

    def setup(self) -> Setup:
        from bayesmodels.growth.paper.setup import PaperSetup

        return PaperSetup.of(self.data, priors=self.sample.priors)
