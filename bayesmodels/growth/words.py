"""A posterior of a growth curve, in words."""

from bayesmodels.growth.view import View
from bayesmodels.words import convergence_doubts, how, quality, uncertainty
from heterofit.growth.words import finding, misfit

__all__ = ["doubts", "finding", "how", "quality", "uncertainty"]


def doubts(view: View) -> list[str]:
    return convergence_doubts(view) + misfit(view)
