"""Cochran's and Grubbs' tests, as checks with their verdicts in words."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import listing, spoken
from heterofit.reporting.display import p_text
from heterofit.reporting.report import Check
from heterofit.variance import consistency
from heterofit.variance.consistency import UNTESTED, Extreme, LabCells, flag
from heterofit.variance.data import VarianceData, VarianceParameters
from heterofit.variance.interactions import unnested
from heterofit.variance.materials import Materials
from heterofit.variance.precision import residual_cells

_REPEATS = 10


@dataclass(frozen=True, eq=False, repr=False)
class CochranTest(Check):
    """Whether one unit's variance is too large beside the rest.

    Material by material, the other fields are those of the most extreme one, and ``p_value``
    allows for their number.
    """

    statistic: float
    p_value: float
    unit: Any
    approximate: bool


def pooled_cochran(data: VarianceData, fitted: VarianceParameters) -> CochranTest:
    cells, adjusted = residual_cells(data, fitted)
    found, shares = consistency.cochran(cells), cells.variances / np.nansum(cells.variances)
    table = pd.DataFrame({"df": cells.df.astype(int), "share": shares}, cells.ids)
    if not found.places:
        sentence = f"Cochran's test: without replicates in two units, the variances {UNTESTED}."
        return CochranTest(False, sentence, table, np.nan, np.nan, None, False)
    doubts = {"the units' sizes differ": np.ptp(cells.df) > 0, "covariates were fitted": adjusted}
    causes = [cause for cause, holds in doubts.items() if holds]
    caveat = f" (approximate: {' and '.join(causes)})" if causes else ""
    (worst,), passed = found.places, found.p_value >= 0.05
    which = (
        "largest variance"
        if shares[worst] == np.nanmax(shares)
        else "largest variance for its size"
    )
    sentence = (
        f"Cochran's test{caveat}: the {which}, that of {spoken(cells.ids.name, cells.ids[worst])}, "
        f"{'does not stand' if passed else 'stands'} out "
        f"(C = {found.statistic:.3f}, {p_text(found.p_value)})."
    )
    if data.material in unnested(data):
        sentence += (
            f" Any bias that changes with {data.material} counts here too; for the replicates "
            f"alone, give by={data.material!r}."
        )
    return CochranTest(
        passed, sentence, table, found.statistic, found.p_value, cells.ids[worst], bool(causes)
    )


def cochran(materials: Materials) -> CochranTest:
    every = [material.cells for material in materials.each.values()]
    table = _table([_row(cells, consistency.cochran) for cells in every], materials)
    p_value, worst = _over_materials(table["p_value"]), table.sort_values("p_value").iloc[0]
    sentence = _sentence(
        "Cochran's test of the spreads", materials, table, p_value, "replicates in two units"
    )
    unequal = any(len(np.unique(cells.df[cells.df > 0])) > 1 for cells in every)
    return CochranTest(
        p_value >= 0.05, sentence, table, worst["statistic"], p_value, worst["unit"], unequal
    )


def grubbs(materials: Materials) -> Check:
    rows = []
    for cells in (material.cells for material in materials.each.values()):
        row = _row(cells, consistency.grubbs)
        # The standard turns to pairs only if no single mean is an outlier.
        pair = Extreme() if row["flag"] == "outlier" else consistency.double_grubbs(cells)
        row |= {f"double_{name}": value for name, value in _described(cells, pair).items()}
        rows.append(row | ({"double_flag": ""} if row["flag"] == "outlier" else {}))
    table = _table(rows, materials).rename(columns={"double_unit": "double_units"})
    p_value = _over_materials(pd.concat([table["p_value"], table["double_p_value"]]))
    sentence = _sentence("Grubbs' test of the means", materials, table, p_value, "three units")
    return Check(p_value >= 0.05, sentence, table)


def _table(rows: list[dict[str, Any]], materials: Materials) -> pd.DataFrame:
    """A material that cannot be tested must not turn the ids into floats."""
    units = pd.Series([row["unit"] for row in rows], materials.index, object)
    return pd.DataFrame(rows, materials.index).assign(unit=units)


def _described(cells: LabCells, found: Extreme) -> dict[str, Any]:
    names = cells.ids[list(found.places)].tolist()
    unit = " and ".join(map(str, names)) if names[1:] else next(iter(names), None)
    numbers = {
        name: getattr(found, name) for name in ("statistic", "limit_5", "limit_1", "p_value")
    }
    return {"unit": unit, **numbers, "flag": flag(found.p_value)}


def _row(cells: LabCells, test: Callable[[LabCells], Extreme]) -> dict[str, Any]:
    """After an outlier the test is repeated without it, since one can hide another."""
    row, further = _described(cells, found := test(cells)), list[str]()
    for _ in range(min(len(cells.ids) // 4, _REPEATS)):
        if flag(found.p_value) != "outlier":
            break
        cells = cells.among(np.arange(len(cells.ids)) != found.places[0])
        if (found := test(cells)).p_value < 0.05:
            further.append(f"{cells.ids[found.places[0]]} ({flag(found.p_value)})")
    return row | {"then": ", ".join(further)}


def _over_materials(p_values: pd.Series) -> float:
    return float(np.minimum(1.0, p_values.min() * p_values.count()))


def _sentence(
    test: str, materials: Materials, table: pd.DataFrame, p_value: float, needs: str
) -> str:
    if np.isnan(p_value):
        return f"{test}: without {needs}, they {UNTESTED}."
    findings = []
    for name, row in table.iterrows():
        where = f" in {spoken(materials.column, name)}" if materials.column else ""
        if row["flag"] in ("outlier", "straggler"):
            then = f", then {row['then']}" if row["then"] else ""
            findings.append(
                f"{spoken(materials.units.name, row['unit'])} ({row['flag']}){then}{where}"
            )
        if row.get("double_flag") in ("outlier", "straggler"):
            findings.append(f"{row['double_units']} together ({row['double_flag']}s){where}")
    found = "; ".join(findings[:12]) + f"; and {len(findings) - 12} more" * (len(findings) > 12)
    sentence = f"{test} finds {found or 'no straggler or outlier'}."
    if findings and p_value >= 0.05:
        sentence += " Over all the tests made, that may be chance."
    if len(untested := table.index[table["flag"] == UNTESTED]):
        sentence += f" Without {needs}, {materials.column} {listing(untested)} {UNTESTED}."
    return sentence
