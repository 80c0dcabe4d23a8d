"""The model as cells and one vector of free parameters, and the way back to the user's units."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from frequentist.ordinal.likelihood import VALUE, Cells, evaluate
from frequentist.ordinal.links import LINKS
from heterofit.numerics.arrays import Array, softmax
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import Parameters
from heterofit.ordinal.patterns import Patterns, Standardiser


@dataclass(frozen=True)
class Problem:
    """Cluster 1's intercept and log weight, and the first item's effect, are held at zero."""

    data: OrdinalData
    standardiser: Standardiser
    cells: Cells
    of_subject: Array

    @classmethod
    def of(
        cls, data: OrdinalData, answers: Array | None = None, x: Array | None = None
    ) -> "Problem":
        """For the model's own subjects, or for others."""
        standardiser = Standardiser.of(data.x, len(data.own_names))
        answers, x = data.y if answers is None else answers, data.x if x is None else x
        patterns = Patterns.of(data, answers, x)
        cells = Cells(
            LINKS[data.link.name].of(patterns),
            patterns.counts.shape[2] - 1,
            np.ascontiguousarray(np.insert(standardiser.apply(patterns.x), 0, 1.0, axis=1)),
            patterns.weights,
            _places(data, data.clusters),
        )
        return cls(data, standardiser, cells, patterns.of_subject)

    def with_clusters(self, clusters: int) -> "Problem":
        cells = self.cells._replace(places=_places(self.data, clusters))
        return dataclasses.replace(self, cells=cells)

    def simplified(self) -> "Problem":
        """The nested model in which all clusters share their slopes and their item effects."""
        places = _places(self.data, self.clusters, alike=True)
        return dataclasses.replace(self, cells=self.cells._replace(places=places))

    def sample(self, count: int, rng: np.random.Generator) -> "Problem":
        """Some of the patterns."""
        cells = self.cells
        kept = np.zeros(len(cells.weights), dtype=bool)
        kept[rng.choice(len(kept), count, replace=False)] = True
        link = cells.link.subset(kept, cells.weights[kept].sum() / cells.weights.sum())
        fewer = cells._replace(link=link, design=cells.design[kept], weights=cells.weights[kept])
        return dataclasses.replace(self, cells=fewer)

    @property
    def clusters(self) -> int:
        return len(self.cells.places)

    @property
    def blocks(self) -> tuple[slice, int, slice, slice]:
        """Where a cluster's row has its cutpoints, intercept, slopes and item effects."""
        cuts, columns = self.cells.cuts, self.cells.design.shape[1]
        return slice(cuts), cuts, slice(cuts + 1, cuts + columns), slice(cuts + columns, -1)

    def rows(self, vector: Array) -> Array:
        """Each cluster's own parameters."""
        return np.append(vector, 0.0)[self.cells.places]

    def vector(self, rows: Array) -> Array:
        """The free parameters for some rows, under any identification. Shared ones are averaged."""
        cuts, intercept, _, items = self.blocks
        rows = rows.copy()
        rows[:, intercept] += rows[:, items.start]
        rows[:, items] -= rows[:, [items.start]]
        rows[:, : cuts.stop + 1] -= rows[0, intercept]
        rows[:, -1] -= rows[0, -1]
        places = self.cells.places.ravel()
        return (np.bincount(places, rows.ravel()) / np.bincount(places))[:-1]

    def parameters(self, vector: Array) -> Parameters:
        rows, (cuts, intercept, slopes, items) = self.rows(vector), self.blocks
        plain = rows[:, slopes] @ self.standardiser.inverse.T
        level = rows[:, intercept] - plain @ self.standardiser.centre
        effects = rows[:, items] + level[:, None]
        return Parameters(rows[0, cuts], effects, plain, softmax(rows[:, -1]))

    def vector_of(self, parameters: Parameters) -> Array:
        rows = np.column_stack(
            [
                np.tile(parameters.cutpoints, (self.clusters, 1)),
                parameters.slopes @ self.standardiser.centre,
                parameters.slopes @ self.standardiser.root.T,
                parameters.effects,
                np.log(np.maximum(parameters.proportions, 1e-300)),
            ]
        )
        return self.vector(rows)

    def memberships(self, vector: Array) -> Array:
        return evaluate(self.cells, vector, VALUE).memberships[self.of_subject]


def _places(data: OrdinalData, clusters: int, alike: bool = False) -> Array:
    """Each cluster's parameters as places in the vector. Those held at zero share the last."""
    items, each = data.effect_columns, not alike
    by_cluster = [False] * (len(data.chosen) - 1) + [True] + [each] * len(data.own_names)
    by_cluster += [False] * len(data.shared_names)
    by_cluster += [each and data.item_effects.by_cluster] * items + [True]
    keys = clusters * np.arange(len(by_cluster)) + np.outer(np.arange(clusters), by_cluster)
    held = keys.max() + 1
    keys[0, len(data.chosen) - 1] = keys[0, -1] = keys[:, -1 - items] = held
    return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
