"""The members that every posterior has."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from bayesmodels import checks, sensitivity
from bayesmodels.checks import PredictiveCheck
from bayesmodels.convergence import Diagnostics
from bayesmodels.inference import Sampled
from bayesmodels.loo import MOST_REFITS, Loo, kfold, loo
from bayesmodels.prior_distributions import Priors
from heterofit.errors import check_count
from heterofit.findings import warn
from heterofit.models import Model
from heterofit.reporting.report import Check
from heterofit.runtime.parallel import generator

if TYPE_CHECKING:
    import xarray


class Posterior:
    engine: ClassVar[str] = "bayes"

    model: Model
    inference: Sampled

    @property
    def priors(self) -> Priors:
        """The priors that were used."""
        return self.inference.sample.priors

    def diagnostics(self) -> Diagnostics:
        """R-hat and bulk ESS of each reported quantity, with a verdict in plain words.

        Returns
        -------
        Diagnostics

        Examples
        --------
        >>> posterior.diagnostics().max_rhat <= 1.01
        True
        """
        return self.inference.diagnostics()

    def prior_sensitivity(self) -> Check:
        """How much each estimate depends on the priors, by power-scaling. Nothing is refitted.

        The table names each term's most influential ``prior``. Doubling that prior's weight would
        ``shift`` the estimate by so many posterior SDs, and multiply its interval by
        ``width_ratio``. ``cjs`` is ArviZ's measure, for all the priors together. A dependence is
        ``strong`` if the shift is clearly over 0.5, or the width changes by over about a sixth.

        Returns
        -------
        Check

        Examples
        --------
        >>> posterior.prior_sensitivity().table.columns.tolist()
        ['prior', 'shift', 'width_ratio', 'cjs', 'strong']
        """
        return sensitivity.check(self.inference)

    @cached_property
    def idata(self) -> "xarray.DataTree":
        """The draws, labelled. For ArviZ's functions, use ``to_arviz``.

        It has the pointwise log-likelihood too, unless that would exceed 20 million numbers.
        """
        from bayesmodels.idata import data_tree

        return data_tree(self.inference)

    def to_arviz(self, *, seed: int = 0) -> Any:
        """The posterior as the installed ArviZ takes it: InferenceData, or from 1.0 a DataTree.

        It has the pointwise log-likelihood and simulated responses, both named ``y``. Draws are
        thinned where either would exceed 20 million numbers.

        Parameters
        ----------
        seed : int
            For the simulated responses.

        Returns
        -------
        InferenceData or DataTree

        Examples
        --------
        >>> posterior.to_arviz()["log_likelihood"]["y"].dims
        ('chain', 'draw', 'case')
        """
        from bayesmodels.idata import for_arviz

        return for_arviz(self.inference, generator(seed))

    def loo(self, leave_out: str | None = None, *, refit: bool | None = None, seed: int = 0) -> Loo:
        """Estimate the predictive accuracy by leaving one out. The result says one of what.

        Parameters
        ----------
        leave_out : str, optional
            ``"row"``; or ``"subject"`` or its column's name, to predict a new lab, child or
            respondent. By default a row, but in a survey a respondent. A growth curve also takes
            any other column, such as a site.
        refit : bool, optional
            Whether to sample again without each one whose Pareto k is too high, for at most 25.
            By default, only if ``leave_out`` is given.
        seed : int
            For the refits.

        Returns
        -------
        Loo

        Examples
        --------
        >>> len(posterior.loo().pointwise)
        252
        >>> posterior.loo("Lab", refit=False).pointwise["elpd"].idxmin()
        'L4'
        """
        check_count("seed", seed, 0)
        if refit is None:
            refit = leave_out is not None and self.inference.sample.own is None
        holdouts = self.inference.holdouts(leave_out, self.model.recipe.source)
        return loo(self.inference, holdouts, MOST_REFITS if refit else 0, seed)

    def kfold(self, folds: int = 5, leave_out: str | None = None, *, seed: int = 0) -> Loo:
        """Estimate the predictive accuracy by sampling again without each of a few folds.

        Parameters
        ----------
        folds : int
        leave_out : str, optional
            What a fold is made of, as ``loo`` takes it.
        seed : int
            Posteriors of the same data and seed get the same folds.

        Returns
        -------
        Loo

        Examples
        --------
        >>> posterior.kfold(2, "Lab").pointwise["fold"].value_counts().tolist()
        [3, 3]
        """
        check_count("seed", seed, 0)
        holdouts = self.inference.holdouts(leave_out, self.model.recipe.source)
        return kfold(self.inference, holdouts, folds, seed)

    def predictive_check(self, draws: int = 400, *, seed: int = 0) -> PredictiveCheck:
        """Features of the data beside the range of those of simulated data, with a plot.

        It passes if each is within 99% of them. A survey's table has the range of 95%.

        Parameters
        ----------
        draws : int
            How many data sets to simulate.
        seed : int

        Returns
        -------
        PredictiveCheck

        Examples
        --------
        >>> posterior.predictive_check(100).table.columns.tolist()
        ['observed', 'lower', 'upper']
        """
        check_count("draws", draws, 20)
        pooled = self.inference.thinned(draws)
        return checks.posterior_check(self.inference.cases(), pooled, generator(seed))

    def posterior_predictive(self, draws: int = 200, *, seed: int = 0) -> pd.DataFrame:
        """Simulated responses: a row for each observation used, a column for each draw.

        Parameters
        ----------
        draws : int
            How many data sets to simulate.
        seed : int

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> posterior.posterior_predictive(10).shape
        (252, 10)
        """
        check_count("draws", draws)
        cases = self.inference.cases()
        return cases.table(cases.replicates(self.inference.thinned(draws), generator(seed)))

    def prior_predictive(self, draws: int = 200, *, seed: int = 0) -> pd.DataFrame:
        """Responses from the priors alone, drawn by MCMC with the likelihood switched off.

        Parameters
        ----------
        draws : int
            How many data sets to simulate.
        seed : int

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> posterior.prior_predictive(10).shape
        (252, 10)
        """
        check_count("draws", draws)
        cases = self.inference.cases()
        replicates = cases.replicates(self.inference.prior_draws(draws, seed), generator(seed))
        warn(checks.impossible(cases, replicates))
        return cases.table(replicates)
