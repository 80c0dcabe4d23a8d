"""The model as cells and one vector of parameters: its starts, its curvature and its scores."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frequentist.ordinal.direct import em
from frequentist.ordinal.direct.likelihood import NEWTON, VALUE, Cells, by_pattern, evaluate
from frequentist.ordinal.estimate import RIDGE, Climb, Curvature
from frequentist.ordinal.links import LINKS
from frequentist.ordinal.links.ladders import Rungs
from frequentist.ordinal.membership import Membership
from frequentist.ordinal.search import Found, MixtureSearch
from heterofit.numerics import sandwich
from heterofit.numerics.arrays import Array, derivatives
from heterofit.ordinal.data import OrdinalData, Respondents
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.ordinal.patterns import Patterns, Standardiser

_EM_STEPS = 5
_MOST_STARTS = 240
_FEWEST_STARTS = 30
_SCORED_STARTS = 5
_WORK = 4e6
"""Starts times the cost of one evaluation, so that large models still finish in seconds."""


@dataclass(frozen=True)
class DirectProblem:
    """Cluster 1's intercept and membership, and the first item's effect, are held at zero.

    With cutpoints by item, so are all of cluster 1's item effects.
    """

    data: OrdinalData
    rungs: Rungs
    standardiser: Standardiser
    membership: Membership
    cells: Cells
    of_subject: Array
    penalised: bool
    stop: float | None = None
    """If given, a climb is by EM alone, until the relative change (13) is below it."""

    @classmethod
    def of(
        cls, data: OrdinalData, who: Respondents | None = None, penalised: bool = False
    ) -> "DirectProblem":
        """For the model's own subjects, or for others."""
        standardiser = Standardiser.of(data.x_rows, len(data.own_names))
        patterns, membership = Patterns.of(data, who), Membership.of(data)
        runs = patterns.x.reshape(len(patterns.x) * patterns.span, -1)
        cells = Cells(
            LINKS[data.link.name].of(patterns, data),
            Rungs(data).size,
            patterns.span,
            np.ascontiguousarray(np.insert(standardiser.apply(runs), 0, 1.0, axis=1)),
            patterns.weights,
            np.empty(0),
            membership.groups(patterns.z),
            np.empty((0, 0)),
        )
        parts = Rungs(data), standardiser, membership, cells
        unplaced = cls(data, *parts, patterns.of_subject, penalised)
        return unplaced.with_clusters(data.clusters)

    def with_clusters(self, clusters: int, alike: bool = False) -> "DirectProblem":
        places = _places(self.data, clusters, self.membership.width, alike)
        cells = self.cells._replace(places=places)
        if self.penalised:
            cells = cells._replace(penalty=self._penalty(places))
        return dataclasses.replace(self, cells=cells)

    def for_errors(self) -> "DirectProblem":
        rungs, link = self.rungs.for_errors(self.cells.link)
        return dataclasses.replace(self, rungs=rungs, cells=self.cells._replace(link=link))

    def simplified(self) -> "DirectProblem":
        """The nested model in which all clusters share their slopes and their item effects."""
        return self.with_clusters(self.clusters, alike=True)

    def sample(self, kept: Array) -> "DirectProblem":
        """Some of the patterns."""
        cells, runs = self.cells, kept.repeat(self.cells.span)
        fewer = cells._replace(
            link=cells.link.subset(runs, cells.weights[kept].sum() / cells.weights.sum()),
            design=cells.design[runs],
            weights=cells.weights[kept],
            groups=cells.groups.subset(kept),
        )
        return dataclasses.replace(self, cells=fewer)

    @property
    def patterns(self) -> int:
        return len(self.cells.weights)

    @property
    def clusters(self) -> int:
        return len(self.cells.places)

    @property
    def blocks(self) -> tuple[slice, int, slice, slice]:
        """Where a cluster's row has the link's parameters, intercept, slopes and item effects."""
        cuts, columns = self.cells.cuts, self.cells.design.shape[1]
        items = slice(cuts + columns, -self.membership.width)
        return slice(cuts), cuts, slice(cuts + 1, cuts + columns), items

    def rows(self, vector: Array) -> Array:
        """Each cluster's own parameters."""
        return np.append(vector, 0.0)[self.cells.places]

    def vector(self, rows: Array) -> Array:
        """The free parameters for some rows, under any identification. Shared ones are averaged."""
        cuts, intercept, _, items = self.blocks
        rows, lower = rows.copy(), np.zeros(1)
        if self.data.layout.by_item:
            lower = rows[0, items].copy()
            rows[:, items] -= lower
        rows[:, intercept] += rows[:, items.start]
        rows[:, items] -= rows[:, [items.start]]
        rows[:, cuts] = self.rungs.lowered(rows[0, cuts], lower + rows[0, intercept])
        rows[:, intercept] -= rows[0, intercept]
        rows[:, items.stop :] -= rows[0, items.stop :].copy()
        places = self.cells.places.ravel()
        return (np.bincount(places, rows.ravel()) / np.bincount(places))[:-1]

    def parameters(self, vector: Array) -> MixtureParameters:
        rows, (cuts, intercept, slopes, items) = self.rows(vector), self.blocks
        rows[:, intercept : items.stop] *= self.data.unit
        plain = rows[:, slopes] @ self.standardiser.inverse.T
        level = rows[:, intercept] - plain @ self.standardiser.centre
        named = self.rungs.named(rows[0, cuts]) | self.membership.named(rows)
        if not self.data.structure.scored:
            named.pop("steps", None)
        return MixtureParameters(effects=rows[:, items] + level[:, None], slopes=plain, **named)

    def vector_of(self, parameters: MixtureParameters) -> Array:
        slopes = parameters.slopes / self.data.unit
        rows = np.column_stack(
            [
                np.tile(self.rungs.values(parameters), (self.clusters, 1)),
                slopes @ self.standardiser.centre,
                slopes @ self.standardiser.root.T,
                parameters.effects / self.data.unit,
                self.membership.ends(parameters),
            ]
        )
        return self.vector(rows)

    def climb(self, vector: Array, max_iter: int, tolerance: float, far: bool = False) -> Climb:
        """A start that is ``far`` from any maximum takes some steps of EM first."""
        start = self.rungs.loosened(vector, far)
        if self.stop is not None:
            return em.em(self.cells, start, max_iter, self.stop)
        return em.climb(self.cells, start, _EM_STEPS * far, max_iter, tolerance)

    def loglik(self, vector: Array) -> float:
        return evaluate(self.cells._replace(penalty=np.empty((0, 0))), vector, VALUE).value

    def memberships(self, vector: Array) -> Array:
        return evaluate(self.cells, vector, VALUE).memberships[self.of_subject]

    def log_densities(self, vector: Array) -> Array:
        return by_pattern(self.cells, vector, np.arange(self.patterns), np.empty((0, 0)))[
            self.of_subject
        ]

    def scores(self, vector: Array) -> Iterator[Array]:
        """By subject."""

        def of_patterns(chosen: Array) -> Array:
            found = np.empty((len(chosen), len(vector)))
            by_pattern(self.cells, vector, chosen, found)
            return found

        return sandwich.from_patterns(of_patterns, self.of_subject, len(vector))

    def curvature(self, vector: Array) -> Curvature:
        information = evaluate(self.cells, vector, NEWTON).information
        return Curvature(information, self.cells.penalty if self.penalised else np.zeros(()))

    def jacobian(self, vector: Array, identification: str) -> Array:
        """Of the reported terms."""
        return derivatives(lambda v: self.parameters(v).terms(self.data, identification), vector)

    def _penalty(self, places: Array) -> Array:
        """On differences between clusters and between items, and on the standardised slopes."""
        size, (_, intercept, slopes, items) = places.max(), self.blocks
        rows = np.eye(size + 1, size)[places]
        effects, joining = rows[:, items] + rows[:, [intercept]], rows[:, items.stop : -1]
        apart, by_item = effects - effects.mean(axis=0), effects.mean(axis=0)
        parts = [
            apart if self.data.structure.interaction else apart[:, 0],
            (by_item - by_item.mean(axis=0)) * (not self.data.layout.by_item),
            np.eye(size)[np.unique(places[:, slopes])],
            joining - joining.mean(axis=0),
        ]
        stacked = np.vstack([part.reshape(-1, size) for part in parts])
        return RIDGE * stacked.T @ stacked


