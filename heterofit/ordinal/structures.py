"""How the answers depend on the cluster and the item: one class for each structure.

A structure owns the names and the values of its terms, its count of parameters, and the list of
its tables and plots. Equations (1) to (6) are those of Preedalikit et al. (2023), for answer k to
item j from a subject in cluster r, with covariates x. Another link may take the logit's place.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from heterofit.errors import spelt_out
from heterofit.numerics.arrays import Array
from heterofit.ordinal.cutpoints import CutpointIndex
from heterofit.ordinal.links import Ladder, Link
from heterofit.ordinal.questions import Questions

Terms = dict[str, list[str]]
"""Names, block by block."""
Base = Callable[[Array, int], Array]
"""What effects are measured from along an axis: their mean, or the first."""
PAPER = "Preedalikit et al. (2023)"


@dataclass(frozen=True, eq=False)
class Structure(ABC):
    clusters: int
    questions: Questions
    layout: CutpointIndex
    link: Link
    own: list[str]
    """The covariates with an effect for each cluster."""
    shared: list[str]
    interaction: bool = False
    """Whether the items' effects differ by cluster."""
    item_clusters: int = 1
    shrinkage: float | None = None
    """Of free probabilities, in answers. None if the data are to choose it."""

    free: ClassVar[bool] = False
    groups_items: ClassVar[bool] = False

    @cached_property
    def items(self) -> pd.Index:
        return self.questions.items

    @property
    @abstractmethod
    def n_parameters(self) -> int:
        """Without those of the subjects' membership."""

    @abstractmethod
    def terms(self) -> Terms: ...

    @abstractmethod
    def values(self, named: Mapping[str, Array], base: Base) -> dict[str, Array]:
        """Of those terms, from the fields of ``MixtureParameters``."""

    @property
    def citation(self) -> str:
        return "Fernández et al. (2016)" if self.link.scored else PAPER

    @property
    def description(self) -> str:
        """For a paragraph of methods."""
        things = "cluster of items" if self.groups_items else "item"
        parts = ["cutpoints of its own"] if self.layout.by_item else []
        if self.has_profiles:
            parts.append("a level of its own in each cluster of respondents")
        elif self.effect_columns > 1 and not parts:
            parts.append("a level of its own")
        grouped = f"The items formed {self.item_clusters} clusters. " if self.groups_items else ""
        return (
            f"{grouped}Each {things} had {' and '.join(parts)}."
            if parts
            else "All items were taken to be answered alike."
        )

    @property
    def effect_columns(self) -> int:
        """How many items have effects of their own, or of their cluster's."""
        return len(self.items)

    @property
    def has_profiles(self) -> bool:
        """Whether a cluster can be high on some items and low on others."""
        return self.interaction and self.clusters > 1 and len(self.items) > 1

    @property
    def scored(self) -> bool:
        """Whether scores are estimated. With no effect to multiply, they would mean nothing."""
        items = self.effect_columns > len(self.layout.sizes)
        effects = self.clusters > 1 or items or bool(self.own + self.shared)
        return self.link.scored and effects and len(self.layout.inner) > 0

    @property
    def shrunk(self) -> bool:
        """Whether free probabilities are drawn towards ordinal ones."""
        return False

    @property
    def has_cutpoints(self) -> bool:
        return True

    @property
    def minor_blocks(self) -> list[str]:
        """The terms that the table of answers by cluster and item says more plainly."""
        blocks = ["cutpoints", "scores"] if self.layout.by_item else []
        return [*blocks, "items", "crossed"] if self.has_profiles else blocks

    def highlights(self, profiles: bool) -> list[str]:
        """The summary's tables, given whether there are profiles to show."""
        if not (profiles or self.layout.by_item):
            return ["answers", "by_item"] if self.effect_columns > 1 else ["answers"]
        scores = ["scores"] if self.scored and self.layout.by_item else []
        return ["clusters", "by_item", *scores]

    @property
    def tables(self) -> list[str]:
        """Beside those of every mixture."""
        return ["scores"] if self.scored else []

    def plots(self, profiles: bool) -> list[str]:
        heatmap = ["heatmap"] if profiles else []
        if self.layout.by_item:
            return [*heatmap, "answers"]
        return ["profiles", *heatmap, *(["scores"] if self.scored else [])]

    @property
    def _numbers(self) -> list[str]:
        return [f"[{r}]" for r in range(1, self.clusters + 1)]

    @property
    def _scales(self) -> list[str]:
        """What the terms of each scale begin with."""
        return [f"item[{item}]:" for item in self.items] if self.layout.by_item else [""]


