"""The paper's likelihood, equation (2) of Wang and Zhang (2024): one effect for each unit.

For a unit with m rows, whose residuals have the mean ē and the sum of squares W about it:

    -2 log L = m log 2π + (m - 1) log σ² + W / σ² + log(σ² + m σᵥ²) + ē² / (σᵥ² + σ² / m)
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from bayesmodels.draws import Draws, Point, Tensor, Tensors
from bayesmodels.variance.nesting import NestingShape, Units, no_spread
from heterofit.numerics.arrays import Array
from heterofit.variance.data import VarianceData
from heterofit.variance.moments import Moments


@dataclass(frozen=True)
class OneLevel:
    moments: Moments

    @classmethod
    def of(cls, data: VarianceData, residuals: Array) -> Self:
        return cls(Moments.of(data.units.codes, data.whitened, residuals, data.ties))

    def on(self, data: VarianceData, residuals: Array) -> Self:
        return self.of(data, residuals)

    @property
    def own_log_variances(self) -> Array:
        sizes, _, scatter = self.moments
        pooled = scatter.sum(axis=0)
        inner = np.linalg.pinv(pooled[:-1, :-1] + 1e-9 * np.eye(len(pooled) - 1), hermitian=True)
        contrast = np.r_[-inner @ pooled[:-1, -1], 1.0]
        within = scatter @ contrast @ contrast
        if within.sum() <= 1e-11 * pooled[-1, -1]:
            raise no_spread()
        return np.log(np.maximum(within, 1e-12 * within.mean()) / (sizes - 1))

    def inputs(self, mix: Array) -> Point:
        sizes, means, scatter = self.moments
        mixed = (mix.T @ scatter @ mix).reshape(len(sizes), -1)
        return {"sizes": sizes, "means": means @ mix, "scatter": mixed}

    @staticmethod
    def units(terms: Tensors, layout: NestingShape, contrast: Tensor) -> Units:
        from bayesmodels.blueprints import product

        within = product(terms["scatter"], (contrast[:, None] * contrast).ravel())
        offset = product(terms["means"], contrast)
        return _units(terms["between_sd"], terms["sizes"], within, offset)

    @staticmethod
    def units_of_rows(terms: Tensors, data: VarianceData, residuals: Tensor) -> Units:
        from bayesmodels.blueprints import sum_by

        unit, sizes = data.units.codes, data.units.sizes.astype(float)
        offset = sum_by(unit, residuals) / sizes
        within = sum_by(unit, (residuals - offset[unit]) ** 2 + data.ties)
        return _units(terms["between_sd"], sizes, within, offset)

    def deviances(self, draws: Draws, contrast: Array, log_variances: Array) -> Iterator[Array]:
        sizes, means, scatter = self.moments
        offset, between = contrast @ means.T, draws["between_sd"][..., None] ** 2
        products = (contrast[..., None] * contrast[..., None, :]).reshape(*offset.shape[:2], -1)
        within = products @ scatter.reshape(len(sizes), -1).T
        for i, size in enumerate(sizes):
            total = np.exp(log_variances) + size * between
            deviations = (size - 1) * log_variances + within[..., i, None] * np.exp(-log_variances)
            deviations += size * np.log(2 * np.pi)
            yield deviations + (np.log(total) + size * offset[..., i, None] ** 2 / total)

    def unit_means(self, draws: Draws, contrast: Array, log_variance: Array) -> tuple[Array, Array]:
        between = draws["between_sd"][..., None] ** 2
        return contrast @ self.moments.means.T, between + np.exp(log_variance) / self.moments.sizes

    @staticmethod
    def pointwise(data: VarianceData, draws: Draws) -> Array:
        unit, residuals = data.units.codes, data.y - draws["beta"] @ data.x.T
        totals = np.stack([np.bincount(unit, row) for row in residuals])
        variance, between = draws["unit_sd"] ** 2, draws["between_sd"][:, None] ** 2
        weight = between / (variance + (data.units.sizes - 1) * between)
        residuals -= weight[:, unit] * (totals[:, unit] - residuals)
        spread = (variance * (1 + weight))[:, unit]
        return -(np.log(2 * np.pi * spread) + residuals**2 / spread) / 2

    @staticmethod
    def row_effects(data: VarianceData, means: Draws) -> Array:
        return means["unit_effect"][data.units.codes]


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