def _places(data: OrdinalData, clusters: int, joining: int, alike: bool) -> Array:
    """Each cluster's parameters as places in the vector. Those held at zero share the last."""
    items, cuts, each = data.structure.effect_columns, Rungs(data).size, not alike
    by_cluster = [False] * cuts + [True] + [each] * len(data.own_names)
    by_cluster += [False] * len(data.shared_names)
    by_cluster += [each and data.structure.interaction] * items + [True] * joining
    keys = clusters * np.arange(len(by_cluster)) + np.outer(np.arange(clusters), by_cluster)
    held, first_item = keys.max() + 1, -joining - items
    if data.layout.by_item:
        keys[np.isin(keys, keys[0, first_item:])] = held
    keys[0, cuts] = keys[0, -joining:] = keys[:, first_item] = held
    return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)


class DirectSearch(MixtureSearch[DirectProblem, Array]):
    def thorough(self) -> Found:
        """Random starts, starts from nested models, and then changes to the best so far."""
        problem, cells = self.problem, self.problem.cells
        if problem.clusters == 1:  # without scores it is concave, so there is one maximum
            return self.plain(_SCORED_STARTS * problem.data.structure.scored, [self.single])
        cost = (
            problem.clusters * cells.link.terms + len(cells.weights) * cells.places.max() ** 2 / 40
        )
        effort = int(np.clip(_WORK / cost, _FEWEST_STARTS, _MOST_STARTS))
        rows = self.single
        for clusters in range(2, problem.clusters):
            smaller = problem.with_clusters(clusters)
            starts = self.splits(rows) + [self._random(smaller) for _ in range(effort // 12)]
            rows = smaller.rows(self._climbs(smaller, starts)[0].vector)
        starts = [*self.splits(rows), *(self._random(problem) for _ in range(effort // 2))]
        simpler = problem.simplified()
        if simpler.cells.places.max() < cells.places.max():
            nested = self._climbs(simpler, [self._random(simpler) for _ in range(effort // 12)])
            starts.append(simpler.rows(nested[0].vector))
        return self._finish(self._changing(self._climbs(problem, starts), effort // 8))

    def _finish(self, climbs: list[Climb]) -> Found:
        """EM that has met its stopping rule on all the data goes no further."""
        if self.whole.stop is not None and self.problem is self.whole:
            return Found(climbs[0], climbs)
        return super()._finish(climbs)

    @cached_property
    def single(self) -> Array:
        """The row of a single cluster."""
        single = self.problem.with_clusters(1)
        rows = np.zeros(single.cells.places.shape)
        rows[:, single.blocks[0]] = single.cells.link.start()
        return single.rows(self._climbs(single, [rows])[0].vector)

    def splits(self, rows: Array) -> list[Array]:
        starts = []
        for r, size in [(0, 0.0), *((r, 0.5) for r in range(len(rows)) for _ in range(2))]:
            noise = size * self._noise(rows.shape[1])
            grown = np.vstack([rows, rows[r] - noise])
            grown[r] += noise
            grown[[r, -1], -1] -= np.log(2)
            starts.append(grown)
        return starts

    def _noise(self, width: int) -> Array:
        _, intercept, slopes, items = self.problem.blocks
        noise, rng = np.zeros(width), self.rng
        own = slice(slopes.start, slopes.start + len(self.problem.data.own_names))
        noise[intercept] = rng.normal()
        noise[own] = rng.normal(0, rng.choice([0.2, 0.6, 1.2]), own.stop - own.start)
        if self.problem.data.structure.interaction:
            noise[items] = rng.normal(0, 0.4, len(noise[items]))
        return noise

    def _random(self, problem: DirectProblem) -> Array:
        """Clusters scattered about the one-cluster fit, whose scale they stretch."""
        spread = self.rng.uniform(0.5, 3.0)
        width = self.single.shape[1]
        rows = spread * np.array([self._noise(width) for _ in range(problem.clusters)])
        rows[:, -1] = np.log(self.rng.dirichlet(np.full(problem.clusters, 3.0)))
        rows += self.single * np.sqrt(1 + spread**2 / 4)
        rows[:, problem.blocks[0]] = problem.rungs.shaken(rows[0, problem.blocks[0]], self.rng)
        return rows

    def _changed(self, found: Climb) -> Array:
        """Send one cluster somewhere new, or let two exchange a slope."""
        rows, rng = self.problem.rows(found.vector), self.rng
        first, second = rng.choice(len(rows), 2, replace=False)
        own = len(self.problem.data.own_names)
        if own and rng.random() < 0.4:
            # Crossing lines can be joined up in either way, so trade the ends on one side.
            column, (_, intercept, slopes, _) = rng.integers(own), self.problem.blocks
            pivot, slope = rng.normal(), slopes.start + column
            trade = rows[second, slope] - rows[first, slope] + rng.normal(0, 1)
            rows[[first, second], slope] += [trade, -trade]
            rows[[first, second], intercept] -= pivot * np.array([trade, -trade])
        else:
            rows[first] = rows[second] + rng.uniform(0.5, 3.0) * self._noise(rows.shape[1])
            rows[first, -1] = rows[:, -1].max() - rng.uniform(0.5, 3.0)
        return rows
