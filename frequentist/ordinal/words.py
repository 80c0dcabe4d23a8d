"""A frequentist fit of an ordinal mixture, in words."""

import numpy as np

from frequentist.ordinal.view import View
from frequentist.words import bootstrap_doubts, bootstrap_uncertainty, criteria
from heterofit.errors import counted, listing
from heterofit.ordinal.patterns import tamed
from heterofit.ordinal.view import entropy, relative_entropy
from heterofit.ordinal.words import cluster_doubts, finding, shrinkage_text

__all__ = ["doubts", "finding", "how", "quality", "uncertainty"]

_EXTREME = 6.0
"""Logits between two typical subjects' covariate values: an odds ratio of 400."""


def how(view: View) -> str:
    return "frequentist (EM)"


def uncertainty(view: View) -> str:
    if view.bootstrap is not None:
        aligned = "Each replicate's clusters are aligned with the fit's."
        said = [bootstrap_uncertainty(view.bootstrap), aligned]
    elif view.data.form.weights:
        said = [
            "Errors and intervals are sandwich ones, which allow for the weights but not for "
            "strata or sampling clusters."
        ]
    else:
        said = ["Errors and intervals are model-based, from the observed information."]
    if "penalty" in view.settings:
        said.append("A weak penalty keeps the estimates finite; the log-likelihood leaves it out.")
    return " ".join(said + shrinkage_text(view))


def quality(view: View) -> str:
    reached = (
        f"The best maximum was reached from {view.estimate.starts_at_best} of "
        f"{counted(view.estimate.starts, 'start')}."
    )
    data, said = view.data, [criteria(view), f"ICL {view.icl:.2f}, entropy {entropy(view):.1f}."]
    if data.clusters > 1:
        said.append(
            f"As latent class programs count, the BIC is {view.bic_subjects:.2f} and the entropy "
            f"{relative_entropy(view):.2f}."
        )
    if data.form.weights:
        effective = data.efficiency * len(data.subjects)
        said.append(f"The criteria count the weighted sample as {effective:,.0f} subjects.")
    return " ".join([*said, reached])


def doubts(view: View) -> list[str]:
    data, notes = view.data, cluster_doubts(view)
    if not view.converged:
        notes.append("The fit did not converge. Raise max_iter, or use fewer clusters.")
    if view.undetermined:
        notes.append(
            f"The data do not determine {listing(view.undetermined)}: there is separation, or "
            "a cluster too many. The standard errors are unreliable."
            + " penalty='weak' (--penalty) keeps estimates finite."
            * ("penalty" not in view.settings)
        )
    swings = np.abs(view.typical.slopes) * 2 * tamed(data.x).std(axis=0)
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
