"""The Bayesian result for a growth curve."""

from dataclasses import dataclass

from bayesmodels.growth import saved
from bayesmodels.growth.curve_view import SampledCurve
from bayesmodels.growth.report import GrowthPosteriorReport
from bayesmodels.results import Posterior
from heterofit.growth.model import GrowthCurve
from heterofit.growth.result import GrowthMembers
from heterofit.reporting.report import Report
from heterofit.results import Result
from heterofit.storage import Stored


@dataclass(frozen=True, eq=False, repr=False)
class GrowthPosterior(GrowthMembers, Posterior, Result):
    """A growth curve's posterior. Centiles and z-scores are posterior predictive."""

    model: GrowthCurve
    view: SampledCurve

    @property
    def account(self) -> Report:
        return GrowthPosteriorReport(self.view)

    def _stored(self) -> Stored:
        return saved.write(self.view)
