"""A posterior of variance clusters, in words."""

import numpy as np

from bayesmodels import words as common
from bayesmodels.variance.view import View
from bayesmodels.words import convergence_doubts, quality, uncertainty
from heterofit.errors import counted
from heterofit.variance import words as shared

__all__ = ["doubts", "finding", "how", "quality", "uncertainty"]


def how(view: View) -> str:
    return common.how(view, f"{view.sample.settings['fusion']} prior")


def finding(view: View) -> list[str]:
    counts, threshold = view.group_counts(), view.sample.settings["threshold"]
    rule = "Units in a group share exactly one SD."
    if threshold is not None:
        rule = (
            f"In each draw, units whose tau are within {threshold:g} (SDs within "
            f"{np.expm1(threshold / 2):.0%}) are linked into one group."
        )
    return [
        *shared.finding(view),
        "That partition is the best single summary of the posterior, which gives its highest "
        f"probability, {counts.max():.2f}, to {counted(int(counts.idxmax()), 'group')}.",
        rule,
    ]


def doubts(view: View) -> list[str]:
    filled = (
        f"The posterior often uses all {view.sample.settings['values']} values of the mixture, so "
        "there may be more groups, or SDs that vary smoothly. Raise values, or use fusion "
        "'laplace'."
    )
    return convergence_doubts(view) + [filled] * view.filled
