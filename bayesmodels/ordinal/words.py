"""A posterior of an ordinal mixture, in words."""

import itertools

import numpy as np

from bayesmodels import words as common
from bayesmodels.ordinal.view import SampledMixture
from bayesmodels.words import how
from heterofit.errors import counted, listing
from heterofit.ordinal import words as shared
from heterofit.ordinal.words import cluster_doubts, structure_text

__all__ = ["doubts", "finding", "how", "quality", "uncertainty"]


def finding(view: SampledMixture) -> list[str]:
    return shared.finding(view) + _trading(view)


def _trading(view: SampledMixture) -> list[str]:
    """If it is in doubt whether two clusters keep their order across the levels of a factor."""
    data, own = view.data, len(view.data.own_names)
    if data.has_profiles or data.groups_items or (rows := data.factor_rows) is None:
        return []
    levels = view.pooled["effects"][..., :1] + view.pooled["slopes"][..., :own] @ rows.T
    crossed = {
        (r + 1, s + 1): (np.ptp(np.sign(levels[:, r] - levels[:, s]), axis=1) > 0).mean()
        for r, s in itertools.combinations(range(data.clusters), 2)
    }
    return [
        f"In {share:.0%} of the draws, clusters {r} and {s} trade places between the levels of "
        f"{listing(data.covariates.own.variables)}, so their effects are averages over both "
        "pairings. Giving it as shared rules that out."
        for (r, s), share in crossed.items()
        if 0.05 < share < 0.95
    ]


def uncertainty(view: SampledMixture) -> str:
    data, said = view.data, [common.uncertainty(view)]
    if data.form.weights:
        effective = data.efficiency * len(data.subjects)
        said.append(f"The weighted likelihood counts the sample as {effective:,.0f} subjects.")
    return " ".join(said + structure_text(view))


def quality(view: SampledMixture) -> str:
    aside = view.sample.mode_masses[view.sample.held :]
    if not len(aside):
        return common.quality(view)
    return (
        f"{common.quality(view)} Set aside {counted(len(aside), 'mode')} with {aside.sum():.1e} "
        "of the posterior mass, by the Laplace-Metropolis estimate."
    )


def doubts(view: SampledMixture) -> list[str]:
    return common.convergence_doubts(view) + cluster_doubts(view)
