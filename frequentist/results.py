"""The members that every frequentist fit has."""

import dataclasses
from dataclasses import dataclass
from typing import ClassVar, Self

from frequentist.base import Fitted, bootstrap_doubts
from frequentist.bootstrap import run_bootstrap
from heterofit.findings import warn
from heterofit.models import Model


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    engine: ClassVar[str] = "frequentist"

    model: Model
    inference: Fitted

    @property
    def loglik(self) -> float:
        """The ML log-likelihood with all constants, at the reported estimates.

        It is NaN for biclusters of too many items to enumerate, which have a ``lower_bound``.
        """
        return self.inference.estimate.loglik

    @property
    def n_parameters(self) -> float:
        """What ``aic`` and ``bic`` charge for: a whole number, unless there are smooths."""
        return self.inference.n_parameters

    @property
    def aic(self) -> float:
        """Akaike's criterion; lower is better."""
        return self.inference.aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting observations; lower is better."""
        return self.inference.bic

    def bootstrap(self, replicates: int = 1000, *, seed: int = 0, jobs: int | None = None) -> Self:
        """A new fit whose errors, intervals and bands come from a parametric bootstrap.

        With ``strata`` or ``psu`` it resamples the sampling clusters instead.

        Parameters
        ----------
        replicates : int
            How many data sets to simulate from this fit and analyse in the same way.
        seed : int
            The result depends on this alone, not on ``jobs``.
        jobs : int, optional
            How many cores to use; by default all.

        Returns
        -------
        VarianceFit, GrowthFit or OrdinalFit

        Examples
        --------
        >>> fit.bootstrap(100).unit_sd().loc["L4"].round(1).to_dict()
        {'estimate': 0.7, 'lower': 0.5, 'upper': 0.8}
        """
        refit, compiled = self.inference.refitter(), self.inference.compiled
        run = run_bootstrap(refit, self.model.n_obs, replicates, seed, jobs, compiled)
        warn(bootstrap_doubts(run))
        return dataclasses.replace(
            self, inference=dataclasses.replace(self.inference, bootstrap=run)
        )
