"""The frequentist result for variance clusters."""

from dataclasses import dataclass

import pandas as pd

from frequentist.results import Fit
from frequentist.variance import report, saved
from frequentist.variance.report import VarianceFitReport
from frequentist.variance.stability import stability
from frequentist.variance.view import FittedVariances
from heterofit.errors import ArgumentError
from heterofit.reporting.report import Check, Report
from heterofit.results import Result
from heterofit.storage import Stored
from heterofit.variance.model import VarianceClusters
from heterofit.variance.result import VarianceMembers


@dataclass(frozen=True, eq=False, repr=False)
class VarianceFit(VarianceMembers, Fit, Result):
    """Variance clusters by the method of Wang and Zhang (2024), refitted by REML."""

    model: VarianceClusters
    view: FittedVariances

    @property
    def account(self) -> Report:
        return VarianceFitReport(self.view)

    def _stored(self) -> Stored:
        return saved.write(self.view)

    @property
    def modified_bic(self) -> float:
        """The paper's criterion (6), without the 2π term."""
        return self.view.estimate.modified_bic

    @property
    def reml_loglik(self) -> float:
        """The restricted log-likelihood that the refit maximises: nlme's ``logLik``."""
        return self.view.reml_loglik

    @property
    def icl(self) -> float:
        """The integrated classification likelihood; lower is better."""
        return self.view.estimate.icl

    @property
    def lam(self) -> float | None:
        """The λ at which ADMM gave the selected partition."""
        return self.view.estimate.lam

    @property
    def path(self) -> pd.DataFrame:
        """For each λ: the number of groups, the refit's modified BIC and how ADMM ended."""
        if self.view.estimate.path is None:
            raise ArgumentError("Only method 'admm' has a path of lam. See partitions instead.")
        return report.path_table(self.view.estimate.path)

    @property
    def partitions(self) -> pd.DataFrame:
        """The best partition found for each number of groups, a column each."""
        return report.partitions(self.view)

    @property
    def criteria(self) -> pd.DataFrame:
        """The log-likelihood, modified BIC and ICL of each column of ``partitions``."""
        return report.criteria_table(self.view)

    @property
    def coclustering(self) -> pd.DataFrame:
        """After ``bootstrap``, the share of refits in which each two units share a group."""
        if self.view.bootstrap is None:
            raise ArgumentError("Co-clustering shares come from a bootstrap: call bootstrap().")
        return report.shares_together(self.view, self.view.bootstrap)

    def group_sd(self, level: float = 0.95) -> pd.DataFrame:
        """Each group's SD, with an interval that is conditional on the grouping."""
        return self.view.group_sd(level)

    def homogeneity(self) -> Check:
        """The calibrated method's test that all units have one variance, whatever the method."""
        test = self.view.homogeneity
        row = {"p_value": test.p_value, "simulations": test.simulations} if test else {}
        return Check(
            bool(test and not test.rejected), report.tested(self.view), pd.DataFrame([row])
        )

    def stability(self, *, jobs: int | None = None) -> Check:
        """Whether the grouping of the others survives leaving out each unit in turn."""
        return stability(self.view.data, self.view.estimate, jobs)
