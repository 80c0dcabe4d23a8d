"""Fit variance clusters, and refit them for the bootstrap and the paper's leave-one-out check."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from frequentist.bootstrap import Replicate
from frequentist.variance.admm import DEFAULT_MAX_ITER, DEFAULT_PENALTY, PENALTIES
from frequentist.variance.estimate import (
    AdmmSettings,
    ByCount,
    CalibratedSettings,
    GivenSettings,
    IclSettings,
    Path,
    Settings,
    VarianceEstimate,
)
from frequentist.variance.problem import VarianceProblem
from frequentist.variance.search import Found, run_search
from heterofit import limits
from heterofit.errors import (
    ArgumentError,
    DataError,
    InputError,
    check_choice,
    check_count,
    check_positive,
    counted,
    listing,
)
from heterofit.numerics.partitions import cross_table, order_groups, similarity
from heterofit.reporting.report import Check
from heterofit.runtime.parallel import thread_map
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
    test: str | None = None,
) -> VarianceEstimate:
    settings = _checked(data.units.ids, method, groups, penalty, lam, max_iter, seed)
    settings = _with_test(settings, test, data)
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
        error_df=fitted.error_df,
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
    penalty = DEFAULT_PENALTY if penalty is None else penalty
    max_iter = DEFAULT_MAX_ITER if max_iter is None else max_iter
    check_choice("penalty", penalty, PENALTIES)
    check_count("max_iter", max_iter)
    if lam is not None:
        lam = np.ravel(lam).tolist()
        for value in lam or [None]:
            check_positive("lam", value)
    return AdmmSettings(method="admm", groups=groups, penalty=penalty, lam=lam, max_iter=max_iter)


def _with_test(settings: Settings, test: str | None, data: VarianceData) -> Settings:
    if settings["method"] != "calibrated":
        if test is not None:
            raise ArgumentError(f"test belongs to method 'calibrated', not {settings['method']!r}.")
        return settings
    check_choice("test", test or "simulation", ("simulation", "permutation"))
    if test == "simulation" and not data.is_normal:
        raise ArgumentError(
            "The test by simulation needs normal errors and no censored value. Use "
            "test='permutation'."
        )
    if test == "permutation" or not data.is_normal:
        settings["test"] = "permutation"
    return settings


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


def replicate(data: VarianceData, true: VarianceEstimate, rng: np.random.Generator) -> Replicate:
    effects = true.between_sd * rng.standard_normal(len(data.units))
    problem = VarianceProblem.of(data.simulated(data.simulate(true.parameters, effects, rng)))
    found = run_search(problem, true.settings)
    fit = found.best.fit
    predicted, _ = problem.nesting.unit_effects(fit, np.zeros((len(fit.beta),) * 2))
    return {
        "estimates": np.concatenate(problem.parameters(fit)),
        "groups": found.best.groups,
        "effect_errors": problem.scale * predicted - effects,
    }, found.converged


class _Without(NamedTuple):
    """The columns of the stability table."""

    groups: int
    ari: float
    unchanged: bool
    converged: bool


def stability(data: VarianceData, estimate: VarianceEstimate, jobs: int | None) -> Check:
    units, groups, settings = data.units.ids, estimate.groups, estimate.settings
    if settings["method"] == "given":
        raise ArgumentError("These groups were given, so there is no selection to repeat.")
    if len(units) < 3:
        raise DataError("Leaving one unit out takes at least three units.")

    def without(unit: int) -> _Without:
        expected = np.delete(groups, unit)
        asked = settings.copy()
        asked["groups"] = settings["groups"] and len(np.unique(expected))
        try:
            found = run_search(VarianceProblem.of(data.without(unit)), asked)
        except InputError:
            return _Without(0, np.nan, unchanged=False, converged=False)
        ari = similarity(cross_table(expected, found.best.groups))[0]
        return _Without(found.best.count, ari, unchanged=ari == 1, converged=found.converged)

    rows = thread_map(without, range(len(units)), "Leaving out each unit", jobs)
    table = pd.DataFrame(rows, units)
    changed, failed = units[~table["unchanged"]], int((~table["converged"]).sum())
    sentence = f"The grouping of the others survives leaving out any one {data.noun}."
    if len(changed):
        sentence = (
            f"The grouping of the others changes for {len(changed)} of the "
            f"{counted(len(units), data.noun)} "
            f"when it is left out: {listing(changed)}."
        )
    if failed:
        sentence += f" {counted(failed, 'refit')} failed or did not converge."
    return Check(not len(changed), sentence, table)
