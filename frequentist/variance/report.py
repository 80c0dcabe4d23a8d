"""A frequentist fit of variance clusters, in words, tables and plots."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from frequentist.base import (
    bootstrap_doubts,
    bootstrap_uncertainty,
    criteria,
    fit_methods,
    measures,
)
from frequentist.bootstrap import Bootstrap
from frequentist.variance.admm import DEFAULT_MAX_ITER, DEFAULT_PENALTY
from frequentist.variance.estimate import Path
from frequentist.variance.inference import FittedVariances
from heterofit.errors import plural
from heterofit.findings import Finding
from heterofit.numerics.partitions import coclustering
from heterofit.reporting.report import Plots, Tables
from heterofit.reporting.sections import Picture, Table, by_error
from heterofit.variance import report as shared
from heterofit.variance import wording
from heterofit.variance.inference import members, n_groups
from heterofit.variance.iso5725 import pooled_mandel
from heterofit.wording import not_converged

_GROUP_SDS = "Group SDs with 95% intervals, conditional on the grouping"
_METHODS = {"icl": "ICL", "calibrated": "calibrated", "given": "groups as given"}


@dataclass(frozen=True)
class VarianceFitReport(shared.VarianceReport):
    inference: FittedVariances

    def how(self) -> str:
        settings = self.inference.estimate.settings
        if settings["method"] == "admm":
            return f"frequentist (ADMM, {settings['penalty'].upper()})"
        return f"frequentist ({_METHODS[settings['method']]})"

    def sentences(self) -> list[str]:
        return [*verdict(self.inference), *shared.standard_checks(self.inference)]

    def uncertainty(self) -> str:
        inference = self.inference
        if inference.bootstrap is not None:
            text = bootstrap_uncertainty(inference, inference.bootstrap)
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

    def doubts(self) -> list[Finding]:
        inference = self.inference
        data, estimate, found = inference.data, inference.estimate, super().doubts()
        settings, by_admm = dict[str, Any](estimate.settings), estimate.lam is not None
        usual = {"penalty": DEFAULT_PENALTY, "lam": None, "max_iter": DEFAULT_MAX_ITER}
        unset = {name: None for name, value in usual.items() if settings.get(name, value) != value}
        if _unsupported(inference):
            found.append(wording.groups_may_be_chance(data.noun, unset=unset))
        elif settings["groups"] is None and inference.may_be_slips:
            found.append(wording.groups_may_be_slips(data.noun, unset=unset))
        if not estimate.converged:
            simpler = [wording.without_admm(unset)] if by_admm else []
            found.append(not_converged(None, limit=settings.get("max_iter"), simpler=simpler))
        outer, *inner = data.effect_terms
        if not estimate.between_sd and not data.absorbed[0]:
            found.append(wording.lab_effects_zero(data.noun, outer, bool(inner)))
        for term, sd, absorbed in zip(inner, estimate.inner_sd, data.absorbed[1:], strict=True):
            if not sd and not absorbed:
                found.append(wording.inner_effects_zero(term))
        if len(data.units) <= 3 and by_admm:
            found.append(wording.criterion_weak(data.noun, len(data.units), unset=unset))
        if estimate.passed_over and (n_groups(inference) > 1 or not inference.is_permuted):
            found.append(wording.partitions_passed_over())
        return found + bootstrap_doubts(inference.bootstrap)

    def verdict(self) -> list[str]:
        return [" ".join(verdict(self.inference))]

    def _qualification(self) -> str:
        inference, test = self.inference, self.inference.homogeneity
        if inference.estimate.settings["groups"] is not None:
            return "; that grouping was asked for, not selected"
        if n_groups(inference) > 1 or test is None:
            return ""
        if test.rejected:
            return "; a test shows that some differ, but not which"
        if math.isinf(test.detectable):
            return "; so few values cannot tell a poor one from a single slip"
        return f"; to be found reliably, one would need {_detectable(inference, '')}"

    def support(self) -> list[str]:
        return [tested(self.inference)]

    def details(self) -> list[Table]:
        groups = self.inference.group_sd()
        return [Table(_GROUP_SDS, groups, decimals=by_error(groups))]

    def pictures(self) -> list[Picture]:
        captions = {
            "path": "Groups merge as λ grows; the lowest modified BIC picks the grouping.",
            "criterion": "The criterion for each number of groups; lower is better.",
            "coclustering": shared.together(self.inference).caption,
        }
        own = [Picture(name, captions[name]) for name in self.plots() if name in captions]
        return super().pictures() + own

    def engine_methods(self) -> list[str]:
        settings, nouns = self.inference.estimate.settings, plural(self.inference.data.noun, 2)
        icl = "by the integrated completed likelihood of Biernacki et al. (2000)"
        how = {
            "icl": f"were chosen {icl}",
            "calibrated": f"were chosen {icl}, but the {nouns} were split only if a simulation "
            "test rejected equal variances at the 5% level",
            "permutation": f"were chosen {icl}, but each was set apart from the next only if a "
            "permutation test, after Brown and Forsythe (1974), rejected equal scatter at the 5% "
            "level",
            "given": "were fixed in advance",
        }.get("permutation" if "test" in settings else settings["method"], "")
        if settings["method"] == "admm":
            how = f"were found by ADMM, with a pairwise {settings['penalty'].upper()} penalty"
            how += " and a modified BIC" if settings["groups"] is None else ""
        asked = (
            f", of which we asked for {settings['groups']},"
            if type(settings["groups"]) is int
            else ""
        )
        return [
            f"The groups{asked} {how}. Given them, the model was fitted by REML.",
            *fit_methods(self.inference, "model-based, and take the groups as known"),
        ]

    def measures(self) -> dict[str, Any]:
        estimate = self.inference.estimate
        own = {"modified_bic": estimate.modified_bic, "icl": estimate.icl}
        return measures(self.inference) | own | super().measures()

    def highlights(self) -> Tables:
        groups = self.inference.group_sd().drop(columns="se")
        groups[plural(self.inference.data.noun, 2)] = members(self.inference, 8)
        return {_GROUP_SDS: groups} | super().highlights()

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
    noun, nouns = inference.data.noun, plural(inference.data.noun, 2)
    if (test := inference.homogeneity) is None:
        return f"Without replicates in two {nouns}, equal variances cannot be tested."
    least = test.p_value * (test.simulations + 1) < (
        2.5 if test.permuted else 3.5
    )  # no simulation was as extreme
    p_value = f"p {'<=' if least else '='} {test.p_value:.2g}"
    name = f"A {'permutation ' if test.permuted else ''}test of equal variances"
    if not test.rejected and math.isinf(test.detectable):
        return (
            f"{name} finds no difference ({p_value}). With this design, it cannot tell a poor "
            f"{noun} from one slip."
        )
    if not test.rejected:
        return (
            f"{name} finds no difference ({p_value}). With this design, one "
            f"{noun} would be found reliably only if it had {_detectable(inference, 'about ')}."
        )
    unclear = ", but not which they are" if n_groups(inference) == 1 else ""
    return f"{name} shows that some {nouns} differ ({p_value}){unclear}."


def _detectable(inference: FittedVariances, roughly: str) -> str:
    """The figure takes no account of what censoring hides."""
    assert inference.homogeneity is not None
    ratio = f"{inference.homogeneity.detectable:.1f} times the others' SD"
    return f"{'over ' if inference.data.side.any() else roughly}{ratio}"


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
