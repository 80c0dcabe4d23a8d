"""The members that every posterior has."""

from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from bayesmodels.convergence import Diagnostics
from bayesmodels.distributions import Priors
from bayesmodels.draws import Draws
from bayesmodels.loo import Loo, loo
from bayesmodels.view import PosteriorView
from heterofit.errors import check_count
from heterofit.runtime.parallel import generator

if TYPE_CHECKING:
    import xarray


class Posterior:
    engine: ClassVar[str] = "bayes"

    view: PosteriorView

    @property
    def priors(self) -> Priors:
        """The priors that were used."""
        return self.view.sample.priors

    def diagnostics(self) -> Diagnostics:
        """R-hat and bulk ESS of each reported quantity, with a verdict in plain words."""
        return self.view.diagnostics()

    @cached_property
    def idata(self) -> "xarray.DataTree":
        """The draws, labelled, for ArviZ.

        It has the pointwise log-likelihood too, unless that would exceed 20 million numbers.
        """
        from bayesmodels.idata import data_tree

        return data_tree(self.view)

    def loo(self) -> Loo:
        """Estimate the predictive accuracy by leaving one out. The result says one of what."""
        return loo(self.view)

    def posterior_predictive(self, draws: int = 200, *, seed: int = 0) -> pd.DataFrame:
        """Simulated responses: a row for each observation used, a column for each draw."""
        check_count("draws", draws)
        return self._replicates(self.view.thinned(draws), draws, seed)

    def prior_predictive(self, draws: int = 200, *, seed: int = 0) -> pd.DataFrame:
        """The same from the priors alone, drawn by MCMC with the likelihood switched off."""
        check_count("draws", draws)
        return self._replicates(self.view.prior_draws(draws, seed), draws, seed)

    def _replicates(self, pooled: Draws, count: int, seed: int) -> pd.DataFrame:
        each = ({name: values[k] for name, values in pooled.items()} for k in range(count))
        return self.view.cases().replicates(each, generator(seed))
