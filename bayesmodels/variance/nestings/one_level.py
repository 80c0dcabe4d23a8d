"""The paper's model: one effect for each unit."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np

from bayesmodels.draws import Draws, Point, Tensor, Tensors
from bayesmodels.variance.nesting import Units
from heterofit.data import Grouping
from heterofit.numerics.arrays import Array
from heterofit.variance.data import VarianceData
from heterofit.variance.moments import Moments


@dataclass(frozen=True)
class OneLevel:
    VARIABLES: ClassVar[tuple[str, ...]] = ("between_sd",)

    moments: Moments

    @classmethod
    def of(cls, levels: tuple[Grouping, ...], x: Array, y: Array) -> Self:
        return cls(Moments.of(levels[0].codes, x, y))

    def inputs(self, mix: Array) -> Point:
        sizes, means, scatter = self.moments
        mixed = (mix.T @ scatter @ mix).reshape(len(sizes), -1)
        return {"sizes": sizes, "means": means @ mix, "scatter": mixed}

    @staticmethod
    def declare(terms: Tensors) -> None:
        from bayesmodels.blueprints import pm

        pm.HalfNormal("between_sd", terms["between_sd_sigma"])

    @staticmethod
    def units(terms: Tensors, contrast: Tensor) -> Units:
        from bayesmodels.blueprints import product

        within = product(terms["scatter"], (contrast[:, None] * contrast).ravel())
        offset = product(terms["means"], contrast)
        return _units(terms["between_sd"], terms["sizes"], within, offset)

    @staticmethod
    def units_of_rows(terms: Tensors, levels: tuple[Grouping, ...], residuals: Tensor) -> Units:
        from bayesmodels.observing import sum_by

        unit, sizes = levels[0].codes, levels[0].sizes.astype(float)
        offset = sum_by(unit, residuals) / sizes
        within = sum_by(unit, (residuals - offset[unit]) ** 2)
        return _units(terms["between_sd"], sizes, within, offset)

    @staticmethod
    def new_effects(terms: Tensors, levels: tuple[Grouping, ...]) -> Tensor:
        from bayesmodels.blueprints import pm

        return pm.Normal.dist(0, terms["between_sd"], size=len(levels[0]))[levels[0].codes]

    def deviances(self, draws: Draws, contrast: Array, log_variances: Array) -> Iterator[Array]:
        sizes, means, scatter = self.moments
        offset, between = contrast @ means.T, draws["between_sd"][..., None] ** 2
        products = (contrast[..., None] * contrast[..., None, :]).reshape(*offset.shape[:2], -1)
        within = products @ scatter.reshape(len(sizes), -1).T
        for i, size in enumerate(sizes):
            total = np.exp(log_variances) + size * between
            deviations = (size - 1) * log_variances + within[..., i, None] * np.exp(-log_variances)
            yield deviations + (np.log(total) + size * offset[..., i, None] ** 2 / total)

    def draw_effects(
        self,
        draws: Draws,
        contrast: Array,
        log_variance: Array,
        rng: np.random.Generator,
        observed: bool,
    ) -> Draws:
        offset, between = contrast @ self.moments.means.T, draws["between_sd"][..., None] ** 2
        shrinkage = observed * between / (between + np.exp(log_variance) / self.moments.sizes)
        noise = np.sqrt(between * (1 - shrinkage)) * rng.standard_normal(offset.shape)
        return {"unit_effect": shrinkage * offset + noise}

    @staticmethod
    def pointwise(data: VarianceData, draws: Draws) -> Array:
        unit, residuals = data.units.codes, data.y - draws["beta"] @ data.x.T
        totals = np.stack([np.bincount(unit, row) for row in residuals])
        variance, between = draws["unit_sd"] ** 2, draws["between_sd"][:, None] ** 2
        weight = between / (variance + (data.units.sizes - 1) * between)
        residuals -= weight[:, unit] * (totals[:, unit] - residuals)
        spread = (variance * (1 + weight))[:, unit]
        return -(np.log(2 * np.pi * spread) + residuals**2 / spread) / 2


def _units(between_sd: Tensor, *own: Tensor) -> Units:
    """From each unit's size, the scatter of its residuals, and their mean."""
    from bayesmodels.blueprints import pt

    def density(sizes: Tensor, within: Tensor, offset: Tensor, log_variance: Tensor) -> Tensor:
        """A unit's mean residual and its deviations from that mean are independent normals."""
        mean_variance = between_sd**2 + pt.exp(log_variance) / sizes
        deviations = (sizes - 1) * log_variance + within * pt.exp(-log_variance)
        mean = pt.log(sizes * mean_variance) + offset**2 / mean_variance
        return -(sizes * np.log(2 * np.pi) + deviations + mean) / 2

    return Units(partial(density, *own), partial(density, *(part[:, None] for part in own)))
