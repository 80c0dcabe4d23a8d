"""Predictions from a posterior of an LMS model."""

from dataclasses import dataclass

from bayesmodels.growth.inference import SampledCurve
from bayesmodels.setups import Setup
from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.predictor import LmsPredictor


@dataclass(frozen=True, eq=False)
class SampledLms(SampledCurve):
    data: LmsData

    predicts = LmsPredictor

    def setup(self) -> Setup:
        from bayesmodels.growth.lms.setup import LmsSetup

        return LmsSetup.of(self.data, priors=self.sample.priors)