class ItemEffects(Structure):
    """logit P(y ≤ k) = μ_k - α_r - β_j - x δ_r: equation (6), or without covariates (5).

    The interaction subtracts γ_rj too: equations (2) and (1).
    """

    @property
    def _columns(self) -> list[str]:
        """The names of the items' effects."""
        return [f"item[{item}]" for item in self.items] if self.effect_columns > 1 else []

    @property
    def n_parameters(self) -> int:
        layout, columns = self.layout, len(self._columns) or 1
        link = layout.cuts + (len(layout.inner) if self.scored else 0)
        levels = (self.clusters - 1) * (columns if self.interaction else 1)
        slopes = self.clusters * len(self.own) + len(self.shared)
        return link + levels + columns - len(layout.sizes) + slopes

    def terms(self) -> Terms:
        layout, answers, scales = self.layout, self.questions.answers, self._scales
        sides = list(zip(layout.owner, layout.lower, layout.upper, strict=True))
        if self.link.scored:
            cutpoints = [f"{scales[j]}intercept[{answers[j][b]}]" for j, _, b in sides]
        else:
            cutpoints = [
                f"{scales[j]}cutpoint[{answers[j][a]}|{answers[j][b]}]" for j, a, b in sides
            ]
        scored = [sides[k] for k in layout.inner] if self.scored else []
        clusters = [f"cluster{r}" for r in self._numbers] if self.clusters > 1 else []
        crossed = itertools.product(clusters, self._columns if self.interaction else [])
        return {
            "cutpoints": cutpoints,
            "scores": [f"{scales[j]}score[{answers[j][a]}]" for j, a, _ in scored],
            "clusters": clusters,
            "items": self._columns,
            "crossed": [f"{cluster}:{item}" for cluster, item in crossed],
            "own": [f"cluster{r}:{name}" for name in self.own for r in self._numbers],
            "shared": self.shared,
        }

    def values(self, named: Mapping[str, Array], base: Base) -> dict[str, Array]:
        origin, effects = self._split(named["effects"], base)
        cutpoints, slopes, own = named["cutpoints"], named["slopes"], len(self.own)
        ladder = Ladder(self.layout, cutpoints, named.get("steps", np.ones_like(cutpoints)))
        return {
            **self._ladder_values(ladder.lowered(origin[..., 0, :])),
            **effects,
            "own": slopes[..., :own].swapaxes(-1, -2),
            "shared": slopes[..., :1, own:],
        }

    def _split(self, effects: Array, base: Base) -> tuple[Array, dict[str, Array]]:
        """Into what the cutpoints absorb, and α, β and γ."""
        clusters, items = base(effects, -1), base(effects, -2)
        overall = base(clusters, -2)
        return overall, {
            "clusters": clusters - overall,
            "items": items - overall,
            "crossed": effects - items - clusters + overall,
        }

    def _ladder_values(self, ladder: Ladder) -> dict[str, Array]:
        """The stereotype model is reported as log P(k) / P(lowest) = intercept + score × level."""
        layout, cutpoints, steps = ladder
        if not self.link.scored:
            return {"cutpoints": cutpoints}
        intercepts, scores = (
            layout.climbed(part)[..., layout.owner, layout.upper] for part in (-cutpoints, steps)
        )
        return {"cutpoints": intercepts, "scores": scores[..., layout.inner - 1]}


