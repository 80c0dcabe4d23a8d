"""ISO 5725-2 and ASTM E691: Mandel's h and k, and the tests of Cochran and Grubbs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from heterofit.errors import listing, plural, spoken
from heterofit.numerics.arrays import Array
from heterofit.reporting.report import Check
from heterofit.reporting.text import p_text
from heterofit.runtime.parallel import generator
from heterofit.variance.data import VarianceData, VarianceParameters
from heterofit.variance.interactions import unnested
from heterofit.variance.materials import LabCells, Materials
from heterofit.variance.moments import Replicates

UNTESTED = "cannot be tested"
_SIMULATED_VALUES = 5_000_000
_REPEATS = 10


def flag(p_value: float) -> str:
    if np.isnan(p_value):
        return UNTESTED
    return "outlier" if p_value < 0.01 else "straggler" if p_value < 0.05 else ""


def _standardised(means: Array) -> Array:
    spread = means.std(ddof=1) if len(means) > 1 else 0.0
    return (means - means.mean()) / (spread if spread > 1e-13 * np.abs(means).max() else np.inf)


def mandel_of(cells: LabCells, others_df: Array) -> pd.DataFrame:
    """``others_df`` is that of the variance with which each unit's is compared."""
    p, replicated = len(cells.ids), int((cells.df > 0).sum())
    columns = {"h": _standardised(cells.means)}
    with np.errstate(all="ignore"):
        columns["k"] = np.sqrt(replicated * cells.variances / np.nansum(cells.variances))
        for percent in (5, 1, 0.5):
            t = special.stdtrit(p - 2, 1 - percent / 200) if p > 2 else np.nan
            ratio = special.fdtri(cells.df, others_df, 1 - percent / 100)
            ratio[(cells.df == 0) | (replicated < 2)] = np.nan
            columns[f"h_limit_{percent}"] = np.full(p, (p - 1) * t / np.sqrt(p * (t**2 + p - 2)))
            columns[f"k_limit_{percent}"] = np.sqrt(replicated / (1 + (replicated - 1) / ratio))
    for name in "hk":
        beyond = [np.abs(columns[name]) > columns[f"{name}_limit_{percent}"] for percent in (1, 5)]
        unknown = np.isnan(columns[name] + columns[f"{name}_limit_5"])
        columns[f"{name}_flag"] = np.select(
            [unknown, *beyond], [UNTESTED, "outlier", "straggler"], ""
        )
    columns |= {name: columns.pop(name) for name in ("h_limit_0.5", "k_limit_0.5")}  # E691's, last
    return pd.DataFrame(columns, cells.ids)


class Extreme(NamedTuple):
    """One test's result."""

    statistic: float = np.nan
    limit_5: float = np.nan
    limit_1: float = np.nan
    p_value: float = np.nan
    places: tuple[int, ...] = ()
    """Of the units that it is about."""


def cochran_of(cells: LabCells) -> Extreme:
    """Each variance against the rest pooled, with a Bonferroni bound ('t Lam 2010).

    With equal sizes this is Cochran's test. With unequal ones, C alone would blame small cells.
    """
    places = np.flatnonzero(cells.df > 0)
    df, recorded, p = cells.df[places], cells.variances[places], len(places)
    if p < 2 or not recorded.any():
        return Extreme()
    variances, others_df = np.where(recorded > 0, recorded, cells.rounding[places]), df.sum() - df
    with np.errstate(divide="ignore"):
        ratios = variances * others_df / np.maximum(df @ variances - df * variances, 0)
    tails = special.fdtrc(df, others_df, ratios)
    worst = np.lexsort([-ratios, tails])[0]
    critical = special.fdtri(df[worst], others_df[worst], 1 - np.array([0.05, 0.01]) / p)
    limit_5, limit_1 = 1 / (1 + (p - 1) / critical)
    share, p_value = recorded.max() / recorded.sum(), min(1.0, p * tails[worst])
    return Extreme(float(share), limit_5, limit_1, float(p_value), (places[worst],))


def grubbs_of(cells: LabCells) -> Extreme:
    """For the one mean furthest from the rest, on either side."""
    if (p := len(cells.ids)) < 3:
        return Extreme()
    distances = np.abs(_standardised(cells.means))
    g, critical = distances.max(), special.stdtrit(p - 2, np.array([0.05, 0.01]) / (2 * p))
    limit_5, limit_1 = (p - 1) / np.sqrt(p * (1 + (p - 2) / critical**2))
    t = g * np.sqrt(p * (p - 2) / max((p - 1) ** 2 - p * g**2, 1e-12))
    p_value = min(1.0, 2 * p * special.stdtr(p - 2, -t))
    return Extreme(g, limit_5, limit_1, p_value, (int(distances.argmax()),))


