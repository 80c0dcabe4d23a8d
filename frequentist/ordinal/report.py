"""A frequentist fit of an ordinal mixture, in words."""

from dataclasses import dataclass

import numpy as np

from frequentist.base import bootstrap_doubts, bootstrap_uncertainty, criteria
from frequentist.ordinal.inference import FittedMixture
from heterofit.errors import counted, listing
from heterofit.ordinal.inference import entropy, relative_entropy
from heterofit.ordinal.patterns import tamed
from heterofit.ordinal.report import OrdinalReport, structure_text

_EXTREME = 6.0
"""Logits between two typical subjects' covariate values: an odds ratio of 400."""


@dataclass(frozen=True)
class OrdinalFitReport(OrdinalReport):
    inference: FittedMixture

    def how(self) -> str:
        both = self.inference.data.structure.groups_items and self.inference.data.clusters > 1
        return "frequentist (variational EM)" if both else "frequentist (EM)"

    def uncertainty(self) -> str:
        inference = self.inference
        if inference.bootstrap is not None:
            aligned = "Each replicate's clusters are aligned with the fit's."
            said = [bootstrap_uncertainty(inference.bootstrap), aligned]
        elif inference.data.form.weights:
            said = [
                "Errors and intervals are sandwich ones, which allow for the weights but not for "
                "strata or sampling clusters."
            ]
        elif inference.data.structure.groups_items and inference.data.clusters > 1:
            said = ["Errors and intervals are model-based, from the curvature of the lower bound."]
        else:
            said = ["Errors and intervals are model-based, from the observed information."]
        if inference.bootstrap is None and len(inference.held_steps):
            said.append("They take scores that coincide to be equal; a bootstrap does not.")
        if "penalty" in inference.settings:
            said.append(
                "A weak penalty keeps the estimates finite; the log-likelihood leaves it out."
            )
        return " ".join(said + structure_text(inference))

    def quality(self) -> str:
        inference = self.inference
        reached = (
            f"The best maximum was reached from {inference.estimate.starts_at_best} of "
            f"{counted(inference.estimate.starts, 'start')}."
        )
        data, said = (
            inference.data,
            [*_heights(inference), f"ICL {inference.icl:.2f}, entropy {entropy(inference):.1f}."],
        )
        if data.clusters > 1 and not data.structure.groups_items:
            said.append(
                f"As latent class programs count, the BIC is {inference.bic_subjects:.2f} and the "
                f"entropy {relative_entropy(inference):.2f}."
            )
        if data.form.weights:
            effective = data.efficiency * len(data.subjects)
            said.append(f"The criteria count the weighted sample as {effective:,.0f} subjects.")
        return " ".join([*said, reached])

    def doubts(self) -> list[str]:
        inference = self.inference
        data, notes = inference.data, super().doubts()
        if not inference.converged:
            notes.append("The fit did not converge. Raise max_iter, or use fewer clusters.")
        if inference.undetermined:
            note = (
                f"The data do not determine {listing(inference.undetermined)}: there is "
                "separation, or a cluster too many. The standard errors are unreliable."
            )
            if "penalty" not in inference.settings:
                note += " penalty='weak' (--penalty) keeps estimates finite."
            notes.append(note)
        swings = np.abs(inference.typical.slopes) * 2 * tamed(data.x_rows).std(axis=0) / data.reach
        extreme = [
            f"cluster[{r + 1}]:{data.own_names[j]}"
            for r, j in np.argwhere(swings[:, : len(data.own_names)] > _EXTREME)
        ]
        if extreme := [name for name in extreme if name not in inference.undetermined]:
            notes.append(
                f"Extreme coefficients: {listing(extreme)} (over {_EXTREME * data.reach:.2g} "
                "logits for two SDs of the covariate). Such a maximum can rest on a few subjects; "
                "see if the posterior agrees."
            )
        if (
            inference.estimate.starts_at_best == 1
            and data.clusters * data.structure.item_clusters > 1
        ):
            notes.append(
                "Only one start reached the best maximum, so a higher one may exist. Try more "
                "starts."
            )
        return notes + bootstrap_doubts(inference.bootstrap)


def _heights(inference: FittedMixture) -> list[str]:
    data, bound = inference.data, f"{inference.bound:.3f}"
    if not data.structure.groups_items or data.clusters == 1:
        return [criteria(inference)]
    if data.exact:
        exact = "That log-likelihood is exact, summed over every way of assigning the items;"
        return [criteria(inference), f"{exact} the lower bound that was maximised is {bound}."]
    return [
        criteria(inference, height=f"Lower bound on the log-likelihood {bound}"),
        "The criteria use that bound, as the items can be assigned in too many ways to sum.",
    ]
