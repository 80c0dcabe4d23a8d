"""Partitions, effects and predictions from a posterior of variance clusters."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from bayesmodels.draws import Draws
from bayesmodels.inference import Axes, Cases, Holdouts, Quantities, Sampled
from bayesmodels.regression import Regression
from bayesmodels.setups import Setup
from bayesmodels.variance import cases
from bayesmodels.variance.nested import nesting_for
from bayesmodels.variance.nesting import Nesting, NestingShape, inner_coords, parameters
from bayesmodels.variance.priors import VarianceSample, prior_counts
from heterofit.deriving import Scatter
from heterofit.errors import ArgumentError
from heterofit.formula.units import Units, measurements
from heterofit.numerics.arrays import Array, freeze
from heterofit.numerics.partitions import coclustering, order_groups
from heterofit.reporting.text import draws_table
from heterofit.variance.data import VarianceData, VarianceParameters
from heterofit.variance.inference import VarianceInference
from heterofit.variance.precision import ModelPrecision
from heterofit.variance.standing import VarianceDraws

_DRAWS = 1000
_CANDIDATES = 100
FILLED = 0.1
"""The mixture's values count as filled when every one is in use in more of the draws than this."""


def partitions(tau: Array, threshold: float) -> Array:
    """Along the last axis, split the sorted τ wherever neighbours are over ``threshold`` apart."""
    order = np.argsort(-tau, axis=-1)
    gaps = -np.diff(np.take_along_axis(tau, order, axis=-1), axis=-1) > threshold
    labels = np.zeros(tau.shape, dtype=np.int64)
    np.put_along_axis(labels, order[..., 1:], gaps.cumsum(axis=-1), axis=-1)
    return labels


def expected_vi(candidate: Array, draws: Array) -> float:
    """The mean variation of information between a partition and the draws (rows), in nats."""
    count, n = draws.shape
    sizes = np.arange(n + 1)
    n_log_n = sizes * np.log(np.maximum(sizes, 1))
    own = np.arange(count)[:, None] * (draws.max() + 1) + draws
    cells = (own * (candidate.max() + 1) + candidate).ravel()
    few = cells.max() < 10 * cells.size  # counting is quicker than sorting, if the table fits
    joint = np.bincount(cells) if few else np.unique(cells, return_counts=True)[1]
    total = n_log_n[np.bincount(own.ravel())].sum() - 2 * n_log_n[joint].sum()
    return float(total / count + n_log_n[np.bincount(candidate)].sum()) / n


def probable_counts(draws: Array) -> Array:
    """The numbers of groups that a summary may have without contradicting the draws."""
    chances = np.bincount(draws.max(axis=1) + 1) / len(draws)
    return np.array([1]) if chances[1] > 0.5 else np.flatnonzero(chances >= chances.max() / 4)


