"""Values of an ordinal mixture's parameters, and the answers that they imply."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from heterofit.errors import check_choice
from heterofit.numerics.arrays import Array, draw_categories, freeze, softmax, sum_by
from heterofit.ordinal.cutpoints import CutpointIndex
from heterofit.ordinal.data import OrdinalData, Respondents
from heterofit.ordinal.links import Ladder

IDENTIFICATIONS = ("sum", "first")
_CLUSTER_AXIS = {
    "effects": -2,
    "slopes": -2,
    "proportions": -1,
    "membership": -2,
    "probabilities": -3,
    "blocks": -2,
}
_CELLS = 1_000_000


@dataclass(frozen=True)
class MixtureParameters:
    """Cluster r's level for item j is effects[r, j] + x @ slopes[r], in the user's units.

    Any leading axes run over draws. ``effects`` has one column if items are not told apart, and
    ``slopes`` repeats the shared covariates' effects in every row.
    """

    cutpoints: Array
    effects: Array
    slopes: Array
    proportions: Array
    """Averaged over the subjects, if covariates predict them."""
    membership: Array | None = None
    """By cluster, the intercept and slopes of its log odds."""
    probabilities: Array | None = None
    """Free ones, by cluster, item and chosen answer.

    The cutpoints and effects are then those that they are shrunk towards, or else empty.
    """
    shrinkage: Array | None = None
    steps: Array | None = None
    """Under the stereotype link, by cutpoint: the gap between the scores on either side."""
    blocks: Array | None = None
    """If the items are clustered, the effects by cluster and item cluster."""
    item_proportions: Array | None = None
    assignment: Array | None = None
    """Each item's cluster, from 0. Its column of ``effects`` is that cluster's of ``blocks``."""

    def __post_init__(self) -> None:
        freeze(self.__dict__)

    def __getitem__(self, draw: int | slice | Array) -> "MixtureParameters":
        return MixtureParameters.of({name: part[draw] for name, part in self.named().items()})

    @classmethod
    def of(cls, named: Mapping[str, Array]) -> "MixtureParameters":
        return cls(**{name: named[name] for name in cls.__dataclass_fields__ if name in named})

    def named(self) -> dict[str, Array]:
        """Under the names that draws have in ``idata`` and in saved fits."""
        return {name: part for name, part in vars(self).items() if part is not None}

    def reordered(self, order: Array) -> "MixtureParameters":
        """With cluster ``order[r]`` as cluster r."""
        parts = [(name, part) for name, part in self.named().items() if name in _CLUSTER_AXIS]
        return replace(self, **{k: part.take(order, _CLUSTER_AXIS[k]) for k, part in parts})

    def with_item_order(self, order: Array) -> "MixtureParameters":
        """With item cluster ``order[c]`` as item cluster c."""
        if self.blocks is None or self.item_proportions is None:
            return self
        return replace(
            self,
            blocks=self.blocks[..., order],
            item_proportions=self.item_proportions[..., order],
            assignment=np.argsort(order)[self.assignment],
        )

    def assigned(self, assignment: Array) -> "MixtureParameters":
        """With the items in other clusters."""
        assert self.blocks is not None
        return replace(self, effects=self.blocks[..., assignment], assignment=assignment)

    def ladder(self, layout: CutpointIndex) -> Ladder:
        steps = np.ones_like(self.cutpoints) if self.steps is None else self.steps
        return Ladder(layout, self.cutpoints, steps)

    def terms(self, data: OrdinalData, identification: str = "sum") -> Array:
        """The reported values, in the order of ``term_names``."""
        check_choice("identification", identification, IDENTIFICATIONS)

        def base(values: Array, axis: int) -> Array:
            by_sum = identification == "sum"
            return values.mean(axis, keepdims=True) if by_sum else values.take([0], axis)

        blocks = data.structure.values(self.named(), base) | {"proportions": self.proportions}
        if self.item_proportions is not None:
            blocks["item_proportions"] = self.item_proportions
        if self.membership is not None:
            blocks["membership"] = (self.membership - base(self.membership, -2)).swapaxes(-1, -2)
        lead = self.proportions.shape[:-1]
        flat = [blocks[k].reshape(*lead, len(names)) for k, names in data.terms.items() if names]
        return np.concatenate(flat, axis=-1)

    def priors(self, z: Array) -> Array:
        """By subject and cluster, its probability before any answer is known."""
        if self.membership is None:
            return np.tile(self.proportions, (len(z), 1))
        return softmax(self.membership[:, 0] + z @ self.membership[:, 1:].T)

    def answer_probabilities(self, data: OrdinalData) -> Array:
        """By cluster, item and answer, averaged over the subjects' covariates."""
        if self.probabilities is not None:
            return self.probabilities
        (rows, shares), found = _covariate_shares(data), np.zeros(())
        for start in range(0, len(rows), 2000):
            each = self.tables(data, rows[start : start + 2000])
            found = found + (each * shares[start : start + 2000, None, :, None]).sum(axis=0)
        return found

    def tables(self, data: OrdinalData, x: Array) -> Array:
        """The same for each row of covariates."""
        if self.probabilities is not None:
            return self.probabilities[None]
        at_most = data.link.at_most(self.ladder(data.layout), self.levels(x))
        return np.where(data.layout.offered, np.diff(at_most, prepend=0.0, append=1.0), 0.0)

    def each_table(self, data: OrdinalData) -> Array:
        """``answer_probabilities``, by draw."""
        if self.probabilities is not None:
            return self.probabilities
        return np.array([self[k].answer_probabilities(data) for k in range(len(self.effects))])

    def ranking(self, data: OrdinalData) -> Array:
        """The clusters from the highest mean expected answer over the sample to the lowest.

        If no answers have an order, from the largest.
        """
        if len(self.effects) == 1:
            return np.zeros(1, dtype=np.int64)
        if (nominal := data.questions.nominal).all():
            return np.argsort(-self.proportions, kind="stable")
        expected = data.questions.margins(self.answer_probabilities(data)) @ data.chosen
        return np.argsort(-expected[:, ~nominal].mean(axis=1), kind="stable")

    def item_ranking(self) -> Array:
        """The item clusters from the highest mean effect over the subjects to the lowest."""
        assert self.blocks is not None
        return np.argsort(-self.proportions @ self.blocks, kind="stable")

    def levels(self, x: Array) -> Array:
        """By row of covariates, cluster and item."""
        return (x @ self.slopes.T).swapaxes(1, 2) + self.effects

    def simulate(
        self, data: OrdinalData, who: Respondents, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """New answers from some subjects, with the same gaps, and each one's cluster."""
        clusters = draw_categories(self.priors(who.z), rng)
        if self.probabilities is not None:
            answers = draw_categories(self.probabilities[clusters], rng)
        else:
            level = self.effects[clusters] + (who.x * self.slopes[clusters, None]).sum(axis=2)
            ladder = self.ladder(data.layout)
            answers = data.link.draw(ladder, np.broadcast_to(level, who.y.shape), rng)
        return data.questions.with_gaps(answers, who.y), clusters

    def replicate(self, data: OrdinalData, rng: np.random.Generator) -> Array:
        """New answers from the fitted subjects."""
        return self.simulate(data, data.respondents, rng)[0]


def _covariate_shares(data: OrdinalData) -> tuple[Array, Array]:
    """Distinct rows of ``x``, and by item their shares of the weight of those who answered it."""
    if not data.varying:
        rows, shares = distinct_rows(data.x_rows, data.weights)
        return rows[:, None], shares[:, None]
    rows, row_of = np.unique(data.x, axis=0, return_inverse=True)
    totals = sum_by(row_of.ravel(), data.given * data.weights[:, None], len(rows))
    return rows, totals / totals.sum(axis=0)


def term_names(data: OrdinalData) -> list[str]:
    return [name for names in data.terms.values() for name in names]


def distinct_rows(matrix: Array, weights: Array) -> tuple[Array, Array]:
    """With each one's share of the weight."""
    if not matrix.shape[1]:
        return matrix[:1], np.ones(1)
    rows, row_of = np.unique(matrix, axis=0, return_inverse=True)
    return rows, np.bincount(row_of.ravel(), weights) / weights.sum()


def mean_proportions(membership: Array, rows: Array, shares: Array) -> Array:
    """The clusters' probabilities, averaged over rows of covariates. Leading axes are kept."""
    flat = membership.reshape(-1, *membership.shape[-2:])
    design = np.insert(rows, 0, 1.0, axis=1)
    pieces = np.array_split(flat, min(len(flat), 1 + len(flat) * len(rows) // _CELLS))
    means = [shares @ softmax(design @ piece.swapaxes(1, 2)) for piece in pieces]
    return np.concatenate(means).reshape(membership.shape[:-1])


def matching(reference: Array, memberships: Array) -> Array:
    """For each cluster of the reference, the cluster of other memberships that is most like it."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(reference.T @ memberships, maximize=True)[1]
