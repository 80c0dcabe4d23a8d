"""Fit variance clusters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from frequentist.variance.admm import PENALTIES
from frequentist.variance.problem import Problem
from frequentist.variance.records import (
    AdmmSettings,
    ByCount,
    IclSettings,
    Path,
    Settings,
    VarianceEstimate,
)
from frequentist.variance.search import Found, run_search
from heterofit import limits
from heterofit.errors import ArgumentError, check_choice, check_count, check_positive
from heterofit.numerics.partitions import order_groups
from heterofit.variance.data import VarianceData


def fit(
    data: VarianceData,
    *,
    method: str = "admm",
    groups: int | None = None,
    penalty: str | None = None,
    lam: float | Sequence[float] | None = None,
    max_iter: int | None = None,
) -> VarianceEstimate:
    settings = _checked(len(data.units), method, groups, penalty, lam, max_iter)
    problem = Problem.of(data)
    found = run_search(problem.nesting, settings)
    best, shift = found.best, problem.deviance_shift
    partition = order_groups(best.groups, best.fit.variance)
    by_count = list(found.by_count.values())
    return VarianceEstimate(
        settings,
        loglik=best.fit.loglik - shift / 2,
        converged=found.converged,
        modified_bic=best.modified_bic + shift,
        icl=best.icl + shift,
        lam=None if found.lams is None else float(found.lams[found.position]),
        groups=partition,
        beta=problem.coefficients(best.fit.beta),
        between_sd=problem.scale * float(np.sqrt(best.fit.between)),
        group_sd=problem.scale * np.sqrt(best.fit.variance[np.unique(partition, True)[1]]),
        by_count=ByCount(
            labels=np.array([order_groups(c.groups, c.fit.variance) for c in by_count]),
            loglik=np.array([c.fit.loglik for c in by_count]) - shift / 2,
            modified_bic=np.array([c.modified_bic for c in by_count]) + shift,
            icl=np.array([c.icl for c in by_count]) + shift,
        ),
        path=_path(found, shift),
        passed_over=len({c.groups.tobytes() for c in found.candidates if c.exact}),
    )


def _checked(
    units: int, method: str, groups: Any, penalty: Any, lam: Any, max_iter: Any
) -> Settings:
    check_choice("method", method, ("admm", "icl"))
    (limits.ADMM_UNITS if method == "admm" else limits.ICL_UNITS).check(units, "The table")
    if groups is not None:
        check_count("groups", groups)
        if groups > units:
            raise ArgumentError(f"{units} units cannot form {groups} groups.")
    if method == "icl":
        if any(option is not None for option in (penalty, lam, max_iter)):
            raise ArgumentError("penalty, lam and max_iter belong to method 'admm', not 'icl'.")
        return IclSettings(method="icl", groups=groups)
    penalty, max_iter = "mcp" if penalty is None else penalty, 500 if max_iter is None else max_iter
    check_choice("penalty", penalty, PENALTIES)
    check_count("max_iter", max_iter)
    if lam is not None:
        lam = np.ravel(lam).tolist()
        for value in lam or [None]:
            check_positive("lam", value)
    return AdmmSettings(method="admm", groups=groups, penalty=penalty, lam=lam, max_iter=max_iter)


def _path(found: Found, shift: float) -> Path | None:
    if found.path is None or found.lams is None:
        return None
    criteria = [np.nan if c.exact else c.modified_bic + shift for c in found.candidates]
    return Path(
        lam=found.lams,
        groups=found.path.groups.max(axis=1) + 1,
        modified_bic=np.array(criteria),
        iterations=found.path.iterations,
        converged=found.path.converged,
        tau=found.path.tau,
    )
