"""Predictions from a posterior of an LMS model."""

from dataclasses import dataclass

import numpy as np

from bayesmodels.draws import Draws
from bayesmodels.growth.inference import SampledCurve, as_curves
from bayesmodels.setups import Setup
from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.predictor import LmsPredictor, distribution
from heterofit.growth.points import Points
from heterofit.growth.predictive import Predictive
from heterofit.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class SampledLms(SampledCurve):
    data: LmsData

    predicts = LmsPredictor

    def _given_effects(self, pooled: Draws) -> Predictive:
        data, random = self.data, self.data.random
        found = distribution(data, as_curves(pooled, None), Points.fitted(data))
        if random:
            shift = (pooled["effects"][:, random.subjects.codes] * random.z).sum(axis=2)
            found = found.moved(shift, 0.0)
        return found

    def _log_likelihood(self, pooled: Draws) -> Array:
        logs = self._given_effects(pooled).log_density(self.data.y)
        return logs if self.data.weights is None else self.data.weights * logs

    def _simulate(self, draw: Draws, rng: np.random.Generator) -> Array:
        one = self._given_effects({name: values[None] for name, values in draw.items()})
        return one.at(rng.standard_normal(self.data.n_obs))[0]

    def setup(self) -> Setup:
        from bayesmodels.growth.lms.setup import LmsSetup

        return LmsSetup.of(self.data, priors=self.sample.priors)
