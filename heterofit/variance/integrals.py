"""The scatter of replicates whose errors are t, or some of which are censored.

A block's own level m is integrated out, which leaves a likelihood of its scatter alone:

    S(σ, ν) = ∫ Π f(rⱼ - m) Π F(limitⱼ - m) dm

The r are residuals from a first regression on whatever varies within blocks. The normal model gets
that regression and the blocks' means, and this takes the place of the rest. Without a limit the
weight on m is flat. With one it is the normal distribution of the material's levels, or else a
block that is all censored would have an infinite integral. Each engine has its own f and F for
these nodes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heterofit.model_data import Grouping
from heterofit.numerics.arrays import Array
from heterofit.variance.data import VarianceData
from heterofit.variance.levels import middles, pools, quadrature, typical

FEWEST_DF, MOST_DF = 3.0, 100.0
"""Of t errors. With fewer an SD says little, and with more they are as good as normal."""


@dataclass(frozen=True, eq=False)
class Integrals:
    """Those of the blocks that need one. Their rows stand together."""

    blocks: Array
    rows: Array
    owner: Array
    """Each row's place among the blocks."""
    residuals: Array
    """From the block's working mean, and the trend within it."""
    side: Array
    rounding: Array
    """The variance that keeps tied values from making the likelihood unbounded."""
    nodes: Array
    log_weights: Array
    log_levels: Array
    """The weight on the level at each node, over that on the working mean."""
    squares: Array
    """Of the working values, to start from."""
    usual_sd: Array
    own_sd: Array
    """Rough ones: that of the block's material, and its own."""

    @classmethod
    def of(cls, data: VarianceData) -> "Integrals":
        every, working = data.blocks, data.working
        chosen = data.integrated
        rows = np.flatnonzero(chosen[every.codes])
        rows = rows[np.argsort(every.codes[rows], kind="stable")]
        blocks, own = np.flatnonzero(chosen), every.among(rows)
        means = every.mean(working.y - working.trend)
        residuals = (data.y - working.trend - means[every.codes])[rows]
        sizes, (low, high) = own.sizes, middles(residuals, own)
        own_sd = 1.25 * own.total(np.abs(residuals - low[own.codes])) / np.maximum(sizes - 1, 1)
        materials = Grouping.numbered("", own.common(pools(data.materials, every).codes[rows]))
        usual = typical(own_sd, materials)[materials.codes]
        usual = np.where(usual > 0, usual, own.mean(data.steps[rows]) + 1e-9 * data.y.std())
        high, extent = np.where(sizes % 2, 0.0, high), 3 * own_sd * np.sqrt(sizes)
        censored, found = data.censored_blocks[blocks], working.completion
        if found is not None:
            variance, error = found.level_variance[blocks], found.error_variance[blocks]
            means, total = means[blocks], variance + error / sizes
            high = np.where(censored, -means * error / sizes / total, high)
            usual = np.where(censored, np.sqrt(error), usual)
            extent = extent + 8 * censored * np.sqrt(variance)
        units = Grouping.numbered("", own.common(data.units.codes[rows]))
        ratio = units.mean(np.where(censored, 1.0, own_sd / usual))[units.codes].clip(1e-4, 1)
        least, most = 0.7 * usual * ratio / np.sqrt(sizes), np.maximum(30 * usual, extent)
        nodes, logs = quadrature(low, high, least, most)
        levels = np.zeros_like(logs)
        if found is not None:
            far = (nodes + means[:, None]) ** 2 / variance[:, None]
            levels[censored] = ((np.log(total / variance) + means**2 / total)[:, None] - far)[
                censored
            ] / 2
        rounding = data.ties[rows]
        if data.errors == "t":
            rounding = data.steps[rows] ** 2 / 12 * (1 - 1 / sizes[own.codes])
        squares = own.total(data.set_aside[rows] ** 2 + data.ties[rows])
        of_rows = rows, own.codes, residuals, data.side[rows], rounding
        return cls(blocks, *of_rows, nodes, logs, levels, squares, usual, own_sd)

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.owner)

    @cached_property
    def limits(self) -> tuple[Array, Array, Array]:
        """The censored rows, once for each limit of a block: its place, how many, and the gaps.

        A gap is how far a node lies beyond the limit.
        """
        rows = np.flatnonzero(self.side)
        columns = np.column_stack([self.owner[rows], self.side[rows], self.residuals[rows]])
        distinct, counts = np.unique(columns, axis=0, return_counts=True)
        owner = distinct[:, 0].astype(np.int64)
        return owner, counts, distinct[:, 1:2] * (self.nodes[owner] - distinct[:, 2:])
