"""The tables of ISO 5725-2 and ASTM E691: precision, Mandel's statistics and z-scores."""

import numpy as np
import pandas as pd

from heterofit.variance import consistency
from heterofit.variance.consistency import UNTESTED, LabCells
from heterofit.variance.data import VarianceData, VarianceParameters
from heterofit.variance.materials import Material, Materials
from heterofit.variance.replicates import Replicates
from heterofit.variance.robust import algorithm_a, algorithm_s

LIMIT = 2.8
"""Two results differ by less than this many SDs 19 times in 20."""


def precision(materials: Materials) -> pd.DataFrame:
    return pd.DataFrame(map(_precision, materials.each.values()), materials.index)


def _precision(material: Material) -> dict[str, float]:
    cells, variances = material.cells, material.components()
    between, *inner, within = variances
    # A level that cannot be separated is part of the one outside it, so the sums stay right.
    s_r, total = np.sqrt(within), np.sqrt(np.nansum(variances) + 0 * between)
    row = {
        "p": len(cells.ids),
        "n": len(material.values),
        "mean": material.values.mean(),
        "s_r": s_r,
    }
    if inner:
        row["s_I"] = np.sqrt(inner[0] + np.nan_to_num(within))
    separate = np.sqrt(between) if np.isfinite(variances[1:]).any() else np.nan
    row |= {"s_L": separate, "s_R": total, "r": LIMIT * s_r, "R": LIMIT * total}
    centre, spread = algorithm_a(cells.means)
    replicated = cells.among(cells.df > 0)
    pooled = algorithm_s(np.sqrt(replicated.variances), replicated.df)
    return row | {"robust_mean": centre, "robust_sd": spread, "robust_s_r": pooled}


def mandel(materials: Materials) -> pd.DataFrame:
    def table(cells: LabCells) -> pd.DataFrame:
        df = cells.df[cells.df > 0]
        usual = (len(df) - 1) * np.median(df) if len(df) else np.nan  # as the standard has it
        return consistency.mandel(cells, np.full(len(cells.df), usual))

    return materials.stacked([table(material.cells) for material in materials.each.values()])


def zscores(materials: Materials) -> pd.DataFrame:
    def table(cells: LabCells) -> pd.DataFrame:
        centre, spread = algorithm_a(cells.means)
        z = (cells.means - centre) / spread
        signals = np.select(
            [np.isnan(z), abs(z) >= 3, abs(z) > 2], [UNTESTED, "action", "warning"], ""
        )
        columns = {"n": cells.sizes, "mean": cells.means, "sd": np.sqrt(cells.variances)}
        return pd.DataFrame(columns | {"z": z, "signal": signals}, cells.ids)

    return materials.stacked([table(material.cells) for material in materials.each.values()])


def residual_cells(data: VarianceData, fitted: VarianceParameters) -> tuple[LabCells, bool]:
    """All materials together, from the residuals; and whether covariates vary within cells."""
    units, marginal = data.units, data.y - data.x @ fitted.beta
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
    table = consistency.mandel(cells, cells.df.sum() - cells.df)
    return table.assign(h=np.nan, h_flag=UNTESTED) if data.absorbed[0] else table
