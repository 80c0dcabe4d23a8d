"""The Bayesian result for an ordinal mixture, and its names in the saved format."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import pandas as pd

from bayesmodels.ordinal.inference import OrdinalSample, SampledMixture
from bayesmodels.ordinal.report import OrdinalPosteriorReport, modes
from bayesmodels.records import read_circumstances, read_common, write_common
from bayesmodels.results import Posterior
from heterofit.errors import ArgumentError, check_count
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.model import OrdinalMixture
from heterofit.ordinal.result import OrdinalMembers
from heterofit.reporting.report import Report
from heterofit.results import Result
from heterofit.storage import Stored


def write(inference: SampledMixture) -> Stored:
    return write_common(inference.sample) | {
        "mode_of_chain": inference.sample.mode_of_chain,
        "mode_masses": inference.sample.mode_masses,
    }


def read(data: OrdinalData, stored: Stored) -> SampledMixture:
    modes = stored["mode_of_chain"], stored["mode_masses"]
    return SampledMixture(
        data, OrdinalSample(*read_common(stored), *modes, **read_circumstances(stored))
    )


@dataclass(frozen=True, eq=False, repr=False)
class OrdinalPosterior(OrdinalMembers, Posterior, Result):
    """An ordinal mixture's posterior, relabelled by Stephens' method before any summary."""

    model: OrdinalMixture
    inference: SampledMixture

    @cached_property
    def report(self) -> Report:
        return OrdinalPosteriorReport(self.inference)

    def _stored(self) -> Stored:
        return write(self.inference)

    @property
    def modes(self) -> pd.DataFrame:
        """The modes found: the chains in each, and its Laplace-Metropolis share of the mass."""
        return modes(self.inference)

    def mode(self, number: int) -> Self:
        """The posterior within one mode, from the chains that are in it.

        Parameters
        ----------
        number : int
            As in ``modes``, from 1.

        Returns
        -------
        OrdinalPosterior

        Examples
        --------
        >>> posterior = bayesmodels.fit(fit.model)
        >>> posterior.mode(1).converged
        True
        """
        check_count("number", number)
        if number > self.inference.sample.held:
            raise ArgumentError(f"No chain is in mode {number}. See modes.")
        return dataclasses.replace(self, inference=self.inference.within(number - 1))
