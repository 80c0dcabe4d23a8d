"""A posterior of variance clusters, in words, tables and plots."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmodels.report import PosteriorReport
from bayesmodels.variance.inference import SampledVariances
from heterofit.errors import counted, plural
from heterofit.findings import Finding
from heterofit.reporting.report import Plots, Tables
from heterofit.reporting.sections import Picture, Table
from heterofit.variance import report as shared
from heterofit.variance import wording
from heterofit.variance.inference import mean_sd_by_group, members, n_groups

_COUNTS = "The probability of each number of groups"
_FUSIONS = {"mcp": "MCP", "laplace": "Laplace"}


@dataclass(frozen=True)
class VariancePosteriorReport(shared.VarianceReport, PosteriorReport):
    inference: SampledVariances

    def sentences(self) -> list[str]:
        rule, threshold = (
            "The members of a group share exactly one SD.",
            self.inference.sample.settings["threshold"],
        )
        if threshold is not None:
            rule = (
                f"In each draw, those whose tau are within {threshold:g} (SDs within "
                f"{np.expm1(threshold / 2):.0%}) are linked into one group."
            )
        return [*verdict(self.inference), rule, *shared.bias(self.inference)]

    def uncertainty(self) -> str:
        return super().uncertainty() + shared.meaning(self.inference)

    def doubts(self) -> list[Finding]:
        values = self.inference.sample.settings["values"]
        full = [wording.mixture_full(values)] if values and self.inference.filled else []
        if self.inference.may_be_slips:
            full.append(wording.groups_may_be_slips(self.inference.data.noun, unset=None))
        return super().doubts() + full

    def verdict(self) -> list[str]:
        return [" ".join(verdict(self.inference))]

    def _qualification(self) -> str:
        unclear = self.inference.differ_unnamed
        return "; some may differ, but the data do not show which" if unclear else ""

    def support(self) -> list[str]:
        return support(self.inference)

    def details(self) -> list[Table]:
        counts = Table(_COUNTS, _likely_counts(self.inference), decimals=2)
        note = "The posterior median and 95% interval. The model pools over the materials."
        title = "Repeatability and reproducibility under the model"
        return [
            counts,
            Table(title, self.inference.precision(None, 0.95), note),
            *super().details(),
        ]

    def pictures(self) -> list[Picture]:
        return [*super().pictures(), shared.together(self.inference)]

    def engine_methods(self) -> list[str]:
        fusion = self.inference.sample.settings["fusion"]
        prior = (
            "a finite mixture" if fusion == "mixture" else f"a pairwise {_FUSIONS[fusion]} penalty"
        )
        return [*super().engine_methods(), f"Its prior on the variances was {prior}."]

    def highlights(self) -> Tables:
        inference, sd = self.inference, mean_sd_by_group(self.inference)
        columns = {"mean SD": sd, plural(inference.data.noun, 2): members(inference, 8)}
        groups = pd.DataFrame(columns, range(1, len(sd) + 1))
        return {
            "Groups": groups,
            _COUNTS: _likely_counts(inference).round(2),
        } | super().highlights()

    def tables(self) -> Tables:
        own = {
            "coclustering": self.inference.shares_together(),
            "n_groups": _counts(self.inference),
        }
        return super().tables() | own

    def plots(self) -> Plots:
        from heterofit.variance.plots import coclustering

        matrix = {
            "coclustering": lambda: coclustering(self.inference.shares_together(), self.inference)
        }
        return super().plots() | matrix

    def _details(self) -> list[str]:
        return [f"{self.inference.sample.settings['fusion']} prior"]


def verdict(inference: SampledVariances) -> list[str]:
    """The groups, and how far the posterior supports them."""
    if n_groups(inference) == 1 and inference.group_counts().get(1, 0.0) < 0.1:
        units = counted(len(inference.data.units), inference.data.noun)
        undecided = f"No grouping of the {units} is certain enough to name, so they have one label."
        return [*shared.cautions(inference), undecided, *support(inference)]
    return [*shared.cautions(inference), *shared.groups(inference), *support(inference)]


def support(inference: SampledVariances) -> list[str]:
    counts, prior, found = (
        inference.group_counts(),
        inference.prior_group_counts(),
        n_groups(inference),
    )
    before = "" if prior is None else f", against {_chance(prior[1])} before the data"
    nouns = plural(inference.data.noun, 2)
    said = [f"The probability that all {nouns} are alike is {_chance(counts.get(1, 0.0))}{before}."]
    if others := [k for k in dict.fromkeys([found, int(counts.idxmax())]) if k > 1]:
        chances = (f"of {k} groups is {_chance(counts.get(k, 0.0))}" for k in others)
        said.append(f"That {', and '.join(chances)}.")
    if inference.differ_unnamed:
        said.append("So some may differ, but the data do not show which.")
    return said


def _chance(probability: float) -> str:
    return "below 0.01" if probability < 0.01 else f"{probability:.2f}"


def _counts(inference: SampledVariances) -> pd.DataFrame:
    """With the prior's beside them, where those are known."""
    counts, prior = inference.group_counts().to_frame(), inference.prior_group_counts()
    return counts if prior is None else counts.join(prior)


def _likely_counts(inference: SampledVariances) -> pd.DataFrame:
    counts, prior = inference.group_counts(), inference.prior_group_counts()
    both = pd.DataFrame({"posterior": counts} | ({} if prior is None else {"prior": prior}))
    return both.fillna(0.0)[both.max(axis=1) >= 0.005].T