def point_partition(draws: Array, together: Array, allowed: Array | None = None) -> Array:
    """The lowest expected VI among the commonest draws and cuts of the co-clustering tree.

    Single units are then moved for as long as that lowers it. ``allowed`` limits the number of
    groups.
    """

    def admitted(partition: Array) -> bool:
        return allowed is None or len(np.unique(partition)) in allowed

    distinct, counts = np.unique(draws, axis=0, return_counts=True)
    commonest = filter(admitted, distinct[np.argsort(-counts, kind="stable")])
    tree = linkage(squareform(np.maximum(1 - together, 0), checks=False), "average")
    cuts = (fcluster(tree, count, "maxclust") - 1 for count in range(1, min(len(together), 30) + 1))
    candidates = [*islice(commonest, _CANDIDATES), *filter(admitted, cuts)]
    draws = draws[:: -(-len(draws) // _DRAWS)]
    best = min(candidates, key=lambda candidate: expected_vi(candidate, draws))
    return moved if admitted(moved := _move_units(best.copy(), draws)) else best


def _move_units(best: Array, draws: Array) -> Array:
    n, each = len(best), np.arange(len(draws))
    sizes = np.arange(n + 2)
    growth = np.diff(sizes * np.log(np.maximum(sizes, 1)))
    members = np.bincount(best, minlength=best.max() + 2)  # the spare group lets a unit go alone
    joint = np.zeros((len(draws), draws.max() + 1, len(members)), dtype=np.int64)
    np.add.at(joint, (each[:, None], draws, best), 1)
    moved = True
    while moved:
        moved = False
        for i, own in enumerate(best):
            members[own] -= 1
            joint[each, draws[:, i], own] -= 1
            cost = growth[members] - 2 * growth[joint[each, draws[:, i]]].mean(axis=0)
            if cost.min() < cost[own] - 1e-9:
                best[i], moved = cost.argmin(), True
            members[best[i]] += 1
            joint[each, draws[:, i], best[i]] += 1
    return best


@dataclass(frozen=True, eq=False)
class SampledVariances(Sampled, VarianceInference):
    data: VarianceData
    sample: VarianceSample

    @cached_property
    def partitions(self) -> Array:
        """By pooled draw."""
        return partitions(self.pooled["tau"], self.sample.settings["threshold"] or 0.0)

    @cached_property
    def _together(self) -> Array:
        return coclustering(self.partitions)

    @cached_property
    def partition(self) -> Array:
        allowed = probable_counts(self.partitions) if self.sample.counts_bind else None
        best = point_partition(self.partitions, self._together, allowed)
        return freeze(order_groups(best, self.pooled["unit_sd"].mean(axis=0)))

    @cached_property
    def _means(self) -> Draws:
        return {name: draws.mean(axis=0) for name, draws in self.pooled.items()}

    @property
    def parameters(self) -> VarianceParameters:
        return parameters(self._means)

    @property
    def _nesting(self) -> type[Nesting]:
        return nesting_for(NestingShape.of(self.data))

    def least_sd(self) -> Array:
        """A mean would count the chance that a unit belongs to a worse group."""
        return np.quantile(self.pooled["unit_sd"], 0.1, axis=0)

    def row_effects(self) -> Array:
        return self._nesting.row_effects(self.data, self._means)

    @property
    def filled(self) -> bool:
        values = self.sample.settings["values"] or np.inf
        full = (self.pooled["n_groups"] >= values).mean()
        return bool(values < len(self.data.units) and full > FILLED)

    def shares_together(self) -> pd.DataFrame:
        return pd.DataFrame(self._together, self.data.units.ids, self.data.units.ids, copy=True)

    def group_counts(self) -> pd.Series:
        counts = pd.Series(self.pooled["n_groups"], name="groups")
        return counts.value_counts(normalize=True).sort_index().rename("probability")

    @property
    def differ_unnamed(self) -> bool:
        """Whether the labels make one group, though the units are probably not all alike."""
        return not self.partition.any() and self.group_counts().get(1, 0.0) < 0.5

    def prior_group_counts(self) -> pd.Series | None:
        """Known only for the mixture, unless it was changed in PyMC."""
        values = self.sample.settings["values"]
        if values is None or self.sample.own is not None:
            return None
        each = self.sample.priors["weights"]["concentration"]
        chances = prior_counts(each, values, len(self.data.units))
        return pd.Series(chances, pd.RangeIndex(1, len(chances) + 1, name="groups"), name="prior")

    def unit_effects(self, level: float = 0.95) -> pd.DataFrame:
        return draws_table(self.data.units.ids, self.pooled["unit_effect"], level)

    def terms(self) -> Quantities:
        return Quantities(self.data.terms, np.dstack(parameters(self.sample.draws)))

    def scatter_of(self, pooled: Draws) -> Scatter:
        def row_effects(k: int) -> Array:
            return self._nesting.row_effects(self.data, {name: v[k] for name, v in pooled.items()})

        groups = partitions(pooled["tau"], self.sample.settings["threshold"] or 0.0)
        effects = pooled["unit_effect"].__getitem__
        return VarianceDraws(self.data, parameters(pooled), groups, effects, row_effects).scatter()

    def precision(self, by: str | None, level: float) -> pd.DataFrame:
        return ModelPrecision.of(self.data, by).intervals(parameters(self.pooled), level)

    def monitored(self) -> list[Quantities]:
        draws = self.sample.draws
        scalars = [name for name in ("n_groups", "lam") if name in draws]
        names = [f"unit_effect[{unit}]" for unit in self.data.units.ids] + scalars
        others = np.dstack([draws[name] for name in ("unit_effect", *scalars)])
        return [self.terms(), Quantities(names, others)]

    def conclusions(self) -> Quantities:
        """The degrees of freedom are seldom settled, and matter only through the SDs."""
        names, draws = self.terms()
        kept = [k for k, name in enumerate(names) if name not in self.data.tail_terms]
        draws = np.dstack([draws[..., kept], self.sample.draws["n_groups"]])
        return Quantities([*(names[k] for k in kept), "n_groups"], draws)

    def axes(self) -> Axes:
        dims = dict.fromkeys(("unit_sd", "tau", "unit_effect"), "unit")
        dims |= {"beta": "term", "inner_sd": "inner_level", "scale": "condition"}
        return Axes(
            {name: (dim,) for name, dim in dims.items()},
            {
                "term": self.data.design.names,
                "unit": self.data.units.ids,
                **inner_coords(self.data),
            },
        )

    def cases(self) -> Cases:
        return cases.of(self.data)

    def strata(self) -> Array:
        return self.data.units.codes

    def groups(self) -> Holdouts:
        data, units = self.data, self.data.units
        if self.sample.own is not None:
            raise ArgumentError(
                f"A new {data.noun}'s variance has the prior of your PyMC model, which is not kept."
            )
        regression = Regression.of(data.x, data.working.y, data.whitening, data.design.names)
        nesting = self._nesting.of(data, regression.residuals)
        slopes = measurements(Units.of(data.response, data.rows), data.y)[1]
        jacobian = units.total(slopes * (data.side == 0))

        def log_likelihood(pooled: Draws) -> Array:
            from bayesmodels.variance.new_units import log_densities

            contrast, groups = regression.contrast(pooled["beta"]), partitions(pooled["tau"], 0.0)
            return log_densities(self.sample, nesting, pooled, contrast, groups) + jacobian

        cost = 400 * len(units) + 20 * len(data.levels[-1])
        return Holdouts.of_groups(units, data.noun, log_likelihood, cost)

    def setup(self) -> Setup:
        from bayesmodels.variance.setup import VarianceSetup

        asked = self.sample.settings
        return VarianceSetup.of(
            self.data,
            priors=self.sample.priors,
            fusion=asked["fusion"],
            lam=asked["lam"],
            values=asked["values"],
        )
