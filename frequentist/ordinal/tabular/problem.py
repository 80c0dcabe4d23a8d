"""The model as a tally and rows of parameters, and the way back to the user's units."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from frequentist.ordinal.em import Climb
from frequentist.ordinal.links import LINKS
from frequentist.ordinal.membership import Membership, log_priors
from frequentist.ordinal.records import RIDGE, Curvature
from frequentist.ordinal.tabular import em, information
from frequentist.ordinal.tabular.items import FLOOR, Pull
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData, Respondents
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.ordinal.patterns import Bundles, Patterns

PILOT = 20.0
"""The shrinkage under which maxima are sought, before the data choose it."""


@dataclass(frozen=True)
class TableProblem:
    """It has what searches and inference use of ``DirectProblem``. A *vector* is the rows."""

    data: OrdinalData
    membership: Membership
    tally: em.Tally
    of_subject: Array
    squares: Array
    clusters: int

    @classmethod
    def of(
        cls, data: OrdinalData, who: Respondents | None = None, penalised: bool = False
    ) -> "TableProblem":
        who, layout, membership = who or data.respondents, data.layout, Membership.of(data)
        patterns, starts = Patterns.of(data, who), np.r_[0, layout.sizes.cumsum()]
        example = np.empty(len(patterns.weights), dtype=np.int64)
        example[patterns.of_subject] = np.arange(len(who.y))
        places = layout.offered.cumsum().reshape(layout.offered.shape) - 1
        places = np.insert(places, places.shape[1], starts[-1], axis=1).astype(np.uint16)
        strength = (data.shrinkage or PILOT) * data.shrunk if data.free else math.inf
        padded = penalised and strength == 0
        extra = _overall(data) / data.clusters if padded else np.zeros(starts[-1])
        answers = np.ascontiguousarray(places[np.arange(len(places)), who.y[example]])
        tally = em.Tally(
            LINKS[data.link.name].of(Patterns.of(data, who.among(slice(1))), data),
            answers,
            Bundles.of(answers, starts[-1]),
            patterns.weights,
            membership.groups(patterns.z),
            Pull(starts, strength, RIDGE * (penalised or data.shrunk), RIDGE * penalised, extra),
        )
        return cls(data, membership, tally, patterns.of_subject, patterns.squares, data.clusters)

    def with_clusters(self, clusters: int) -> "TableProblem":
        return dataclasses.replace(self, clusters=clusters)

    def with_shrinkage(self, strength: float) -> "TableProblem":
        pull = self.tally.pull._replace(strength=strength)
        return dataclasses.replace(self, tally=self.tally._replace(pull=pull))

    def sample(self, kept: Array) -> "TableProblem":
        """Some of the patterns."""
        link, answers, _, weights, groups, pull = self.tally
        bundles = Bundles.of(answers[kept], pull.starts[-1])
        fewer = em.Tally(link, answers[kept], bundles, weights[kept], groups.subset(kept), pull)
        return dataclasses.replace(self, tally=fewer)

    @property
    def patterns(self) -> int:
        return len(self.tally.weights)

    @property
    def blocks(self) -> tuple[slice, slice, slice]:
        """Where a row has its probabilities, the cutpoints and its item effects."""
        size, cuts = self.tally.pull.starts[-1], self.data.layout.cuts
        return slice(size), slice(size, size + cuts), slice(size + cuts, 2 * size)

    def single(self) -> Array:
        """The one row that fits the answers without any clusters."""
        data, (cells, cuts, _) = self.data, self.blocks
        row = np.zeros((1, 2 * cells.stop + self.membership.width))
        row[0, cells] = _overall(data)
        row[0, cuts] = LINKS[data.link.name].of(Patterns.of(data), data).start()
        return row

    def rows(self, vector: Array) -> Array:
        return vector

    def vector(self, rows: Array) -> Array:
        return rows

    def parameters(self, rows: Array) -> MixtureParameters:
        data, (cells, cuts, effects), none = self.data, self.blocks, np.zeros((len(rows), 0))
        parts = self.membership.named(rows)
        if data.free:
            parts["probabilities"] = np.zeros((len(rows), *data.layout.offered.shape))
            parts["probabilities"][:, data.layout.offered] = rows[:, cells]
        if data.shrunk:
            parts["shrinkage"] = np.array(self.tally.pull.strength)
        elif data.free:
            return MixtureParameters(np.zeros(0), none, none, **parts)
        levels = rows[:, effects] * data.unit
        middle = levels.mean(axis=0)
        return MixtureParameters(
            rows[0, cuts] - middle[data.layout.owner], levels - middle, none, **parts
        )

    def vector_of(self, parameters: MixtureParameters) -> Array:
        data, (cells, cuts, effects) = self.data, self.blocks
        rows = np.zeros((self.clusters, effects.stop + self.membership.width))
        table = parameters.answer_probabilities(data)[:, data.layout.offered]
        rows[:, cells] = table.clip(FLOOR)
        rows[:, effects.stop :] = self.membership.ends(parameters)
        if parameters.cutpoints.size:
            rows[:, cuts], rows[:, effects] = parameters.cutpoints, parameters.effects / data.unit
        return rows

    def climb(self, rows: Array, max_iter: int, tolerance: float, far: bool = False) -> Climb:
        return em.climb(self.tally, rows, max_iter, tolerance)

    def loglik(self, rows: Array) -> float:
        return float(self.tally.weights @ self._expected(rows).densities)

    def memberships(self, rows: Array) -> Array:
        return self._expected(rows).memberships[self.of_subject]

    def log_densities(self, rows: Array) -> Array:
        return self._expected(rows).densities[self.of_subject]

    def curvature(self, rows: Array) -> Curvature:
        squares = self.squares if self.data.form.weights else None
        found = self.parameters(rows), self._expected(rows)
        return information.curvature(self.data, self.tally, *found, squares)

    def jacobian(self, rows: Array, identification: str) -> Array:
        return information.jacobian(self.data, self.membership, rows, identification)

    def effective_parameters(self, rows: Array) -> float:
        return information.effective_parameters(self.data, self.tally, self._expected(rows))

    def _expected(self, rows: Array) -> information.Expected:
        priors = log_priors(self.tally.groups, rows)
        counts = np.zeros((len(rows), self.blocks[0].stop + 1))
        shares = np.empty((self.patterns, len(rows)))
        densities = em.expect(self.tally, rows, priors, counts, shares)
        return information.Expected(densities, shares, counts[:, :-1], np.exp(priors))


def _overall(data: OrdinalData) -> Array:
    """The share of each answer to each item, laid out as in a row."""
    size = len(data.chosen) + 1
    counts = np.array([np.bincount(y + 1, data.weights, size)[1:] for y in data.y.T])
    counts = counts + 0.5 * data.layout.offered  # simulated answers may lack one
    return (counts / counts.sum(axis=1, keepdims=True))[data.layout.offered]
