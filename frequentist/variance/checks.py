"""The consistency checks of ISO 5725-2, and the paper's leave-one-out check."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from frequentist.variance.nesting import Nesting
from frequentist.variance.records import Settings
from frequentist.variance.search import run_search
from heterofit.errors import DataError, InputError, counted, listing
from heterofit.numerics.arrays import Array
from heterofit.numerics.partitions import cross_table, similarity
from heterofit.reporting.checks import Check
from heterofit.runtime.parallel import thread_map


@dataclass(frozen=True, eq=False, repr=False)
class CochranTest(Check):
    """Whether the largest within-unit variance is too large a share of their sum."""

    statistic: float
    p_value: float
    unit: Any
    approximate: bool


def mandel(units: pd.Index, df: Array, within: Array, offset: Array) -> pd.DataFrame:
    n = len(units)
    variance, spread = within / df, offset.std(ddof=1)
    table = pd.DataFrame(index=units)
    table["h"] = (offset - offset.mean()) / spread if spread > 1e-12 else 0.0
    table["k"] = np.sqrt(variance / variance.mean())
    for percent in (5, 1):
        t = special.stdtrit(n - 2, 1 - percent / 200)
        ratio = special.fdtri(df, df.sum() - df, 1 - percent / 100)
        table[f"h_limit_{percent}"] = (n - 1) * t / np.sqrt(n * (t**2 + n - 2))
        table[f"k_limit_{percent}"] = np.sqrt(n / (1 + (n - 1) / ratio))
    for name in "hk":
        beyond = [table[name].abs() > table[f"{name}_limit_{percent}"] for percent in (1, 5)]
        table[f"{name}_flag"] = np.select(beyond, ["outlier", "straggler"], "")
    return table


def cochran(units: pd.Index, df: Array, within: Array, adjusted: bool) -> CochranTest:
    """``adjusted`` says that covariates vary within units, which costs degrees of freedom."""
    n = len(units)
    variance = within / df
    worst = int(variance.argmax())
    ratio = variance[worst] / np.delete(variance, worst).mean()
    p_value = min(1.0, n * float(special.fdtrc(df[worst], df.sum() - df[worst], ratio)))
    statistic = float(variance[worst] / variance.sum())
    doubts = {"the units' sizes differ": np.ptp(df) > 0, "covariates were fitted": adjusted}
    causes = [cause for cause, holds in doubts.items() if holds]
    caveat = f" (approximate: {' and '.join(causes)})" if causes else ""
    verdict = "stands out" if p_value < 0.05 else "does not stand out"
    sentence = (
        f"Cochran's test{caveat}: the largest variance, that of {units[worst]}, {verdict} "
        f"(C = {statistic:.3f}, p = {p_value:.2g})."
    )
    table = pd.DataFrame({"df": df.astype(int), "share": variance / variance.sum()}, units)
    return CochranTest(
        p_value >= 0.05, sentence, table, statistic, p_value, units[worst], bool(causes)
    )


class _Without(NamedTuple):
    """The columns of the stability table."""

    groups: int
    ari: float
    unchanged: bool
    converged: bool


def stability(
    units: pd.Index, nesting: Nesting, groups: Array, settings: Settings, jobs: int | None
) -> Check:
    if len(units) < 3:
        raise DataError("Leaving one unit out takes at least three units.")

    def without(unit: int) -> _Without:
        expected = np.delete(groups, unit)
        asked = settings.copy()
        asked["groups"] = settings["groups"] and len(np.unique(expected))
        try:
            found = run_search(nesting.without(unit), asked)
        except InputError:
            return _Without(0, np.nan, unchanged=False, converged=False)
        ari = similarity(cross_table(expected, found.best.groups))[0]
        return _Without(found.best.count, ari, unchanged=ari == 1, converged=found.converged)

    rows = thread_map(without, range(len(units)), "Leaving out each unit", jobs)
    table = pd.DataFrame(rows, units)
    changed, failed = units[~table["unchanged"]], int((~table["converged"]).sum())
    sentence = "The grouping of the other units survives leaving out any one unit."
    if len(changed):
        sentence = (
            f"The grouping of the others changes for {len(changed)} of the {len(units)} units "
            f"when it is left out: {listing(changed)}."
        )
    if failed:
        sentence += f" {counted(failed, 'refit')} failed or did not converge."
    return Check(not len(changed), sentence, table)