def double_grubbs_of(cells: LabCells) -> Extreme:
    """For the two highest or the two lowest means. A small statistic is the extreme one."""
    if len(cells.ids) < 4 or not _standardised(cells.means).any():
        return Extreme()
    order, null = np.argsort(cells.means, kind="stable"), _double_null(len(cells.ids))
    low, high = _left_without_two(cells.means[order])
    limit_5, limit_1 = np.quantile(null, [0.025, 0.005])
    p_value = min(1.0, 2 * (1 + np.searchsorted(null, min(low, high))) / (1 + len(null)))
    return Extreme(
        min(low, high), limit_5, limit_1, p_value, tuple(order[:2] if low < high else order[-2:])
    )


def _left_without_two(ordered: Array) -> Array:
    """The shares of the sum of squares that remain without the lowest two, and the highest."""
    p, ends = ordered.shape[-1], (ordered[..., 2:], ordered[..., :-2])
    return np.stack([end.var(axis=-1) for end in ends]) * (p - 2) / p / ordered.var(axis=-1)


@cache
def _double_null(p: int) -> Array:
    """The standard tabulates this statistic, which has no closed form, only up to 40 units."""
    draws = generator(0).standard_normal((min(100_000, max(500, _SIMULATED_VALUES // p)), p))
    return np.sort(_left_without_two(np.sort(draws)), axis=None)


def mandel(materials: Materials) -> pd.DataFrame:
    def table(cells: LabCells) -> pd.DataFrame:
        df = cells.df[cells.df > 0]
        usual = (len(df) - 1) * np.median(df) if len(df) else np.nan  # as the standard has it
        return mandel_of(cells, np.full(len(cells.df), usual))

    return materials.stacked([table(material.cells) for material in materials.each.values()])


def residual_cells(data: VarianceData, fitted: VarianceParameters) -> tuple[LabCells, bool]:
    """All materials together, from the residuals; and whether covariates vary within cells."""
    units, marginal = data.units, data.completed - data.x @ fitted.beta
    found = Replicates.of(data, data.levels[-1], marginal, data.scale.factors(fitted.scale))
    df = np.round(units.total(found.df) + 1e-6)
    squares = units.total(found.deviations**2)
    squares[squares <= 1e-24 * units.total(data.y**2)] = 0.0  # a tie, but for the arithmetic
    variances, rounding = squares / np.where(df, df, np.nan), units.mean(found.rounding)
    return LabCells(
        units.ids, units.sizes, units.mean(marginal), df, variances, rounding
    ), found.adjusted


def pooled_mandel(data: VarianceData, fitted: VarianceParameters) -> pd.DataFrame:
    cells, _ = residual_cells(data, fitted)
    table = mandel_of(cells, cells.df.sum() - cells.df)
    return table.assign(h=np.nan, h_flag=UNTESTED) if data.absorbed[0] else table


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
    (cells, adjusted), nouns = residual_cells(data, fitted), plural(data.noun, 2)
    found, shares = cochran_of(cells), cells.variances / np.nansum(cells.variances)
    table = pd.DataFrame({"df": cells.df.astype(int), "share": shares}, cells.ids)
    if not found.places:
        sentence = f"Cochran's test: without replicates in two {nouns}, the variances {UNTESTED}."
        return CochranTest(False, sentence, table, np.nan, np.nan, None, False)
    doubts = {
        f"the {nouns}' sizes differ": np.ptp(cells.df) > 0,
        "covariates were fitted": adjusted,
    }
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
    table = _table([_row(cells, cochran_of) for cells in every], materials)
    p_value, worst = _over_materials(table["p_value"]), table.sort_values("p_value").iloc[0]
    sentence = _sentence(
        "Cochran's test of the spreads", materials, table, p_value, "replicates in two"
    )
    unequal = any(len(np.unique(cells.df[cells.df > 0])) > 1 for cells in every)
    return CochranTest(
        p_value >= 0.05, sentence, table, worst["statistic"], p_value, worst["unit"], unequal
    )


def grubbs(materials: Materials) -> Check:
    rows = []
    for cells in (material.cells for material in materials.each.values()):
        row = _row(cells, grubbs_of)
        # The standard turns to pairs only if no single mean is an outlier.
        pair = Extreme() if row["flag"] == "outlier" else double_grubbs_of(cells)
        row |= {f"double_{name}": value for name, value in _described(cells, pair).items()}
        rows.append(row | ({"double_flag": ""} if row["flag"] == "outlier" else {}))
    table = _table(rows, materials).rename(columns={"double_unit": "double_units"})
    p_value = _over_materials(pd.concat([table["p_value"], table["double_p_value"]]))
    sentence = _sentence("Grubbs' test of the means", materials, table, p_value, "three")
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
    needs += f" {plural(materials.noun, 2)}"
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
    found = "; ".join(findings[:12])
    if len(findings) > 12:
        found += f"; and {len(findings) - 12} more"
    sentence = f"{test} finds {found or 'no straggler or outlier'}."
    if findings and p_value >= 0.05:
        sentence += " Over all the tests made, that may be chance."
    if len(untested := table.index[table["flag"] == UNTESTED]):
        sentence += f" Without {needs}, {materials.column} {listing(untested)} {UNTESTED}."
    return sentence
