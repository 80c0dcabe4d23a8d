"""A posterior of an ordinal mixture, in words."""

from bayesmodels import words as common
from bayesmodels.ordinal.view import View
from bayesmodels.words import how, uncertainty
from heterofit.errors import counted
from heterofit.ordinal.words import cluster_doubts, finding

__all__ = ["doubts", "finding", "how", "quality", "uncertainty"]


def quality(view: View) -> str:
    aside = view.sample.mode_masses[view.sample.held :]
    if not len(aside):
        return common.quality(view)
    return (
        f"{common.quality(view)} Set aside {counted(len(aside), 'mode')} with {aside.sum():.1e} "
        "of the posterior mass, by the Laplace-Metropolis estimate."
    )


def doubts(view: View) -> list[str]:
    return common.convergence_doubts(view) + cluster_doubts(view)
