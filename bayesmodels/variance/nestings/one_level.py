"""The paper's model: one effect for each unit."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from bayesmodels.draws import Draws, Point, Tensor, Tensors
from bayesmodels.variance.nesting import Units
from heterofit.data import Grouping
from heterofit.numerics.arrays import Array
from heterofit.variance.data import VarianceData
from heterofit.variance.moments import Moments


@dataclass(frozen=True)
class OneLevel:
    moments: Moments

    @classmethod
    def of(cls, levels: tuple[Grouping, ...], x: Array, y: Array) -> Self:
        return cls(Moments.of(levels[0].codes, x, y))

    def inputs(self, mix: Array) -> Point:
        sizes, means, scatter = self.moments
        mixed = (mix.T @ scatter @ mix).reshape(len(sizes), -1)
        return {"sizes": sizes, "means": means @ mix, "scatter": mixed}

    @staticmethod
    def declare(inputs: Tensors, contrast: Tensor, between_scale: Tensor) -> Units:
        from bayesmodels.blueprints import pm, product, pt

        between_sd = pm.HalfNormal("between_sd", between_scale)
        within = product(inputs["scatter"], (contrast[:, None] * contrast).ravel())
        own = inputs["sizes"], within, product(inputs["means"], contrast)

        def density(sizes: Tensor, within: Tensor, offset: Tensor, log_variance: Tensor) -> Tensor:
            """A unit's mean residual and its deviations from that mean are independent normals."""
            mean_variance = between_sd**2 + pt.exp(log_variance) / sizes
            deviations = (sizes - 1) * log_variance + within * pt.exp(-log_variance)
            mean = pt.log(sizes * mean_variance) + offset**2 / mean_variance
            return -(sizes * np.log(2 * np.pi) + deviations + mean) / 2

        as_columns = (part[:, None] for part in own)
        return Units(between_sd, partial(density, *own), partial(density, *as_columns))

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
