"""A posterior of variance clusters, in words."""

import numpy as np

from bayesmodels import words as common
from bayesmodels.variance.view import SampledVariances
from bayesmodels.words import convergence_doubts, quality
from heterofit.variance import words as shared
from heterofit.variance.view import n_groups

__all__ = ["doubts", "finding", "how", "quality", "uncertainty"]


def how(view: SampledVariances) -> str:
    return common.how(view, f"{view.sample.settings['fusion']} prior")


def finding(view: SampledVariances) -> list[str]:
    rule, threshold = "Units in a group share exactly one SD.", view.sample.settings["threshold"]
    if threshold is not None:
        rule = (
            f"In each draw, units whose tau are within {threshold:g} (SDs within "
            f"{np.expm1(threshold / 2):.0%}) are linked into one group."
        )
    return [*verdict(view), rule]


def verdict(view: SampledVariances) -> list[str]:
    """The groups, and how far the posterior supports them."""
    if n_groups(view) == 1 and view.group_counts().get(1, 0.0) < 0.1:
        units = f"{len(view.data.units):,} units ({view.data.units.name})"
        undecided = f"No grouping of the {units} is certain enough to name, so they have one label."
        return [*shared.cautions(view), undecided, *support(view)]
    return [*shared.cautions(view), *shared.groups(view), *support(view)]


def support(view: SampledVariances) -> list[str]:
    counts, prior, found = view.group_counts(), view.prior_group_counts(), n_groups(view)
    before = "" if prior is None else f", against {_chance(prior[1])} before the data"
    said = [f"The probability that all units are alike is {_chance(counts.get(1, 0.0))}{before}."]
    if others := [k for k in dict.fromkeys([found, int(counts.idxmax())]) if k > 1]:
        chances = (f"of {k} groups is {_chance(counts.get(k, 0.0))}" for k in others)
        said.append(f"That {', and '.join(chances)}.")
    if found == 1 and counts.get(1, 0.0) < 0.5:
        said.append("So some may differ, but the data do not show which.")
    return said


def _chance(probability: float) -> str:
    return "below 0.01" if probability < 0.01 else f"{probability:.2f}"


def uncertainty(view: SampledVariances) -> str:
    return common.uncertainty(view) + shared.meaning(view)


def doubts(view: SampledVariances) -> list[str]:
    filled = (
        f"The posterior often uses all {view.sample.settings['values']} values of the mixture, so "
        "there may be more groups, or SDs that vary smoothly. Raise values, or use fusion "
        "'laplace'."
    )
    return shared.doubts(view) + convergence_doubts(view) + [filled] * view.filled
