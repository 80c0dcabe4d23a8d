"""A frequentist fit of an ordinal mixture, in words."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from frequentist.base import (
    bootstrap_doubts,
    bootstrap_uncertainty,
    fit_methods,
    measures,
    with_parameters,
)
from frequentist.ordinal.estimate import OrdinalEstimate
from frequentist.ordinal.inference import FittedMixture
from heterofit.errors import counted
from heterofit.findings import Finding
from heterofit.ordinal import wording
from heterofit.ordinal.inference import relative_entropy
from heterofit.ordinal.patterns import tamed
from heterofit.ordinal.report import OrdinalReport, structure_text
from heterofit.reporting.report import Tables
from heterofit.reporting.sections import Table
from heterofit.wording import not_converged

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
            said = [bootstrap_uncertainty(inference, inference.bootstrap), aligned]
        elif inference.data.sampling:
            said = [inference.data.sampling.uncertainty]
        elif inference.data.form.weights:
            said = [
                "Errors and intervals are sandwich ones, which allow for the weights. No strata or "
                "sampling clusters were given."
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
        inference, estimate, data = self.inference, self.inference.estimate, self.inference.data
        said = [
            *_heights(inference),
            "Converged." if inference.converged else "Not converged.",
            f"The best maximum was reached from {estimate.starts_at_best} of "
            f"{counted(estimate.starts, 'start')}.",
        ]
        if unusual := _as_asked(estimate):
            said[-1:] = unusual
        if data.form.weights:
            effective = data.efficiency * len(data.subjects)
            said.append(f"The criteria count the weighted sample as {effective:,.0f} respondents.")
        return " ".join(said)

    def details(self) -> list[Table]:
        inference, data = self.inference, self.inference.data
        rows = {
            "AIC": inference.aic,
            "BIC by answers, as in Preedalikit et al.": inference.bic,
            "ICL": inference.icl,
        }
        if data.clusters > 1 and not data.structure.groups_items:
            rows["BIC by respondents, as in poLCA"] = inference.bic_subjects
            rows["Entropy, 1 if every membership is certain"] = relative_entropy(inference)
        return [Table("Criteria", pd.DataFrame({"value": rows}), decimals=2)]

    def highlights(self) -> Tables:
        return super().highlights() | {t.title: t.shown(len(t.frame)) for t in self.details()}

    def unidentified(self) -> list[str]:
        return list(self.inference.undetermined)

    def engine_methods(self) -> list[str]:
        inference, estimate = self.inference, self.inference.estimate
        both = inference.data.structure.groups_items and inference.data.clusters > 1
        goal = "A variational lower bound on the likelihood" if both else "The likelihood"
        held = ", with a weak penalty," if "penalty" in inference.settings else ""
        intervals = "sandwich estimates" if inference.data.form.weights else "model-based"
        searched = (
            f"{goal}{held} was maximised from {counted(estimate.starts, 'start')}, of which "
            f"{estimate.starts_at_best} reached the best maximum."
        )
        return [*(_as_asked(estimate) or [searched]), *fit_methods(inference, intervals)]

    def measures(self) -> dict[str, Any]:
        inference = self.inference
        own = measures(inference) | {"icl": inference.icl, "bic_subjects": inference.bic_subjects}
        if inference.data.structure.groups_items:
            loglik = None if np.isnan(own["loglik"]) else own["loglik"]
            own |= {"loglik": loglik, "lower_bound": inference.bound}
        return own | super().measures()

    def doubts(self) -> list[Finding]:
        inference, estimate = self.inference, self.inference.estimate
        data, found = inference.data, super().doubts()
        if not inference.converged:
            limit, fewer = estimate.settings["max_iter"], wording.fewer_clusters(data.clusters - 1)
            found.append(not_converged(None, limit=limit, simpler=fewer))
        if terms := inference.undetermined:
            held = "penalty" in inference.settings
            found.append(wording.terms_undetermined(terms, penalised=held, clusters=data.clusters))
        swings = np.abs(inference.typical.slopes) * 2 * tamed(data.x_rows).std(axis=0) / data.reach
        extreme = [
            f"cluster[{r + 1}]:{data.own_names[j]}"
            for r, j in np.argwhere(swings[:, : len(data.own_names)] > _EXTREME)
        ]
        if extreme := [name for name in extreme if name not in inference.undetermined]:
            found.append(wording.slopes_extreme(extreme, _EXTREME * data.reach))
        once = estimate.starts_at_best == 1 and not _as_asked(estimate)
        if once and data.clusters * data.structure.item_clusters > 1:
            found.append(wording.maximum_reached_once(estimate.starts))
        return found + bootstrap_doubts(inference.bootstrap)


def _as_asked(estimate: OrdinalEstimate) -> list[str]:
    """How the fit was found, if not by a search for the highest maximum."""
    settings, said = estimate.settings, []
    if "start" in settings and settings["starts"] is None:
        said.append("The fit climbed from a given start alone, so a higher maximum may exist.")
    if "tolerance" in settings:
        said.append(
            f"EM ran from {counted(estimate.starts, 'start')} until the log-likelihood's relative "
            f"change was below {settings['tolerance']:g}, which may be short of a maximum."
        )
    if said and "penalty" in settings:
        said.append("The likelihood had a weak penalty.")
    return said


def _heights(inference: FittedMixture) -> list[str]:
    data, bound = inference.data, inference.bound
    height = f"Log-likelihood {with_parameters(inference.estimate.loglik, inference)}."
    if not data.structure.groups_items or data.clusters == 1:
        return [height]
    if data.exact:
        exact = "That log-likelihood is exact, summed over every way of assigning the items;"
        return [height, f"{exact} the lower bound that was maximised is {bound:.3f}."]
    return [
        f"Lower bound on the log-likelihood {with_parameters(bound, inference)}.",
        "The criteria use that bound, as the items can be assigned in too many ways to sum.",
    ]
