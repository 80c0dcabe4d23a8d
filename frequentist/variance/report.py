"""A frequentist fit of variance clusters, in words, tables and plots."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from frequentist.base import bootstrap_doubts, bootstrap_uncertainty, criteria
from frequentist.bootstrap import Bootstrap
from frequentist.variance.estimate import Path
from frequentist.variance.inference import FittedVariances
from heterofit.numerics.partitions import coclustering
from heterofit.reporting.report import Plots, Tables
from heterofit.variance import report as shared
from heterofit.variance.inference import members, n_groups
from heterofit.variance.iso5725 import pooled_mandel

_METHODS = {"icl": "ICL", "calibrated": "calibrated", "given": "groups as given"}


@dataclass(frozen=True)
class VarianceFitReport(shared.VarianceReport):
    inference: FittedVariances

    def how(self) -> str:
        settings = self.inference.estimate.settings
        if settings["method"] == "admm":
            return f"frequentist (ADMM, {settings['penalty'].upper()})"
        return f"frequentist ({_METHODS[settings['method']]})"

    def finding(self) -> list[str]:
        return [*verdict(self.inference), *shared.standard_checks(self.inference)]

    def uncertainty(self) -> str:
        inference = self.inference
        if inference.bootstrap is not None:
            text = bootstrap_uncertainty(inference.bootstrap)
            if inference.estimate.settings["method"] != "given":
                text += " Each replicate repeats the selection of the groups."
            return text + shared.meaning(inference)
        return (
            "Errors and intervals are model-based and conditional on the grouping: they take the "
            "selected groups as known. A bootstrap repeats the selection."
        ) + shared.meaning(inference)

    def quality(self) -> str:
        inference, estimate = self.inference, self.inference.estimate
        chosen = f"ICL {estimate.icl:.2f}"
        if estimate.lam is not None:
            chosen = f"Modified BIC {estimate.modified_bic:.2f} at lam = {estimate.lam:.3g}"
        return (
            f"{chosen}. {criteria(inference)} The criteria use the ML function at the REML "
            f"estimates; the REML log-likelihood is {inference.reml_loglik:.3f}."
        )

    def doubts(self) -> list[str]:
        inference = self.inference
        estimate, notes = inference.estimate, super().doubts()
        if _unsupported(inference):
            notes.append(
                "The groups may be chance: units that are all alike often differ as much. Use "
                "method 'calibrated', which splits them only if a test at the 5% level shows a "
                "difference."
            )
        if not estimate.converged:
            remedy = (
                "Raise max_iter, or use method 'icl'" if estimate.lam else "Try a simpler model"
            )
            notes.append(f"The fit did not converge, so the groups may be wrong. {remedy}.")
        if not estimate.between_sd and not inference.data.absorbed[0]:
            others = (
                "their errors" if len(inference.data.levels) == 1 else "the variation within them"
            )
            notes.append(
                f"{inference.data.effect_terms[0]} is estimated as zero, on the boundary: the "
                f"units' means differ no more than {others} can explain."
            )
        for term, sd, absorbed in zip(
            inference.data.effect_terms[1:],
            estimate.inner_sd,
            inference.data.absorbed[1:],
            strict=True,
        ):
            if not sd and not absorbed:
                notes.append(f"{term} is estimated as zero, on the boundary.")
        n = len(estimate.groups)
        if n <= 3 and estimate.lam is not None:
            notes.append(
                f"With only {n} units the modified BIC is weak: its charge for a group is "
                f"proportional to log log n = {np.log(np.log(n)):.2f}, so it favours many groups. "
                "Prefer method 'calibrated'."
            )
        if estimate.passed_over:
            notes.append(
                "Some partitions were passed over because a group had too few rows for the "
                "coefficients, which could then fit it exactly."
            )
        return notes + bootstrap_doubts(inference.bootstrap)

    def highlights(self) -> Tables:
        groups = (
            self.inference.group_sd().drop(columns="se").assign(units=members(self.inference, 8))
        )
        return {
            "Group SDs with 95% intervals, conditional on the grouping": groups
        } | super().highlights()

    def tables(self) -> Tables:
        inference = self.inference
        path = inference.estimate.path
        return {
            **super().tables(),
            "groups": inference.group_sd(),
            "mandel": pooled_mandel(inference.data, inference.parameters),
            "criteria": criteria_table(inference),
            "partitions": partitions(inference),
            **({"path": path_table(path)} if path else {}),
        }

    def plots(self) -> Plots:
        from heterofit.variance import plots as draw

        inference = self.inference
        path, lam, run = inference.estimate.path, inference.estimate.lam, inference.bootstrap
        drawn = super().plots()
        if path is not None and lam is not None:
            drawn["path"] = lambda: draw.fusion_path(path_table(path), path.tau, lam, inference)
        elif inference.estimate.settings["method"] != "given":
            drawn["criterion"] = lambda: draw.criterion(
                criteria_table(inference)["icl"], n_groups(inference)
            )
        if run is not None:
            drawn["coclustering"] = lambda: draw.coclustering(
                shares_together(inference, run), inference
            )
        return drawn


def verdict(inference: FittedVariances) -> list[str]:
    """The groups, and how far the data support them."""
    settings, said = (
        inference.estimate.settings,
        [*shared.cautions(inference), *shared.groups(inference)],
    )
    if settings["groups"] is not None:
        said.append("The grouping was asked for, not selected.")
    if settings["method"] == "calibrated" or _unsupported(inference):
        said.append(tested(inference))
    return said


def tested(inference: FittedVariances) -> str:
    if (test := inference.homogeneity) is None:
        return "Without replicates in two units, equal variances cannot be tested."
    least = test.p_value * (test.simulations + 1) < 3.5  # no simulation was as extreme
    p_value = f"p {'<=' if least else '='} {test.p_value:.2g}"
    if not test.rejected:
        return (
            f"A test of equal variances finds no difference ({p_value}). With this design, a unit "
            f"would be found reliably only if it had about {test.detectable:.1f} times the "
            "others' SD."
        )
    unclear = ", but not which they are" if n_groups(inference) == 1 else ""
    return f"A test of equal variances shows that some units differ ({p_value}){unclear}."


def _unsupported(inference: FittedVariances) -> bool:
    """Whether groups were selected that the test does not bear out."""
    selected = inference.estimate.settings["groups"] is None and n_groups(inference) > 1
    return selected and not (inference.homogeneity and inference.homogeneity.rejected)


def path_table(path: Path) -> pd.DataFrame:
    columns = {"lam": path.lam, "groups": path.groups, "modified_bic": path.modified_bic}
    return pd.DataFrame(columns | {"iterations": path.iterations, "converged": path.converged})


def criteria_table(inference: FittedVariances) -> pd.DataFrame:
    best = inference.estimate.by_count
    columns = {"loglik": best.loglik, "modified_bic": best.modified_bic, "icl": best.icl}
    return pd.DataFrame(columns, pd.Index(best.labels.max(axis=1) + 1, name="groups"))


def partitions(inference: FittedVariances) -> pd.DataFrame:
    labels = inference.estimate.by_count.labels.T + 1
    return pd.DataFrame(labels, inference.data.units.ids, criteria_table(inference).index)


def shares_together(inference: FittedVariances, run: Bootstrap) -> pd.DataFrame:
    ids = inference.data.units.ids
    return pd.DataFrame(coclustering(run.draws["groups"]), ids, ids)