class ItemsAlike(ItemEffects):
    """logit P(y ≤ k) = μ_k - α_r - x δ_r: equation (4), or without covariates (3)."""

    @property
    def effect_columns(self) -> int:
        return 1


class ItemCutpoints(ItemEffects):
    """logit P(y ≤ k) = μ_jk - α_r - x δ_r, and with the interaction γ_rj in place of α_r."""

    def terms(self) -> Terms:
        found: Terms = super().terms() | {"items": []}
        return found | {"clusters": []} if self.interaction else found

    def _split(self, effects: Array, base: Base) -> tuple[Array, dict[str, Array]]:
        items = base(effects, -2)
        return items, super()._split(effects, base)[1] | {"crossed": effects - items}


class ItemClusters(ItemEffects):
    """logit P(y ≤ k) = μ_k - α_r - β_c - x δ_r, for an item in cluster c (Matechou et al. 2016).

    The interaction subtracts γ_rc too.
    """

    groups_items = True

    @property
    def citation(self) -> str:
        return super().citation if self.link.scored else "Matechou et al. (2016)"

    @property
    def _columns(self) -> list[str]:
        return [f"item_cluster[{c}]" for c in range(1, self.item_clusters + 1)]

    @property
    def n_parameters(self) -> int:
        return super().n_parameters + self.item_clusters - 1

    def values(self, named: Mapping[str, Array], base: Base) -> dict[str, Array]:
        return super().values({**named, "effects": named["blocks"]}, base)

    @property
    def minor_blocks(self) -> list[str]:
        return []

    def highlights(self, profiles: bool) -> list[str]:
        return ["item_clusters", "clusters"] if self.clusters > 1 else ["item_clusters"]

    @property
    def tables(self) -> list[str]:
        return [*super().tables, "item_membership", "item_coclustering", "block_means"]

    def plots(self, profiles: bool) -> list[str]:
        return ["table", "together", *(["scores"] if self.scored else [])]


class FreeProbabilities(Structure):
    """P(y = k) = p_rjk: the latent class model (Goodman 1974).

    Each cluster's counts for an ordered item may be topped up with answers from ``ItemCutpoints``.
    """

    free = True

    @property
    def shrunk(self) -> bool:
        """With one cluster, or two answers, the probabilities are ordinal already."""
        longer = (self.layout.sizes > 2) & self.questions.ordered
        return self.shrinkage != 0 and self.clusters > 1 and bool(longer.any())

    @property
    def has_cutpoints(self) -> bool:
        return self.shrunk

    @property
    def description(self) -> str:
        shrunk = f", shrunk towards the proportional odds of {PAPER}" if self.shrunk else ""
        questions = self.questions
        said = [f"Each cluster had its own probability for each answer to each item{shrunk}."]
        if len(nominal := questions.names[questions.nominal]):
            whose = "all items" if questions.nominal.all() else spelt_out(nominal)
            said.append(f"The answers to {whose} were taken as unordered.")
        said += [
            f"{spelt_out(questions.names[list(group)])} were taken together as one item, so that "
            "they could depend on each other within a cluster."
            for group in questions.joint
        ]
        return " ".join(said)

    @property
    def citation(self) -> str:
        goodman = "latent class analysis, Goodman (1974)"
        return f"{goodman}, shrunk towards {PAPER}" if self.shrunk else goodman

    @property
    def n_parameters(self) -> int:
        """Shrunk probabilities count in full."""
        return self.clusters * self.layout.cuts

    def terms(self) -> Terms:
        scales, offered = self._scales, np.argwhere(self.layout.offered)
        answers = self.questions.item_answers
        cells = [f"{scales[j]}answer[{answers[j][k]}]" for j, k in offered]
        return {"answers": [f"cluster{r}:{cell}" for r in self._numbers for cell in cells]}

    def values(self, named: Mapping[str, Array], base: Base) -> dict[str, Array]:
        return {"answers": named["probabilities"][..., self.layout.offered]}

    @property
    def minor_blocks(self) -> list[str]:
        return ["answers"]
