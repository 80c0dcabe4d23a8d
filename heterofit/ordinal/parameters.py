"""Values of an ordinal mixture's parameters, and the answers that they imply."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from heterofit.errors import check_choice
from heterofit.numerics.arrays import Array, draw_categories, freeze
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.link import Link

IDENTIFICATIONS = ("sum", "first")


@dataclass(frozen=True)
class Parameters:
    """Cluster r's level for item j is effects[r, j] + x @ slopes[r], in the user's units.

    Any leading axes run over draws. ``effects`` has one column if items are not told apart, and
    ``slopes`` repeats the shared covariates' effects in every row.
    """

    cutpoints: Array
    effects: Array
    slopes: Array
    proportions: Array

    def __post_init__(self) -> None:
        freeze(self.__dict__)

    def __getitem__(self, draw: int | slice | Array) -> "Parameters":
        return Parameters.of({name: part[draw] for name, part in self.named().items()})

    @classmethod
    def of(cls, named: Mapping[str, Array]) -> "Parameters":
        return cls(named["cutpoints"], named["effects"], named["slopes"], named["proportions"])

    def named(self) -> dict[str, Array]:
        """Under the names that draws have in ``idata`` and in saved fits."""
        return {
            "cutpoints": self.cutpoints,
            "effects": self.effects,
            "slopes": self.slopes,
            "proportions": self.proportions,
        }

    def reordered(self, order: Array) -> "Parameters":
        """With cluster ``order[r]`` as cluster r."""
        effects, slopes = self.effects[..., order, :], self.slopes[..., order, :]
        return Parameters(self.cutpoints, effects, slopes, self.proportions[..., order])

    def terms(self, data: OrdinalData, identification: str = "sum") -> Array:
        """The reported values, in the order of ``term_names``."""
        check_choice("identification", identification, IDENTIFICATIONS)

        def base(values: Array, axis: int) -> Array:
            by_sum = identification == "sum"
            return values.mean(axis, keepdims=True) if by_sum else values.take([0], axis)

        clusters, items = base(self.effects, -1), base(self.effects, -2)
        overall, own = base(clusters, -2), len(data.own_names)
        several, by_item = data.clusters > 1, data.effect_columns > 1
        crossed = several and by_item and data.item_effects.by_cluster
        blocks = [
            (self.cutpoints[..., None] - overall, True),
            (clusters - overall, several),
            (items - overall, by_item),
            (self.effects - clusters - items + overall, crossed),
            (self.slopes[..., :own].swapaxes(-1, -2), True),
            (self.slopes[..., :1, own:], True),
            (self.proportions[..., None], several),
        ]
        lead = self.cutpoints.shape[:-1]
        flat = [b.reshape(*lead, b.shape[-2] * b.shape[-1]) for b, reported in blocks if reported]
        return np.concatenate(flat, axis=-1)

    def answer_probabilities(self, data: OrdinalData) -> Array:
        """By cluster, item and answer, averaged over the subjects' covariates."""
        rows, counts = np.unique(data.x, axis=0, return_counts=True)
        at_most = np.zeros((*self.effects.shape, len(self.cutpoints)))
        for start in range(0, len(rows), 2000):
            shift = (rows[start : start + 2000] @ self.slopes.T)[:, :, None] + self.effects
            each = data.link.at_most(self.cutpoints, shift)
            at_most += np.tensordot(counts[start : start + 2000] / len(data.x), each, 1)
        return np.diff(at_most, prepend=0.0, append=1.0)

    def ranking(self, data: OrdinalData) -> Array:
        """The clusters from the highest mean expected answer over the sample to the lowest."""
        expected = (self.answer_probabilities(data) @ data.chosen).mean(axis=1)
        return np.argsort(-expected, kind="stable")

    def simulate(
        self, link: Link, x: Array, given: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Answers where ``given`` (subjects by items) is true, and each subject's cluster."""
        clusters = draw_categories(np.tile(self.proportions, (len(x), 1)), rng)
        level = self.effects[clusters] + (x * self.slopes[clusters]).sum(axis=1)[:, None]
        answers = link.draw(self.cutpoints, np.broadcast_to(level, given.shape), rng)
        return np.where(given, answers, -1).astype(np.int8), clusters

    def replicate(self, data: OrdinalData, rng: np.random.Generator) -> Array:
        """New answers from the fitted subjects, with the same gaps."""
        return self.simulate(data.link, data.x, data.given, rng)[0]


def term_names(data: OrdinalData) -> list[str]:
    chosen = [data.levels[k] for k in data.chosen]
    clusters = [f"cluster[{r + 1}]" for r in range(data.clusters)]
    several = clusters if data.clusters > 1 else []
    items = [f"item[{item}]" for item in data.items] if data.effect_columns > 1 else []
    crossed = items if data.item_effects.by_cluster else []
    return [
        *(f"cutpoint[{below}|{above}]" for below, above in itertools.pairwise(chosen)),
        *several,
        *items,
        *(f"{cluster}:{item}" for cluster in several for item in crossed),
        *(f"{cluster}:{name}" for name in data.own_names for cluster in clusters),
        *data.shared_names,
        *(f"proportion[{r + 1}]" for r in range(len(several))),
    ]


def matching(reference: Array, memberships: Array) -> Array:
    """For each cluster of the reference, the cluster of other memberships that is most like it."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(reference.T @ memberships, maximize=True)[1]
