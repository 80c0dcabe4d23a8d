"""A frequentist fit of variance clusters, in words."""

import numpy as np

from frequentist.variance.view import FittedVariances
from frequentist.words import bootstrap_doubts, bootstrap_uncertainty, criteria
from heterofit.variance import words as shared
from heterofit.variance.view import n_groups

_METHODS = {"icl": "ICL", "calibrated": "calibrated", "given": "groups as given"}


def how(view: FittedVariances) -> str:
    settings = view.estimate.settings
    if settings["method"] == "admm":
        return f"frequentist (ADMM, {settings['penalty'].upper()})"
    return f"frequentist ({_METHODS[settings['method']]})"


def finding(view: FittedVariances) -> list[str]:
    return [*verdict(view), *shared.standard_checks(view)]


def verdict(view: FittedVariances) -> list[str]:
    """The groups, and how far the data support them."""
    settings, said = view.estimate.settings, [*shared.cautions(view), *shared.groups(view)]
    if settings["groups"] is not None:
        said.append("The grouping was asked for, not selected.")
    if settings["method"] == "calibrated" or _unsupported(view):
        said.append(tested(view))
    return said


def tested(view: FittedVariances) -> str:
    if (test := view.homogeneity) is None:
        return "Without replicates in two units, equal variances cannot be tested."
    least = test.p_value * (test.simulations + 1) < 3.5  # no simulation was as extreme
    p_value = f"p {'<=' if least else '='} {test.p_value:.2g}"
    if not test.rejected:
        return (
            f"A test of equal variances finds no difference ({p_value}). With this design, a unit "
            f"would be found reliably only if it had about {test.detectable:.1f} times the "
            "others' SD."
        )
    unclear = ", but not which they are" * (n_groups(view) == 1)
    return f"A test of equal variances shows that some units differ ({p_value}){unclear}."


def _unsupported(view: FittedVariances) -> bool:
    """Whether groups were selected that the test does not bear out."""
    selected = view.estimate.settings["groups"] is None and n_groups(view) > 1
    return selected and not (view.homogeneity and view.homogeneity.rejected)


def uncertainty(view: FittedVariances) -> str:
    if view.bootstrap is not None:
        repeated = "Each replicate repeats the selection of the groups."
        given = view.estimate.settings["method"] == "given"
        return (
            f"{bootstrap_uncertainty(view.bootstrap)} {repeated * (not given)}".strip()
            + shared.meaning(view)
        )
    return (
        "Errors and intervals are model-based and conditional on the grouping: they take the "
        "selected groups as known. A bootstrap repeats the selection."
    ) + shared.meaning(view)


def quality(view: FittedVariances) -> str:
    chosen = f"ICL {view.estimate.icl:.2f}"
    if view.estimate.lam is not None:
        chosen = f"Modified BIC {view.estimate.modified_bic:.2f} at lam = {view.estimate.lam:.3g}"
    return (
        f"{chosen}. {criteria(view)} The criteria use the ML function at the REML estimates; the "
        f"REML log-likelihood is {view.reml_loglik:.3f}."
    )


def doubts(view: FittedVariances) -> list[str]:
    estimate, notes = view.estimate, shared.doubts(view)
    if _unsupported(view):
        notes.append(
            "The groups may be chance: units that are all alike often differ as much. Use method "
            "'calibrated', which splits them only if a test at the 5% level shows a difference."
        )
    if not estimate.converged:
        remedy = "Raise max_iter, or use method 'icl'" if estimate.lam else "Try a simpler model"
        notes.append(f"The fit did not converge, so the groups may be wrong. {remedy}.")
    if not estimate.between_sd and not view.data.absorbed[0]:
        others = "their errors" if len(view.data.levels) == 1 else "the variation within them"
        notes.append(
            f"{view.data.effect_terms[0]} is estimated as zero, on the boundary: the units' "
            f"means differ no more than {others} can explain."
        )
    for term, sd, absorbed in zip(
        view.data.effect_terms[1:], estimate.inner_sd, view.data.absorbed[1:], strict=True
    ):
        notes += [f"{term} is estimated as zero, on the boundary."] * (not sd and not absorbed)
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
    return notes + bootstrap_doubts(view.bootstrap)
