"""Repeatability and reproducibility as the model has them, in the measurement's own units.

    s_r² = the mean error variance of a material's rows
    s_I² = s_r² + the variances of the effects that differ within one lab's values of it
    s_R² = s_I² + s_L², which has the variances of all other effects

If the formula takes a logarithm or a root, each SD is carried back by the slope at the material's
mean.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from heterofit.model_data import Grouping
from heterofit.numerics.arrays import Array, sum_by
from heterofit.reporting.text import draws_table
from heterofit.variance.components import LIMIT
from heterofit.variance.data import VarianceData, VarianceParameters, materials_of
from heterofit.variance.materials import Materials, slopes


@dataclass(frozen=True, eq=False)
class ModelPrecision:
    data: VarianceData
    index: pd.Index
    kinds: Grouping
    """The rows that share a material, a unit and the conditions of the SD."""
    material: Array
    """Each kind's."""
    shares: Array
    """By kind: its share of its material's rows, and that share of one over their cells' sizes."""
    inner: Array
    """Whether each level differs within one lab's values of a material."""
    slopes: Array

    @classmethod
    def of(cls, data: VarianceData, by: str | None) -> "ModelPrecision":
        materials, rows = Materials.of(data, by), data.rows
        material = materials_of(rows, materials.column)
        own, cells = material.split(data.units), data.levels[-1]
        kinds, each = own.split(data.scale.strata), 1 / material.sizes[material.codes]
        shares = kinds.total(np.column_stack([each, each / cells.sizes[cells.codes]]))
        return cls(
            data,
            pd.Index(material.ids, name=materials.index.name),
            kinds,
            kinds.common(material.codes),
            shares,
            np.array([own.is_split_by(level.codes) for level in data.levels]),
            np.abs(slopes(data, material.mean(data.measured.values(rows)))),
        )

    def at(self, parameters: VarianceParameters) -> dict[str, Array]:
        """By material; or for many values of the parameters, by value and material."""
        data, scale, kinds = self.data, self.data.scale, self.kinds
        factors = np.exp(parameters.scale @ scale.z.T + scale.offset)
        sd = parameters.unit_sd[..., kinds.common(data.units.codes)]
        errors = (sd * factors[..., kinds.common(scale.strata.codes)]) ** 2
        within, of_means = (
            sum_by(self.material, (errors * share).T, len(self.index)).T for share in self.shares.T
        )
        # An effect that fixed terms have absorbed is unknown, and not zero.
        effects = np.where(data.absorbed, np.nan, parameters.effect_sd**2)[..., None]
        levels = list(np.moveaxis(effects + np.zeros(len(self.index)), -2, 0))
        if data.replicates_only:  # the innermost effect has the mean of its errors in it
            levels[-1] = np.maximum(levels[-1] - of_means, 0.0)
        days, labs = (
            sum(level for level, inner in zip(levels, self.inner, strict=True) if inner == wanted)
            for wanted in (True, False)
        )
        variances = {"s_r": within, **({"s_I": within + days} if self.inner.any() else {})}
        variances |= {"s_L": labs, "s_R": within + days + labs}
        found = {name: self.slopes * np.sqrt(variance) for name, variance in variances.items()}
        return found | {"r": LIMIT * found["s_r"], "R": LIMIT * found["s_R"]}

    def intervals(self, draws: VarianceParameters, level: float) -> pd.DataFrame:
        """Of s_r and s_R, from a posterior's draws."""
        found, columns = self.at(draws), {}
        for name in ("s_r", "s_R"):
            table = draws_table(self.index, found[name], level, np.median(found[name], axis=0))
            columns[f"{name}_model"] = table["estimate"]
            columns |= {f"{name}_{end}": table[end] for end in ("lower", "upper")}
        return pd.DataFrame(columns)
