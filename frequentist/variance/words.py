"""A frequentist fit of variance clusters, in words."""

import numpy as np

from frequentist.variance.view import View
from frequentist.words import bootstrap_doubts, bootstrap_uncertainty, criteria
from heterofit.errors import listing
from heterofit.variance import words as shared


def how(view: View) -> str:
    settings = view.estimate.settings
    method = f"ADMM, {settings['penalty'].upper()}" if settings["method"] == "admm" else "ICL"
    return f"frequentist ({method})"


def finding(view: View) -> list[str]:
    table = view.mandel()
    flagged = [
        f"{what} {listing(table.index[table[f'{name}_flag'] != ''])}"
        for name, what in (("h", "the offset (h) of"), ("k", "the spread (k) of"))
        if (table[f"{name}_flag"] != "").any()
    ]
    mandel = f"Mandel's statistics flag {' and '.join(flagged) or 'no unit'} at the 5% level."
    return [*shared.finding(view), view.cochran().sentence, mandel]


def uncertainty(view: View) -> str:
    if view.bootstrap is not None:
        repeated = "Each replicate repeats the selection of the groups."
        return f"{bootstrap_uncertainty(view.bootstrap)} {repeated}"
    return (
        "Errors and intervals are model-based and conditional on the grouping: they take the "
        "selected groups as known. A bootstrap repeats the selection."
    )


def quality(view: View) -> str:
    chosen = f"ICL {view.estimate.icl:.2f}"
    if view.estimate.lam is not None:
        chosen = f"Modified BIC {view.estimate.modified_bic:.2f} at lam = {view.estimate.lam:.3g}"
    return f"{chosen}. {criteria(view)}"


def doubts(view: View) -> list[str]:
    estimate, notes = view.estimate, []
    if not estimate.converged:
        notes.append(
            "The fit did not converge, so the groups may be wrong. "
            "Raise max_iter, or use method 'icl'."
        )
    if not estimate.between_sd:
        notes.append(
            f"{view.data.between_term} is estimated as zero, on the boundary: the units' "
            "means differ no more than their errors explain."
        )
    n = len(estimate.groups)
    if n <= 3 and estimate.lam is not None:
        notes.append(
            f"With only {n} units the modified BIC is weak: its charge for a group is "
            f"proportional to log log n = {np.log(np.log(n)):.2f}, so it favours many groups. "
            "Prefer method 'icl'."
        )
    if estimate.passed_over:
        notes.append(
            "Some partitions were passed over because a group had too few rows for the "
            "coefficients, which could then fit it exactly."
        )
    return notes + bootstrap_doubts(view.bootstrap)
