"""Predictions from a posterior of the paper's model."""

from dataclasses import dataclass

import numpy as np

from bayesmodels.draws import Draws
from bayesmodels.growth.inference import SampledCurve, as_curves
from bayesmodels.setups import Setup
from heterofit.growth.data import GrowthData
from heterofit.growth.paper.predictor import SplinePredictor
from heterofit.numerics.arrays import Array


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

    def _moments(self, pooled: Draws) -> tuple[Array, Array]:
        """Each fitted row's level and SD given its subject's effects, by draw."""
        data, random = self.data, self.data.random
        own = marginal = pooled["beta"] @ data.x.T
        if random:
            own = marginal + (pooled["effects"][:, random.subjects.codes] * random.z).sum(axis=2)
        index = data.sd.index(marginal, own, data.sd.column)
        return own, as_curves(pooled, self.sample.spline).sd(index)

    def _log_likelihood(self, pooled: Draws) -> Array:
        level, sd = self._moments(pooled)
        return -(np.log(2 * np.pi * sd**2) + ((self.data.y - level) / sd) ** 2) / 2

    def _simulate(self, draw: Draws, rng: np.random.Generator) -> Array:
        level, sd = self._moments({name: values[None] for name, values in draw.items()})
        return rng.normal(level[0], sd[0])

    def setup(self) -> Setup:
        from bayesmodels.growth.paper.setup import PaperSetup

        return PaperSetup.of(self.data, priors=self.sample.priors)
