"""The Bayesian result for variance clusters, and its names in the saved format."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from bayesmodels.records import read_circumstances, read_common, write_common
from bayesmodels.results import Posterior
from bayesmodels.variance.inference import SampledVariances
from bayesmodels.variance.priors import VarianceSample
from bayesmodels.variance.report import VariancePosteriorReport
from heterofit.reporting.report import Report
from heterofit.results import Result
from heterofit.storage import Stored
from heterofit.variance.data import VarianceData
from heterofit.variance.model import VarianceClusters
from heterofit.variance.result import VarianceMembers


def write(inference: SampledVariances) -> Stored:
    return write_common(inference.sample) | (
        {"counts_bind": True} if inference.sample.counts_bind else {}
    )


def read(data: VarianceData, stored: Stored) -> SampledVariances:
    binding = stored.get("counts_bind", False)
    return SampledVariances(
        data,
        VarianceSample(*read_common(stored), **read_circumstances(stored), counts_bind=binding),
    )


@dataclass(frozen=True, eq=False, repr=False)
class VariancePosterior(VarianceMembers, Posterior, Result):
    """Variance clusters under a fusion prior. Nothing reported depends on the groups' labels."""

    model: VarianceClusters
    inference: SampledVariances

    @cached_property
    def report(self) -> Report:
        return VariancePosteriorReport(self.inference)

    def _stored(self) -> Stored:
        return write(self.inference)

    def precision(self, by: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """The table of ISO 5725-2 from the data alone, and then the model's s_r and s_R.

        The model pools what the materials have in common, so its figures may differ from theirs.

        Parameters
        ----------
        by : str, optional
            The column that names the materials; by default the model's own, if it has one.
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            A fit's columns, and the posterior median ``s_r_model`` with ``s_r_lower`` and
            ``s_r_upper``; and the same for ``s_R``.

        Examples
        --------
        >>> bayesmodels.fit(fit.model).precision().columns[-3:].tolist()
        ['s_R_model', 's_R_lower', 's_R_upper']
        """
        return super().precision(by).join(self.inference.precision(by, level))

    @property
    def coclustering(self) -> pd.DataFrame:
        """The probability that each two units share a group."""
        return self.inference.shares_together()

    @property
    def n_groups_posterior(self) -> pd.Series:
        """The probability of each number of groups."""
        return self.inference.group_counts()

    @property
    def n_groups_prior(self) -> pd.Series | None:
        """The same before the data. Only the mixture prior gives it in closed form."""
        return self.inference.prior_group_counts()
