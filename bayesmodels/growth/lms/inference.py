"""Predictions from a posterior of an LMS model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmodels.growth.inference import SampledCurve
from bayesmodels.setups import Setup
from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.predictor import LmsPredictor
from heterofit.growth.lms.sites import NewSites


@dataclass(frozen=True, eq=False)
class SampledLms(SampledCurve):
    data: LmsData

    predicts = LmsPredictor

    @cached_property
    def predictor(self) -> LmsPredictor:
        found, draws = super().predictor, np.hstack([self.pooled["beta"], self.pooled["theta"]])
        assert isinstance(found, LmsPredictor)
        return replace(found, sites=NewSites.of(self.data, (draws**2).mean(axis=0)))

    def setup(self) -> Setup:
        from bayesmodels.growth.lms.setup import LmsSetup

        return LmsSetup.of(self.data, priors=self.sample.priors)
