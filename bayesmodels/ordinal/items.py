"""Gibbs steps for the items' clusters, with the subjects' clusters summed out.

With κ for the item clusters' shares:

    P(item j is in cluster c | the rest) ∝ κ_c L(with j in c)
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesmodels.draws import Point
from bayesmodels.ordinal.densities import answer_logs, log_priors
from heterofit.numerics.arrays import Array, draw_categories, softmax
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.ordinal.patterns import Patterns

_FLOOR = -300.0


@dataclass(frozen=True, eq=False)
class Assigner:
    """The ``Gibbs`` steps of a model whose items are clustered."""

    data: OrdinalData
    patterns: Patterns
    rows: Array
    """The distinct rows of covariates."""
    entry: Array
    """By item and pattern, its row and answer as one number. The one past the last is a gap."""
    name: str = "assignment"

    @classmethod
    def of(cls, data: OrdinalData, patterns: Patterns) -> "Assigner":
        x, answers = patterns.x, len(data.chosen)
        flat = x.reshape(len(x) * patterns.span, -1)
        rows, row_of = np.unique(flat, axis=0, return_inverse=True)
        entry = row_of.reshape(x.shape[:2]) * answers + patterns.counts.argmax(axis=2)
        entry = np.where(patterns.counts.any(axis=2), entry, len(rows) * answers)
        return cls(data, patterns, rows[:, None], np.ascontiguousarray(entry.T))

    def sweep(
        self, point: Point, which: Array, weight: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        assignment, shares = point[self.name].copy(), point["item_proportions"]
        logs, priors = self._tables(point)
        ratios, doubts = np.exp(logs[:, :, None] - logs[:, None]), np.zeros(len(which))
        for entries, c in zip(self.entry, assignment, strict=True):
            priors = priors + logs[:, c].take(entries, axis=1)
        memberships = softmax(priors.T).T + np.exp(_FLOOR)
        for k, j in enumerate(which):
            moved = ratios[:, :, assignment[j]].take(self.entry[j], axis=2) * memberships[:, None]
            totals = moved.sum(axis=0)
            chances = softmax(np.log(shares) + weight * (np.log(totals) @ self.patterns.weights))
            chosen = draw_categories(chances, rng)
            if chosen != assignment[j]:
                memberships = moved[:, chosen] / totals[chosen] + np.exp(_FLOOR)
            assignment[j], doubts[k] = chosen, 1 - chances.max()
        return assignment, doubts

    def _tables(self, point: Point) -> tuple[Array, Array]:
        """Log probabilities by cluster, item cluster and entry; and log priors by cluster."""
        clusters = self.data.clusters
        absent = {"slopes": np.zeros((clusters, 0)), "proportions": np.ones(clusters)}
        draw = MixtureParameters.of({name: value[None] for name, value in (absent | point).items()})
        assert draw.blocks is not None
        logs = answer_logs(self.data, replace(draw, effects=draw.blocks), self.rows)[..., 0, :]
        logs = logs.transpose(3, 1, 0, 2).reshape(clusters, self.data.structure.item_clusters, -1)
        table = np.concatenate([logs.clip(_FLOOR), np.zeros((*logs.shape[:2], 1))], axis=2)
        return table, log_priors(draw, self.patterns.z)[0].T
