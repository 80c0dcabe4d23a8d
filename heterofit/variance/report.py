"""What both engines say and show of variance clusters."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import pandas as pd

from heterofit.errors import counted, listing, plural
from heterofit.findings import Finding
from heterofit.formula.expressions import called
from heterofit.models import Model
from heterofit.reporting.report import Plots, Report, Tables
from heterofit.reporting.sections import Display, Headline, Picture, Section
from heterofit.variance import components, iso5725, scores, sections, tails
from heterofit.variance.diagnostics import is_replicated, limitations
from heterofit.variance.inference import (
    VarianceInference,
    labels,
    mean_sd_by_group,
    members,
    n_groups,
    unit_sd,
)
from heterofit.variance.iso5725 import UNTESTED
from heterofit.variance.overview import RoundOverview
from heterofit.variance.standards import bias_sentence, checks_of, mandel_sentence

_NAMED = 40


@dataclass(frozen=True)
class VarianceReport(Report):
    inference: VarianceInference

    def doubts(self) -> list[Finding]:
        inference, data = self.inference, self.inference.data
        found = inference.misfits + limitations(data)
        if inference.suspect is not None:
            found.append(tails.suspicion(data, inference.parameters, inference.suspect))
        # Another misfit would give the errors a shape too, and its own remedy comes first.
        misfits = {own.code for own in inference.misfits} - {"stray_values"}
        if data.errors == "normal" and not inference.is_permuted and not misfits:
            found += tails.shape(data, inference.parameters)
        return found + super().doubts()

    @property
    def overview(self) -> RoundOverview | None:
        inference = self.inference
        return None if inference.data.has_covariates else RoundOverview(inference.round, inference)

    def headline(self, display: Display) -> Headline:
        return sections.headline(self.inference, display, self._qualification())

    @abstractmethod
    def _qualification(self) -> str:
        """What the answer must not be read without, to follow it after a semicolon."""

    @abstractmethod
    def support(self) -> list[str]:
        """How far the data support the groups."""

    def sections(self, display: Display) -> list[Section]:
        inference = self.inference
        found = [sections.consistency(inference, display, [" ".join(self.support())])]
        if inference.data.has_covariates:
            found.append(sections.pooled_checks(inference, standard_checks(inference)))
        return found

    def pictures(self) -> list[Picture]:
        return [Picture("residuals", "What the model leaves unexplained.")]

    def model_methods(self, model: Model) -> list[str]:
        return sections.model_methods(self.inference, model.citation, model.formula)

    def measures(self) -> dict[str, Any]:
        named = {str(name): int(group) for name, group in labels(self.inference).items()}
        return super().measures() | {"n_groups": n_groups(self.inference), "labels": named}

    def highlights(self) -> Tables:
        return precision_highlights(self.inference)

    def tables(self) -> Tables:
        inference = self.inference
        units = pd.concat([labels(inference), unit_sd(inference)], axis=1)
        found = super().tables() | {"units": units, "unit_effects": inference.unit_effects()}
        if inference.data.has_covariates:
            return found
        return found | {
            "precision": components.precision(inference.materials),
            "mandel_by_material": iso5725.mandel(inference.materials),
            "cochran": iso5725.cochran(inference.materials).table,
            "grubbs": iso5725.grubbs(inference.materials).table,
            "zscores": scores.zscores(inference.materials),
        }

    def plots(self) -> Plots:
        from heterofit.variance import plots
        from heterofit.variance.plots import residual_densities, unit_sds

        inference = self.inference

        def mandel() -> Any:
            pooled = iso5725.pooled_mandel(inference.data, inference.parameters)
            return plots.mandel(pd.concat({"": pooled}), inference.materials.units)

        drawn: Plots = {
            "unit_sd": lambda: unit_sds({self.how(): inference}),
            "values": lambda: plots.values(inference.materials, labels(inference)),
            "mandel": mandel,
        }
        drawn |= self.overview.plots() if self.overview else {}
        return drawn | {"residuals": lambda: residual_densities(inference)}


def together(inference: VarianceInference) -> Picture:
    nouns = plural(inference.data.noun, 2)
    return Picture(
        "coclustering", f"Dark cells are pairs of {nouns} that very probably share a group."
    )


def cautions(inference: VarianceInference) -> list[str]:
    """What a reader must know before the groups."""
    grave = any(found.severity == "serious" for found in inference.misfits)
    said = ["Read the warnings first: they put this finding in doubt."] if grave else []
    if not is_replicated(inference.data):
        said.append(
            f"Without replicates, repeatability {UNTESTED}. What follows is about the scatter of "
            f"each {inference.data.noun}'s results from one {inference.data.material} to another."
        )
    return said


def groups(inference: VarianceInference) -> list[str]:
    data, sd = inference.data, mean_sd_by_group(inference)
    units = f"The {counted(len(data.units), data.noun)}"
    if len(sd) == 1:
        return [
            f"{units} form one group, so none can be named as more or less consistent.",
            f"Their SD is {sd_text(inference, sd[0])}.",
        ]
    first, *middle, last = members(inference, _NAMED)
    return [
        f"{units} fall into {counted(len(sd), 'group')} by consistency.",
        f"The most consistent ({first}) has an SD of {sd_text(inference, sd[0])}.",
        *(f"Group {k + 2} ({names}) has {sd[k + 1]:.3g}." for k, names in enumerate(middle[:8])),
        f"The least consistent ({last}) has {sd[-1]:.3g}, {sd[-1] / sd[0]:.1f} times as much.",
    ]


def sd_text(inference: VarianceInference, sd: float) -> str:
    data = inference.data
    text = f"{sd:.3g} on the scale of {data.response.text}"
    if called(data.response.node) == "log" and sd < 0.3:
        text += f" (a CV of about {100 * sd:.2g}%)"
    elif data.scale.level:
        level = data.scale.level
        text += f" at a level of {level:.3g} (a CV of about {100 * sd / level:.2g}%)"
    if data.scale.terms:
        text += f", as a geometric mean over {listing(data.scale.columns)}"
    return text


def bias(inference: VarianceInference) -> list[str]:
    return [] if inference.data.has_covariates else [f"Bias: {bias_sentence(inference.round)}"]


def standard_checks(inference: VarianceInference) -> list[str]:
    """Material by material, unless covariates leave only the residuals to compare."""
    if inference.data.has_covariates:
        pooled = inference.data, inference.parameters
        return [
            iso5725.pooled_cochran(*pooled).sentence,
            mandel_sentence(iso5725.pooled_mandel(*pooled), inference.data.noun),
        ]
    return [*bias(inference), *checks_of(inference.materials)]


def meaning(inference: VarianceInference) -> str:
    """Of the terms, where it is not the usual one."""
    data = inference.data
    scale = " A scale term is the log of a ratio of SDs." if data.scale.terms else ""
    means = f" {data.effect_terms[-1]} is that of the cells' means, their errors included."
    return scale + means * data.replicates_only


def precision_highlights(inference: VarianceInference) -> Tables:
    if inference.data.has_covariates:
        return {}
    title = f"Precision of {inference.materials.measurement}, as in ISO 5725-2 and ASTM E691"
    return {title: components.precision(inference.materials).filter(regex="^(?!robust)")}
