"""The Bayesian result for variance clusters."""

from dataclasses import dataclass

import pandas as pd

from bayesmodels.results import Posterior
from bayesmodels.variance import saved
from bayesmodels.variance.report import VariancePosteriorReport
from bayesmodels.variance.view import SampledVariances
from heterofit.reporting.report import Report
from heterofit.results import Result
from heterofit.storage import Stored
from heterofit.variance.model import VarianceClusters
from heterofit.variance.result import VarianceMembers


@dataclass(frozen=True, eq=False, repr=False)
class VariancePosterior(VarianceMembers, Posterior, Result):
    """Variance clusters under a fusion prior. Nothing reported depends on the groups' labels."""

    model: VarianceClusters
    view: SampledVariances

    @property
    def account(self) -> Report:
        return VariancePosteriorReport(self.view)

    def _stored(self) -> Stored:
        return saved.write(self.view)

    @property
    def coclustering(self) -> pd.DataFrame:
        """The probability that each two units share a group."""
        return self.view.shares_together()

    @property
    def n_groups_posterior(self) -> pd.Series:
        """The probability of each number of groups."""
        return self.view.group_counts()

    @property
    def n_groups_prior(self) -> pd.Series | None:
        """The same before the data. Only the mixture prior gives it in closed form."""
        return self.view.prior_group_counts()
