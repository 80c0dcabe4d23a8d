"""The names under which a fit of variance clusters is saved. They belong to the file format."""

import numpy as np

from frequentist.saved import read_bootstrap, write_common
from frequentist.variance.homogeneity import Homogeneity
from frequentist.variance.records import ByCount, Path, VarianceEstimate
from frequentist.variance.view import FittedVariances
from heterofit.storage import Stored
from heterofit.variance.data import VarianceData


def write(view: FittedVariances) -> Stored:
    estimate = view.estimate
    best, path, test = estimate.by_count, estimate.path, estimate.homogeneity
    stored = write_common(view) | {
        "modified_bic": estimate.modified_bic,
        "icl": estimate.icl,
        "lam": estimate.lam,
        "groups": estimate.groups,
        "beta": estimate.beta,
        "between_sd": estimate.between_sd,
        "group_sd": estimate.group_sd,
        "by_count": {
            "labels": best.labels,
            "loglik": best.loglik,
            "modified_bic": best.modified_bic,
            "icl": best.icl,
        },
        "path": path
        and {
            "lam": path.lam,
            "groups": path.groups,
            "modified_bic": path.modified_bic,
            "iterations": path.iterations,
            "converged": path.converged,
            "tau": path.tau,
        },
        "passed_over": estimate.passed_over,
    }
    stored |= {"inner_sd": estimate.inner_sd} if len(estimate.inner_sd) else {}
    stored |= {"scale": estimate.scale} if len(estimate.scale) else {}
    if test is not None:
        stored["homogeneity"] = {
            "p_value": test.p_value,
            "simulations": test.simulations,
            "detectable": test.detectable,
        }
    return stored


def read(data: VarianceData, stored: Stored) -> FittedVariances:
    best, path, test = stored["by_count"], stored["path"], stored.get("homogeneity")
    estimate = VarianceEstimate(
        settings=stored["settings"],
        loglik=stored["loglik"],
        converged=stored["converged"],
        modified_bic=stored["modified_bic"],
        icl=stored["icl"],
        lam=stored["lam"],
        groups=stored["groups"],
        beta=stored["beta"],
        between_sd=stored["between_sd"],
        inner_sd=stored.get("inner_sd", np.empty(0)),
        scale=stored.get("scale", np.empty(0)),
        group_sd=stored["group_sd"],
        by_count=ByCount(
            labels=best["labels"],
            loglik=best["loglik"],
            modified_bic=best["modified_bic"],
            icl=best["icl"],
        ),
        path=path
        and Path(
            lam=path["lam"],
            groups=path["groups"],
            modified_bic=path["modified_bic"],
            iterations=path["iterations"],
            converged=path["converged"],
            tau=path["tau"],
        ),
        passed_over=stored["passed_over"],
        homogeneity=test and Homogeneity(test["p_value"], test["simulations"], test["detectable"]),
    )
    return FittedVariances(data, estimate, read_bootstrap(stored))
