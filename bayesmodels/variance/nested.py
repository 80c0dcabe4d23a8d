"""Effects at up to three levels, and an error SD that depends on the conditions z.

    y = xβ + v(unit) + v(cell) + v(inner cell) + ε,   SD(ε) = σ(unit) exp(zγ)

The effects are integrated out one level at a time, from the innermost. Arrays have a row for each
block or cell, and a column for each value of the variance, or each draw.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bayesmodels.draws import Draws, Point, Tensor, Tensors, pool
from bayesmodels.variance import scatter
from bayesmodels.variance.nesting import Nesting, NestingShape, Units, effect_sds, no_spread
from bayesmodels.variance.one_level import OneLevel
from heterofit.numerics.arrays import Array, sum_by
from heterofit.variance.data import VarianceData
from heterofit.variance.moments import Blocks, Replicates, rough_scale

_CELLS = 2_000_000
"""Blocks times draws at a time."""


class _Level(NamedTuple):
    """Some cells, seen from the level above."""

    mean: Tensor
    variance: Tensor
    """Of the mean, about the true value of the cell that holds it."""
    deviance: Tensor
    """Of all that lies within the cell."""


def _integrate(
    blocks: _Level,
    parents: Sequence[Tensor],
    effects: Sequence[Tensor],
    total: Callable[[int, Tensor], Tensor],
    log: Callable[[Tensor], Tensor],
) -> list[_Level]:
    """From blocks to units, in a graph or in NumPy. ``effects`` are SDs, outermost first."""
    levels = [blocks]
    for k, (parent, sd) in enumerate(zip(parents, effects[::-1], strict=True)):
        mean, variance, deviance = levels[-1]
        precision = total(k, 1 / variance)
        centre = total(k, mean / variance) / precision
        deviance = total(k, deviance + log(variance) + (mean - centre[parent]) ** 2 / variance)
        levels.append(_Level(centre, 1 / precision + sd**2, deviance + log(precision)))
    return levels


def _deviance(units: _Level, log: Callable[[Tensor], Tensor]) -> Tensor:
    return units.deviance + log(units.variance) + units.mean**2 / units.variance


def _in_numpy(blocks: Blocks, first: _Level, effects: Array) -> list[_Level]:
    starts = [np.flatnonzero(np.diff(parent, prepend=-1)) for parent in blocks.parents]

    def total(k: int, values: Array) -> Array:
        return np.add.reduceat(values, starts[k])

    return _integrate(first, blocks.parents, list(effects), total, np.log)


@dataclass(frozen=True)
class Nested:
    blocks: Blocks
    own_log_variances: Array
    tables: Point
    """Of the scatter, if it is not that of known, normal errors."""

    @classmethod
    def of(cls, data: VarianceData, residuals: Array) -> Self:
        factors = data.scale.factors(rough_scale(data))
        found = Replicates.of(data, data.levels[-1], residuals, factors)
        variances = np.nan_to_num(found.variances(data.units))
        if variances.sum() <= 1e-22 * residuals.var():
            raise no_spread()
        own = np.log(np.where(variances > 0, variances, variances.mean()))
        return cls(Blocks.of(data, residuals), own, scatter.tables(data))

    def on(self, data: VarianceData, residuals: Array) -> Self:
        return replace(self, blocks=Blocks.of(data, residuals), tables=scatter.tables(data))

    def inputs(self, mix: Array) -> Point:
        blocks = self.blocks
        products = blocks.scatter.reshape(len(blocks.sizes), -1)
        moments = {"means": blocks.means @ mix, "scatter": products, "basis": blocks.basis @ mix}
        return moments | _arrangement(blocks) | self.tables

    @staticmethod
    def units(terms: Tensors, layout: NestingShape, contrast: Tensor) -> Units:
        from bayesmodels.blueprints import product

        reduced = product(terms["basis"], contrast)
        within = product(terms["scatter"], (reduced[:, None] * reduced).ravel())
        return _units(terms, terms, layout, within, product(terms["means"], contrast))

    @staticmethod
    def units_of_rows(terms: Tensors, data: VarianceData, residuals: Tensor) -> Units:
        from bayesmodels.blueprints import pt
        from bayesmodels.blueprints import sum_by as total

        blocks, residuals = (
            Blocks.of(data, data.y),
            residuals + (data.working.y - data.y - data.set_aside),
        )
        ties = data.ties * ~data.integrated[blocks.of_row]
        mean = total(blocks.of_row, residuals) / blocks.sizes
        within = total(blocks.of_row, (residuals - mean[blocks.of_row]) ** 2 + ties)
        fixed = _arrangement(blocks) | scatter.tables(data)
        known = {name: pt.as_tensor(value) for name, value in fixed.items()}
        return _units(terms, known, NestingShape.of(data), within, mean)

    def _levels(
        self, draws: Draws, contrast: Array, log_variance: Array, exact: bool
    ) -> Iterator[list[_Level]]:
        """For one batch of the pooled draws after another. ``log_variance`` is by draw and unit."""
        blocks, size = self.blocks, max(1, _CELLS // len(self.blocks.sizes))
        size = max(1, size // 50) if self.tables and exact else size
        unit, sizes = blocks.ancestors[0], blocks.sizes[:, None]
        for start in range(0, len(contrast), size):
            some = {name: values[start : start + size] for name, values in draws.items()}
            own = contrast[start : start + size]
            logs = log_variance[start : start + size, unit].T + _log_factors(blocks, some)
            reduced = own @ blocks.basis.T
            products = (reduced[:, :, None] * reduced[:, None]).reshape(len(own), -1)
            within = blocks.scatter.reshape(len(unit), -1) @ products.T
            deviance = (sizes - 1) * logs + within * np.exp(-logs)
            deviance += np.log(sizes) + sizes * np.log(2 * np.pi)
            if self.tables and exact:
                sets = self.tables["set_block"]
                deviance[sets] += scatter.excess(self.tables, logs[sets], some.get("error_df"), np)
            of_means = blocks.mean_share[:, None] * np.exp(logs) + blocks.known[:, None]
            first = _Level(blocks.means @ own.T, of_means, deviance)
            yield _in_numpy(blocks, first, effect_sds(some).T)

    def deviances(self, draws: Draws, contrast: Array, log_variances: Array) -> Iterator[Array]:
        pooled, contrast = pool(draws), contrast.reshape(-1, contrast.shape[-1])
        shape = len(contrast), len(self.own_log_variances)
        by_value = []
        for value in log_variances.reshape(len(contrast), -1).T:
            batches = self._levels(pooled, contrast, np.broadcast_to(value[:, None], shape), True)
            by_value.append(np.hstack([_deviance(levels[-1], np.log) for levels in batches]))
        for each in zip(*by_value, strict=True):
            yield np.stack(each, axis=-1).reshape(log_variances.shape)

    def unit_means(self, draws: Draws, contrast: Array, log_variance: Array) -> tuple[Array, Array]:
        own, logs = (part.reshape(-1, part.shape[-1]) for part in (contrast, log_variance))
        tops = [levels[-1][:2] for levels in self._levels(pool(draws), own, logs, exact=False)]
        mean, variance = (
            np.hstack(part).T.reshape(log_variance.shape) for part in zip(*tops, strict=True)
        )
        return mean, variance

    @staticmethod
    def pointwise(data: VarianceData, draws: Draws) -> Array:
        rows = _rows(data, draws)
        found = (np.log(rows.weight / (2 * np.pi)) - rows.pull**2 / rows.weight) / 2
        if data.errors == "t" or data.side.any():
            own, exact = scatter.pointwise(data, rows.levels, draws.get("error_df"))
            found[own] = exact
        return found.T

    @staticmethod
    def row_effects(data: VarianceData, means: Draws) -> Array:
        return _rows(data, {name: value[None] for name, value in means.items()}).effects[:, 0]


def _log_factors(blocks: Blocks, draws: Draws) -> Array:
    """Of the variance, by block and draw."""
    return 2 * (blocks.offset[:, None] + (blocks.z @ draws["scale"].T if "scale" in draws else 0))


class _Rows(NamedTuple):
    """By row and draw."""

    pull: Array
    """V⁻¹ times the residuals."""
    weight: Array
    """The diagonal of V⁻¹."""
    effects: Array
    levels: scatter.Levels


def _rows(data: VarianceData, draws: Draws) -> _Rows:
    blocks = Blocks.of(data, data.y)
    row, sizes = blocks.of_row, blocks.sizes[:, None]
    residuals = data.working.y[:, None] - data.x @ draws["beta"].T
    mean = sum_by(row, residuals, len(sizes)) / sizes
    variance = draws["unit_sd"].T[blocks.ancestors[0]] ** 2 * np.exp(_log_factors(blocks, draws))
    first = _Level(mean, blocks.mean_share[:, None] * variance + blocks.known[:, None], 0 * mean)
    sds = effect_sds(draws).T
    *inner, above = _in_numpy(blocks, first, sds)
    weight, pull = 1 / above.variance, above.mean / above.variance
    for level, parent in zip(inner[::-1], blocks.parents[::-1], strict=True):
        precision = 1 / level.variance
        share = precision / sum_by(parent, precision, len(pull))[parent]
        gap = (level.mean - above.mean[parent]) * (share < 1)  # for an only child, exactly zero
        pull = precision * gap + share * pull[parent]
        weight, above = precision * (1 - share) + share**2 * weight[parent], level
    errors = variance / sizes if data.replicates_only else first.variance
    return _Rows(
        (residuals - mean[row]) / variance[row] + (pull / sizes)[row],
        ((1 - 1 / sizes) / variance + weight / sizes**2)[row],
        (mean - first.variance * pull)[row],
        scatter.Levels(residuals - mean[row], -pull / weight, 1 / weight - errors, variance),
    )


def _arrangement(blocks: Blocks) -> Point:
    arranged = {
        "sizes": blocks.sizes,
        "mean_share": blocks.mean_share,
        "mean_variance": blocks.known,
        "conditions": blocks.z,
        "offset": blocks.offset,
        "unit_of_block": blocks.ancestors[0],
    }
    for k, parent in enumerate(blocks.parents):
        arranged |= {f"parent_{k}": parent, f"zeros_{k}": np.zeros(parent[-1] + 1)}
    return arranged


def _units(
    terms: Tensors, known: Tensors, layout: NestingShape, within: Tensor, mean: Tensor
) -> Units:
    """From each block's scatter of residuals, and their mean."""
    from bayesmodels.blueprints import product, pt

    sizes, unit, log_factor = known["sizes"], known["unit_of_block"], 2 * known["offset"]
    if layout.conditions:
        log_factor += 2 * product(known["conditions"], terms["scale"])
    effects = [terms["between_sd"], *(terms["inner_sd"][k] for k in range(layout.levels - 1))]

    def by_unit(values: Tensor) -> Tensor:
        return pt.inc_subtensor(known[f"zeros_{layout.levels - 1}"][unit], values)[:, None]

    # The deviations from the blocks' means.
    df, squares = by_unit(sizes - 1), by_unit(within * pt.exp(-log_factor))
    constant = by_unit((sizes - 1) * log_factor + pt.log(sizes) + sizes * np.log(2 * np.pi))

    def density(log_variance: Tensor, variance_of_block: Tensor, own: bool) -> Tensor:
        errors = (known["mean_share"] * pt.exp(log_factor))[:, None] * variance_of_block
        if layout.censored:
            errors += known["mean_variance"][:, None]
        means = _means_in_graph(known, layout, mean[:, None], errors, effects)
        total = constant + df * log_variance + squares * pt.exp(-log_variance) + means
        if layout.t_errors or layout.censored:
            sets, tail = known["set_block"], terms["error_df"] if layout.t_errors else None
            logs = log_factor[sets][:, None] + (log_variance[unit[sets]] if own else log_variance)
            total = pt.inc_subtensor(total[unit[sets]], scatter.excess(known, logs, tail, pt))
        return -total / 2

    return Units(
        lambda logs: density(logs[:, None], pt.exp(logs)[unit][:, None], own=True)[:, 0],
        lambda shared: density(shared, pt.exp(shared), own=False),
    )


def _means_in_graph(
    known: Tensors, layout: NestingShape, mean: Tensor, errors: Tensor, effects: list[Tensor]
) -> Tensor:
    """The deviance of each unit's block means, whose errors have these variances."""
    from bayesmodels.blueprints import pt

    first = int(layout.whole_cells)  # a block that is a whole cell needs no step of its own
    if layout.whole_cells:
        *effects, sd = effects
        errors = sd**2 + (pt.zeros_like(mean) if layout.replicates_only else errors)
    parents = [known[f"parent_{k}"] for k in range(first, layout.levels)]

    def total(k: int, values: Tensor) -> Tensor:
        zeros = pt.zeros((known[f"zeros_{first + k}"].shape[0], values.shape[1]))
        return pt.inc_subtensor(zeros[parents[k]], values)

    return _deviance(
        _integrate(_Level(mean, errors, 0.0), parents, effects, total, pt.log)[-1], pt.log
    )


def nesting_for(layout: NestingShape) -> type[Nesting]:
    return OneLevel if layout.as_in_paper else Nested
