"""A frequentist fit of an ordinal mixture, in words."""

import numpy as np

from frequentist.ordinal.view import View
from frequentist.words import bootstrap_doubts, bootstrap_uncertainty, criteria
from heterofit.errors import counted, listing
from heterofit.ordinal.view import entropy
from heterofit.ordinal.words import cluster_doubts, finding

__all__ = ["doubts", "finding", "how", "quality", "uncertainty"]

_EXTREME = 6.0
"""Logits between two typical subjects' covariate values: an odds ratio of 400."""


def how(view: View) -> str:
    return "frequentist (EM)"


def uncertainty(view: View) -> str:
    if view.bootstrap is not None:
        aligned = "Each replicate's clusters are aligned with the fit's."
        return f"{bootstrap_uncertainty(view.bootstrap)} {aligned}"
    return "Errors and intervals are model-based, from the observed information."


def quality(view: View) -> str:
    reached = (
        f"The best maximum was reached from {view.estimate.starts_at_best} of "
        f"{counted(view.estimate.starts, 'start')}."
    )
    return f"{criteria(view)} ICL {view.icl:.2f}, entropy {entropy(view):.1f}. {reached}"


def doubts(view: View) -> list[str]:
    data, notes = view.data, cluster_doubts(view)
    if not view.converged:
        notes.append("The fit did not converge. Raise max_iter, or use fewer clusters.")
    if view.undetermined:
        notes.append(
            f"The data do not determine {listing(view.undetermined)}: there is separation, or "
            "a cluster too many. The standard errors are unreliable."
        )
    swings = np.abs(view.typical.slopes) * 2 * data.x.std(axis=0)
    extreme = [
        f"cluster[{r + 1}]:{data.own_names[j]}"
        for r, j in np.argwhere(swings[:, : len(data.own_names)] > _EXTREME)
    ]
    if extreme := [name for name in extreme if name not in view.undetermined]:
        notes.append(
            f"Extreme coefficients: {listing(extreme)} (over {_EXTREME:g} logits for two SDs "
            "of the covariate). Such a maximum can rest on a few subjects; see if the "
            "posterior agrees."
        )
    if view.estimate.starts_at_best == 1 and data.clusters > 1:
        notes.append(
            "Only one start reached the best maximum, so a higher one may exist. Try more starts."
        )
    return notes + bootstrap_doubts(view.bootstrap)
