"""The paper's leave-one-out check."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from frequentist.variance.problem import VarianceProblem
from frequentist.variance.records import VarianceEstimate
from frequentist.variance.search import run_search
from heterofit.errors import ArgumentError, DataError, InputError, counted, listing
from heterofit.numerics.partitions import cross_table, similarity
from heterofit.reporting.report import Check
from heterofit.runtime.parallel import thread_map
from heterofit.variance.data import VarianceData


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
    sentence = "The grouping of the other units survives leaving out any one unit."
    if len(changed):
        sentence = (
            f"The grouping of the others changes for {len(changed)} of the {len(units)} units "
            f"when it is left out: {listing(changed)}."
        )
    if failed:
        sentence += f" {counted(failed, 'refit')} failed or did not converge."
    return Check(not len(changed), sentence, table)
