"""The frequentist result for an ordinal mixture, and its names in the saved format."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from frequentist.base import read_bootstrap, write_common
from frequentist.ordinal import checks, fitting, goodness, trait
from frequentist.ordinal.estimate import OrdinalEstimate, Placing
from frequentist.ordinal.inference import FittedMixture, fitted
from frequentist.ordinal.report import OrdinalFitReport
from frequentist.results import Fit
from heterofit.errors import ArgumentError, check_count
from heterofit.models import changed
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.inference import labels
from heterofit.ordinal.model import OrdinalMixture
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.ordinal.result import OrdinalMembers
from heterofit.reporting.report import Check, Report
from heterofit.results import Result
from heterofit.storage import Fields, Stored


def write(inference: FittedMixture) -> Stored:
    stored = write_common(inference) | {
        "starts": inference.estimate.starts,
        "starts_at_best": inference.estimate.starts_at_best,
        "estimate": Fields(inference.estimate.parameters.named()),
    }
    if (placing := inference.estimate.placing) is not None:
        stored["placing"] = Fields(bound=placing.bound, item_membership=placing.item_membership)
    return stored


def read(data: OrdinalData, stored: Stored) -> FittedMixture:
    placing = stored.get("placing")
    estimate = OrdinalEstimate(
        settings=stored["settings"],
        loglik=stored["loglik"],
        converged=stored["converged"],
        starts=stored["starts"],
        starts_at_best=stored["starts_at_best"],
        parameters=MixtureParameters.of(stored["estimate"]),
        placing=Placing(placing["bound"], placing["item_membership"]) if placing else None,
    )
    return fitted(data, estimate, read_bootstrap(stored))


@dataclass(frozen=True, eq=False, repr=False)
class OrdinalFit(OrdinalMembers, Fit, Result):
    """An ordinal mixture by the method of Preedalikit et al. (2023)."""

    model: OrdinalMixture
    inference: FittedMixture

    @cached_property
    def report(self) -> Report:
        return OrdinalFitReport(self.inference)

    def _stored(self) -> Stored:
        return write(self.inference)

    @property
    def starts(self) -> int:
        """How many starts the search made with this number of clusters."""
        return self.inference.estimate.starts

    @property
    def starts_at_best(self) -> int:
        """How many of them reached the best maximum."""
        return self.inference.estimate.starts_at_best

    @property
    def lower_bound(self) -> float:
        """The bound on the log-likelihood that variational EM maximises.

        It is below ``loglik`` only if both subjects and items are clustered. The criteria use it
        where ``loglik`` is out of reach.
        """
        return self.inference.bound

    @property
    def icl(self) -> float:
        """The BIC plus twice the entropy, which favours well-separated clusters."""
        return self.inference.icl

    @property
    def bic_subjects(self) -> float:
        """The BIC of latent class programs, which counts subjects. The paper's counts answers."""
        return self.inference.bic_subjects

    def one_more_cluster(
        self, replicates: int = 199, *, seed: int = 0, jobs: int | None = None
    ) -> checks.Test:
        """The bootstrap likelihood-ratio test of this number of clusters against one more.

        Parameters
        ----------
        replicates : int
            At least 19, for a test at the 5% level.
        seed : int
        jobs : int, optional
            How many cores to use; by default all.

        Returns
        -------
        Test
            It has passed if no further cluster is shown.

        Examples
        --------
        >>> fit.one_more_cluster(19).passed
        False
        """
        check_count("replicates", replicates, 19)
        return checks.one_more_cluster(
            self.inference.data, self.inference.estimate, replicates, seed, jobs
        )

    def goodness_of_fit(self, replicates: int = 199, *, seed: int = 0) -> checks.Test:
        """G² and χ² for the table of answer patterns, among those who answered every item.

        Parameters
        ----------
        replicates : int
            The most tables to simulate and refit. That is done if the table is sparse, or there are
            gaps, covariates or weights. It stops once 30 fit worse than the data do.
        seed : int

        Returns
        -------
        Test
            Of G². Its table has both statistics, and also their ``p_asymptotic``.

        Examples
        --------
        >>> fit.goodness_of_fit(19).table.index.tolist()
        ['G2', 'X2']
        """
        check_count("replicates", replicates, 19)
        return goodness.goodness_of_fit(self.inference, replicates, seed)

    def pair_residuals(self) -> checks.Test:
        """Do two items depend on each other more than the clusters explain?

        Returns
        -------
        Test
            Of the worst pair, by Bonferroni's bound. Its table has each pair's ``residual``, which
            is χ² over its degrees of freedom, the worst first.

        Examples
        --------
        >>> fit.pair_residuals().table.index[0]
        ('N1', 'N2')
        """
        return goodness.pair_residuals(self.inference)

    def trait(self) -> Check:
        """Does one continuous trait explain the answers as well as the clusters do?

        Returns
        -------
        Check
            It has passed if the clusters do better. Its table has the criteria of both.

        Examples
        --------
        >>> fit.trait().passed
        False
        """
        return trait.trait(self.inference)

    def proportional_odds(self, *, seed: int = 0) -> checks.Test:
        """A score test of whether each effect is the same at every cutpoint.

        Parameters
        ----------
        seed : int
            For the expected information, which is simulated.

        Returns
        -------
        Test
            Its table has a row for each effect.

        Examples
        --------
        >>> fit.proportional_odds().table.columns.tolist()
        ['statistic', 'df', 'p_value']
        """
        return checks.proportional_odds(self.inference.data, self.inference.typical, seed)

    def partition_change(self) -> Check:
        """How the partition differs from that of the same model without covariates.

        The table counts subjects by their cluster without (rows) and with (columns) them.

        Returns
        -------
        Check

        Examples
        --------
        >>> model = heterofit.OrdinalMixture("~ age", people, items="N1:N5", clusters=2)
        >>> frequentist.fit(model, starts=5).partition_change().table.shape
        (2, 2)
        """
        data = self.inference.data
        if not data.form.covariates + data.form.of_items:
            raise ArgumentError("The model has no covariates to leave out.")
        formula = f"`{data.form.answer}` ~ 1" if data.form.answer else "~ 1"
        none = {"shared": None, "membership": None}
        bare = changed(self.model, data=data.mask.rows, formula=formula, **none).data
        settings: Any = {**self.inference.settings, "start": None}
        plain = fitted(bare, fitting.fit(bare, **settings))
        return checks.partition_change(labels(plain), labels(self.inference), data.clusters)
