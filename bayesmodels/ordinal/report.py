"""A posterior of an ordinal mixture, in words and tables."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmodels.ordinal.inference import NEGLIGIBLE, SampledMixture
from bayesmodels.report import PosteriorReport
from heterofit.errors import counted, listing
from heterofit.ordinal.report import OrdinalReport, structure_text
from heterofit.reporting.report import Tables
from heterofit.reporting.sections import Table


@dataclass(frozen=True)
class OrdinalPosteriorReport(OrdinalReport, PosteriorReport):
    inference: SampledMixture

    def sentences(self) -> list[str]:
        return super().sentences() + _trading(self.inference)

    def uncertainty(self) -> str:
        data, said = self.inference.data, [super().uncertainty()]
        if data.form.weights:
            effective = data.efficiency * len(data.subjects)
            said.append(
                f"The weighted likelihood counts the sample as {effective:,.0f} respondents."
            )
        return " ".join(said + structure_text(self.inference))

    def quality(self) -> str:
        aside = self.inference.sample.mode_masses[self.inference.sample.held :]
        if not len(aside):
            return super().quality()
        return (
            f"{super().quality()} Set aside {counted(len(aside), 'mode')} with {aside.sum():.1e} "
            "of the posterior mass, by the Laplace-Metropolis estimate."
        )

    def _sampler(self) -> str:
        if self.inference.data.structure.groups_items:
            return "Hamiltonian Monte Carlo, with Gibbs steps for the items' clusters"
        if "jumped" in self.inference.sample.stats:
            return f"{super()._sampler()}, followed by Metropolis jumps between its humps"
        return super()._sampler()

    def engine_methods(self) -> list[str]:
        relabelled = ["The draws' clusters were relabelled by the method of Stephens (2000)."]
        return super().engine_methods() + (relabelled if self.inference.data.clusters > 1 else [])

    def details(self) -> list[Table]:
        own = [Table("Modes", modes(self.inference))] if self.inference.rival_modes() else []
        return own + super().details()

    def highlights(self) -> Tables:
        return super().highlights() | (
            {"Modes": modes(self.inference)} if self.inference.rival_modes() else {}
        )

    def tables(self) -> Tables:
        return super().tables() | {"modes": modes(self.inference)}


def _trading(inference: SampledMixture) -> list[str]:
    """If it is in doubt whether two clusters keep their order across the levels of a factor."""
    data, own = inference.data, len(inference.data.own_names)
    if (
        data.structure.has_profiles
        or data.structure.groups_items
        or (rows := data.factor_rows) is None
    ):
        return []
    levels = inference.pooled["effects"][..., :1] + inference.pooled["slopes"][..., :own] @ rows.T
    crossed = {
        (r + 1, s + 1): (np.ptp(np.sign(levels[:, r] - levels[:, s]), axis=1) > 0).mean()
        for r, s in itertools.combinations(range(data.clusters), 2)
    }
    return [
        f"In {share:.0%} of the draws, clusters {r} and {s} trade places between the levels of "
        f"{listing(data.covariates.own.variables)}, so their effects are averages over both "
        "pairings. Giving it as shared rules that out."
        for (r, s), share in crossed.items()
        if NEGLIGIBLE <= share <= 1 - NEGLIGIBLE
    ]


def modes(inference: SampledMixture) -> pd.DataFrame:
    of_chain, masses = inference.sample.mode_of_chain, inference.sample.mode_masses
    chains = [listing(np.flatnonzero(of_chain == k)) or "set aside" for k in range(len(masses))]
    index = pd.RangeIndex(1, len(masses) + 1, name="mode")
    return pd.DataFrame({"chains": chains, "mass": masses}, index)
