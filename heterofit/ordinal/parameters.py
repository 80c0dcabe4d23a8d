"""Values of an ordinal mixture's parameters, and the answers that they imply."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special

from heterofit.errors import check_choice
from heterofit.numerics.arrays import Array, draw_categories, freeze
from heterofit.ordinal.model import OrdinalMixture

IDENTIFICATIONS = ("sum", "first")


@dataclass(frozen=True)
class Parameters:
    """logit P(answer ≤ k) = cutpoints[k] - effects[r, j] - x @ slopes[r], in the user's units.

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
        return Parameters(*(part[draw] for part in vars(self).values()))

    def reordered(self, order: Array) -> "Parameters":
        """With cluster ``order[r]`` as cluster r."""
        effects, slopes = self.effects[..., order, :], self.slopes[..., order, :]
        return Parameters(self.cutpoints, effects, slopes, self.proportions[..., order])

    def terms(self, model: OrdinalMixture, identification: str = "sum") -> Array:
        """The reported values, in the order of ``term_names``."""
        check_choice("identification", identification, IDENTIFICATIONS)

        def base(values: Array, axis: int) -> Array:
            by_sum = identification == "sum"
            return values.mean(axis, keepdims=True) if by_sum else values.take([0], axis)

        clusters, items = base(self.effects, -1), base(self.effects, -2)
        overall, own = base(clusters, -2), len(model._own_names)
        several, by_item = model.clusters > 1, model._effect_columns > 1
        crossed = several and by_item and model.item_effects == "by_cluster"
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

    def answer_probabilities(self, x: Array) -> Array:
        """By cluster, item and answer, averaged over the rows of x."""
        rows, counts = np.unique(x, axis=0, return_counts=True)
        at_most = np.zeros((*self.effects.shape, len(self.cutpoints)))
        for start in range(0, len(rows), 2000):
            shift = (rows[start : start + 2000] @ self.slopes.T)[:, :, None] + self.effects
            each = special.expit(self.cutpoints - shift[..., None])
            at_most += np.tensordot(counts[start : start + 2000] / len(x), each, 1)
        return np.diff(at_most, prepend=0.0, append=1.0)

    def ranking(self, model: OrdinalMixture) -> Array:
        """The clusters from the highest mean expected answer over the sample to the lowest."""
        expected = (self.answer_probabilities(model._x) @ model._chosen).mean(axis=1)
        return np.argsort(-expected, kind="stable")

    def simulate(
        self, x: Array, given: Array, rng: np.random.Generator, clusters: Array | None = None
    ) -> tuple[Array, Array]:
        """Answers where ``given`` (subjects by items) is true, and each subject's cluster."""
        if clusters is None:
            clusters = draw_categories(np.tile(self.proportions, (len(x), 1)), rng)
        level = self.effects[clusters] + (x * self.slopes[clusters]).sum(axis=1)[:, None]
        answers = np.searchsorted(self.cutpoints, level + rng.logistic(size=given.shape))
        return np.where(given, answers, -1).astype(np.int8), clusters


def term_names(model: OrdinalMixture) -> list[str]:
    chosen = [model.levels[k] for k in model._chosen]
    clusters = [f"cluster[{r + 1}]" for r in range(model.clusters)]
    several = clusters if model.clusters > 1 else []
    items = [f"item[{item}]" for item in model._items] if model._effect_columns > 1 else []
    crossed = items if model.item_effects == "by_cluster" else []
    return [
        *(f"cutpoint[{below}|{above}]" for below, above in itertools.pairwise(chosen)),
        *several,
        *items,
        *(f"{cluster}:{item}" for cluster in several for item in crossed),
        *(f"{cluster}:{name}" for name in model._own_names for cluster in clusters),
        *model._shared_names,
        *(f"proportion[{r + 1}]" for r in range(len(several))),
    ]


def matching(reference: Array, memberships: Array) -> Array:
    """For each cluster of the reference, the cluster of other memberships that is most like it."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(reference.T @ memberships, maximize=True)[1]
