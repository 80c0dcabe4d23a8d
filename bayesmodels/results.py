"""The members that every posterior has."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from bayesmodels import sensitivity
from bayesmodels.convergence import Diagnostics
from bayesmodels.draws import Draws
from bayesmodels.inference import Sampled
from bayesmodels.loo import Loo, loo
from bayesmodels.prior_distributions import Priors
from heterofit.errors import check_count
from heterofit.reporting.report import Check
from heterofit.runtime.parallel import generator

if TYPE_CHECKING:
    import xarray


class Posterior:
    engine: ClassVar[str] = "bayes"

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

    def loo(self) -> Loo:
        """Estimate the predictive accuracy by leaving one out. The result says one of what.

        Returns
        -------
        Loo

        Examples
        --------
        >>> len(posterior.loo().pointwise)
        252
        """
        return loo(self.inference)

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
        return self._replicates(self.inference.thinned(draws), seed)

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
        return self._replicates(self.inference.prior_draws(draws, seed), seed)

    def _replicates(self, pooled: Draws, seed: int) -> pd.DataFrame:
        cases = self.inference.cases()
        values = cases.labels(cases.replicates(pooled, generator(seed)).T)
        return pd.DataFrame(values, cases.responses.index).rename_axis(columns="draw")
