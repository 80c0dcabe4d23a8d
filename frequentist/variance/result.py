"""The frequentist result for variance clusters, and its names in the saved format."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from frequentist.base import read_bootstrap, write_common
from frequentist.results import Fit
from frequentist.variance.estimate import ByCount, Path, VarianceEstimate
from frequentist.variance.fitting import stability
from frequentist.variance.homogeneity import Homogeneity
from frequentist.variance.inference import FittedVariances
from frequentist.variance.report import (
    VarianceFitReport,
    criteria_table,
    partitions,
    path_table,
    shares_together,
    tested,
)
from heterofit.errors import ArgumentError
from heterofit.reporting.report import Check, Report
from heterofit.results import Result
from heterofit.storage import Stored
from heterofit.variance.data import VarianceData
from heterofit.variance.model import VarianceClusters
from heterofit.variance.result import VarianceMembers


def write(inference: FittedVariances) -> Stored:
    estimate = inference.estimate
    best, path, test = estimate.by_count, estimate.path, estimate.homogeneity
    stored = write_common(inference) | {
        "modified_bic": estimate.modified_bic,
        "icl": estimate.icl,
        "lam": estimate.lam,
        "groups": estimate.groups,
        "beta": estimate.beta,
        "between_sd": estimate.between_sd,
        "group_sd": estimate.group_sd,
        "by_count": {
            "labels": best.labels,
            "loglik": best.loglik,
            "modified_bic": best.modified_bic,
            "icl": best.icl,
        },
        "path": path
        and {
            "lam": path.lam,
            "groups": path.groups,
            "modified_bic": path.modified_bic,
            "iterations": path.iterations,
            "converged": path.converged,
            "tau": path.tau,
        },
        "passed_over": estimate.passed_over,
    }
    stored |= {"inner_sd": estimate.inner_sd} if len(estimate.inner_sd) else {}
    stored |= {"scale": estimate.scale} if len(estimate.scale) else {}
    stored |= {"error_df": estimate.error_df} if len(estimate.error_df) else {}
    if test is not None:
        stored["homogeneity"] = {
            "p_value": test.p_value,
            "simulations": test.simulations,
            "detectable": test.detectable,
        } | ({"permuted": True} if test.permuted else {})
    return stored


def read(data: VarianceData, stored: Stored) -> FittedVariances:
    best, path, test = stored["by_count"], stored["path"], stored.get("homogeneity")
    estimate = VarianceEstimate(
        settings=stored["settings"],
        loglik=stored["loglik"],
        converged=stored["converged"],
        modified_bic=stored["modified_bic"],
        icl=stored["icl"],
        lam=stored["lam"],
        groups=stored["groups"],
        beta=stored["beta"],
        between_sd=stored["between_sd"],
        inner_sd=stored.get("inner_sd", np.empty(0)),
        scale=stored.get("scale", np.empty(0)),
        error_df=stored.get("error_df", np.empty(0)),
        group_sd=stored["group_sd"],
        by_count=ByCount(
            labels=best["labels"],
            loglik=best["loglik"],
            modified_bic=best["modified_bic"],
            icl=best["icl"],
        ),
        path=path
        and Path(
            lam=path["lam"],
            groups=path["groups"],
            modified_bic=path["modified_bic"],
            iterations=path["iterations"],
            converged=path["converged"],
            tau=path["tau"],
        ),
        passed_over=stored["passed_over"],
        homogeneity=test
        and Homogeneity(
            test["p_value"], test["simulations"], test["detectable"], "permuted" in test
        ),
    )
    return FittedVariances(data, estimate, read_bootstrap(stored))


@dataclass(frozen=True, eq=False, repr=False)
class VarianceFit(VarianceMembers, Fit, Result):
    """Variance clusters by the method of Wang and Zhang (2024), refitted by REML."""

    model: VarianceClusters
    inference: FittedVariances

    @cached_property
    def report(self) -> Report:
        return VarianceFitReport(self.inference)

    def _stored(self) -> Stored:
        return write(self.inference)

    @property
    def modified_bic(self) -> float:
        """The paper's criterion (6), without the 2π term."""
        return self.inference.estimate.modified_bic

    @property
    def reml_loglik(self) -> float:
        """The restricted log-likelihood that the refit maximises: nlme's ``logLik``."""
        return self.inference.reml_loglik

    @property
    def icl(self) -> float:
        """The integrated classification likelihood; lower is better."""
        return self.inference.estimate.icl

    @property
    def lam(self) -> float | None:
        """The λ at which ADMM gave the selected partition."""
        return self.inference.estimate.lam

    @property
    def path(self) -> pd.DataFrame:
        """For each λ: the number of groups, the refit's modified BIC and how ADMM ended."""
        if self.inference.estimate.path is None:
            raise ArgumentError("Only method 'admm' has a path of lam. See partitions instead.")
        return path_table(self.inference.estimate.path)

    @property
    def partitions(self) -> pd.DataFrame:
        """The best partition found for each number of groups, a column each."""
        return partitions(self.inference)

    @property
    def criteria(self) -> pd.DataFrame:
        """The log-likelihood, modified BIC and ICL of each column of ``partitions``."""
        return criteria_table(self.inference)

    @property
    def coclustering(self) -> pd.DataFrame:
        """After ``bootstrap``, the share of refits in which each two units share a group."""
        if self.inference.bootstrap is None:
            raise ArgumentError("Co-clustering shares come from a bootstrap: call bootstrap().")
        return shares_together(self.inference, self.inference.bootstrap)

    def group_sd(self, level: float = 0.95) -> pd.DataFrame:
        """Each group's SD, with an interval that is conditional on the grouping.

        Parameters
        ----------
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> fit.group_sd()["estimate"].round(2).tolist()
        [0.09, 0.13, 0.29, 0.66]
        """
        return self.inference.group_sd(level)

    def homogeneity(self) -> Check:
        """The calibrated method's test that all units have one variance, whatever the method.

        Returns
        -------
        Check
            It has passed if no difference is shown.

        Examples
        --------
        >>> fit.homogeneity().passed
        False
        """
        test = self.inference.homogeneity
        row = {"p_value": test.p_value, "simulations": test.simulations} if test else {}
        return Check(bool(test and not test.rejected), tested(self.inference), pd.DataFrame([row]))

    def stability(self, *, jobs: int | None = None) -> Check:
        """Whether the grouping of the others survives leaving out each unit in turn.

        Parameters
        ----------
        jobs : int, optional
            How many cores to use; by default all.

        Returns
        -------
        Check
            Its table has a row for each unit that was left out.

        Examples
        --------
        >>> len(fit.stability().table)
        6
        """
        return stability(self.inference.data, self.inference.estimate, jobs)
