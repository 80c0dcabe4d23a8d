"""Fit variance clusters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from frequentist.variance.admm import PENALTIES
from frequentist.variance.problem import VarianceProblem
from frequentist.variance.records import (
    AdmmSettings,
    ByCount,
    CalibratedSettings,
    GivenSettings,
    IclSettings,
    Path,
    Settings,
    VarianceEstimate,
)
from frequentist.variance.search import Found, run_search
from heterofit import limits
from heterofit.errors import ArgumentError, check_choice, check_count, check_positive, listing
from heterofit.numerics.partitions import order_groups
from heterofit.variance.data import VarianceData

_METHODS = ("admm", "icl", "calibrated")


def fit(
    data: VarianceData,
    *,
    method: str = "admm",
    groups: int | Mapping[Any, Any] | pd.Series | None = None,
    penalty: str | None = None,
    lam: float | Sequence[float] | None = None,
    max_iter: int | None = None,
    seed: int | None = None,
) -> VarianceEstimate:
    settings = _checked(data.units.ids, method, groups, penalty, lam, max_iter, seed)
    problem = VarianceProblem.of(data)
    found = run_search(problem, settings)
    best, shift = found.best, problem.deviance_shift
    partition, fitted = order_groups(best.groups, best.fit.variance), problem.parameters(best.fit)
    by_count = list(found.by_count.values())
    return VarianceEstimate(
        settings,
        loglik=best.fit.loglik - shift / 2,
        converged=found.converged,
        modified_bic=best.modified_bic + shift,
        icl=best.icl + shift,
        lam=None if found.lams is None else float(found.lams[found.position]),
        groups=partition,
        beta=fitted.beta,
        between_sd=float(fitted.effect_sd[0]),
        inner_sd=fitted.effect_sd[1:],
        scale=fitted.scale,
        group_sd=fitted.unit_sd[np.unique(partition, True)[1]],
        by_count=ByCount(
            labels=np.array([order_groups(c.groups, c.fit.variance) for c in by_count]),
            loglik=np.array([c.fit.loglik for c in by_count]) - shift / 2,
            modified_bic=np.array([c.modified_bic for c in by_count]) + shift,
            icl=np.array([c.icl for c in by_count]) + shift,
        ),
        path=_path(found, shift),
        passed_over=len({c.groups.tobytes() for c in found.candidates if c.exact}),
        homogeneity=found.homogeneity,
    )


def _checked(
    units: pd.Index, method: str, groups: Any, penalty: Any, lam: Any, max_iter: Any, seed: Any
) -> Settings:
    if isinstance(groups, Mapping | pd.Series):
        check_choice("method", method, (*_METHODS, "given"))
        method = "given"
    else:
        check_choice("method", method, _METHODS)
    (limits.ADMM_UNITS if method == "admm" else limits.ICL_UNITS).check(len(units), "The table")
    if method != "admm" and any(option is not None for option in (penalty, lam, max_iter)):
        raise ArgumentError(f"penalty, lam and max_iter belong to method 'admm', not {method!r}.")
    if method != "calibrated" and seed is not None:
        raise ArgumentError(f"seed belongs to method 'calibrated', not {method!r}.")
    if method == "given":
        return GivenSettings(method="given", groups=_given(units, groups))
    if groups is not None:
        check_count("groups", groups)
        if groups > len(units):
            raise ArgumentError(f"{len(units)} units cannot form {groups} groups.")
    if method == "icl":
        return IclSettings(method="icl", groups=groups)
    if method == "calibrated":
        check_count("seed", seed := 0 if seed is None else seed, 0)
        return CalibratedSettings(method="calibrated", groups=groups, seed=int(seed))
    penalty, max_iter = "mcp" if penalty is None else penalty, 500 if max_iter is None else max_iter
    check_choice("penalty", penalty, PENALTIES)
    check_count("max_iter", max_iter)
    if lam is not None:
        lam = np.ravel(lam).tolist()
        for value in lam or [None]:
            check_positive("lam", value)
    return AdmmSettings(method="admm", groups=groups, penalty=penalty, lam=lam, max_iter=max_iter)


def _given(units: pd.Index, groups: Mapping[Any, Any] | pd.Series) -> dict[str, int]:
    by_name = {str(unit): label for unit, label in groups.items()}
    codes = pd.factorize(pd.Series([by_name.get(str(unit)) for unit in units]))[0]
    if (codes < 0).any():
        raise ArgumentError(f"groups gives no group for {listing(units[codes < 0])}.")
    return {str(unit): int(code) + 1 for unit, code in zip(units, codes, strict=True)}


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
