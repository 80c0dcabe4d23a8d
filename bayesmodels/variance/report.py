"""A posterior of variance clusters, in words, tables and plots."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmodels.report import PosteriorReport
from bayesmodels.variance.inference import SampledVariances
from heterofit.reporting.report import Plots, Tables
from heterofit.variance import report as shared
from heterofit.variance.inference import mean_sd_by_group, members, n_groups


@dataclass(frozen=True)
class VariancePosteriorReport(shared.VarianceReport, PosteriorReport):
    inference: SampledVariances

    def finding(self) -> list[str]:
        rule, threshold = (
            "Units in a group share exactly one SD.",
            self.inference.sample.settings["threshold"],
        )
        if threshold is not None:
            rule = (
                f"In each draw, units whose tau are within {threshold:g} (SDs within "
                f"{np.expm1(threshold / 2):.0%}) are linked into one group."
            )
        return [*verdict(self.inference), rule]

    def uncertainty(self) -> str:
        return super().uncertainty() + shared.meaning(self.inference)

    def doubts(self) -> list[str]:
        notes = super().doubts()
        if self.inference.filled:
            notes.append(
                f"The posterior often uses all {self.inference.sample.settings['values']} values "
                "of the mixture, so there may be more groups, or SDs that vary smoothly. Raise "
                "values, or use fusion 'laplace'."
            )
        return notes

    def highlights(self) -> Tables:
        inference = self.inference
        sd, counts, prior = (
            mean_sd_by_group(inference),
            inference.group_counts(),
            inference.prior_group_counts(),
        )
        groups = pd.DataFrame(
            {"mean SD": sd, "units": members(inference, 8)}, range(1, len(sd) + 1)
        )
        both = pd.DataFrame({"posterior": counts} | ({} if prior is None else {"prior": prior}))
        shown = both.fillna(0.0)[both.max(axis=1) >= 0.005].round(2).T
        return {
            "Groups": groups,
            "The probability of each number of groups": shown,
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
        units = f"{len(inference.data.units):,} units ({inference.data.units.name})"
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
    said = [f"The probability that all units are alike is {_chance(counts.get(1, 0.0))}{before}."]
    if others := [k for k in dict.fromkeys([found, int(counts.idxmax())]) if k > 1]:
        chances = (f"of {k} groups is {_chance(counts.get(k, 0.0))}" for k in others)
        said.append(f"That {', and '.join(chances)}.")
    if found == 1 and counts.get(1, 0.0) < 0.5:
        said.append("So some may differ, but the data do not show which.")
    return said


def _chance(probability: float) -> str:
    return "below 0.01" if probability < 0.01 else f"{probability:.2f}"


def _counts(inference: SampledVariances) -> pd.DataFrame:
    """With the prior's beside them, where those are known."""
    counts, prior = inference.group_counts().to_frame(), inference.prior_group_counts()
    return counts if prior is None else counts.join(prior)
