"""What the graph of an ordinal mixture depends on, as the key under which it is compiled."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from heterofit.ordinal.cutpoints import CutpointIndex
from heterofit.ordinal.data import OrdinalData


class MixtureStructure(NamedTuple):
    clusters: int
    offered: tuple[tuple[bool, ...], ...]
    own: int
    shared: int
    items: int
    """How many items have effects; 1 if none has."""
    by_cluster: bool
    link: str
    membership: int
    free: bool
    shrunk: bool
    fixed_shrinkage: bool
    span: int
    """How many rows of covariates a subject has."""
    of_items: bool
    """Whether every subject has the same ones."""
    item_clusters: int
    scored: bool
    unordered: tuple[int, ...]
    """Those items."""
    covers: tuple[tuple[int, ...], ...]
    """For each joint answer with a gap, the cells that it may be."""
    dilution: tuple[float, ...]
    """By item: the most answers that one of its questions has, as a share of its own."""

    @classmethod
    def of(cls, data: OrdinalData) -> "MixtureStructure":
        offered = data.questions.offered
        sizes = (offered[list(group)].sum(axis=1).tolist() for group in data.questions.groups)
        return cls(
            data.clusters,
            tuple(map(tuple, data.layout.offered.tolist())),
            len(data.own_names),
            len(data.shared_names),
            data.structure.effect_columns,
            data.structure.has_profiles,
            data.link.name,
            len(data.membership_names) * data.predicts_membership,
            data.structure.free,
            data.structure.shrunk,
            data.structure.shrinkage is not None,
            data.x.shape[1],
            bool(data.varying and np.isfinite(data.x_of_items).all()),
            data.structure.item_clusters,
            data.structure.scored,
            tuple(np.flatnonzero(~data.questions.ordered).tolist()),
            tuple(tuple(np.flatnonzero(own).tolist()) for own in data.questions.cells[1]),
            tuple(max(own) / math.prod(own) for own in sizes),
        )

    @property
    def layout(self) -> CutpointIndex:
        return CutpointIndex(np.array(self.offered))

    @property
    def ordinal(self) -> bool:
        """Whether it has cutpoints and effects."""
        return self.shrunk or not self.free

    @property
    def tabular(self) -> bool:
        """Whether the likelihood is quickest from a table by cluster, item and answer."""
        return self.free or self.of_items or (self.items > 1 and not self.own + self.shared)

    @property
    def given(self) -> tuple[str, ...]:
        """The variables that are reported."""
        wanted = {
            "cutpoints": self.ordinal,
            "effects": self.ordinal,
            "shrinkage": self.shrunk and not self.fixed_shrinkage,
            "probabilities": self.free,
            "slopes": self.own + self.shared,
            "proportions": self.clusters > 1 and not self.membership,
            "membership": self.membership,
            "steps": self.scored,
            **dict.fromkeys(["blocks", "item_proportions", "assignment"], self.item_clusters > 1),
        }
        return tuple(name for name, there in wanted.items() if there)


def coordinates(data: OrdinalData) -> dict[str, Sequence[Hashable]]:
    """The labels along each axis of the draws."""
    ordinal = data.structure.has_cutpoints
    found: dict[str, Sequence[Hashable]] = {
        "cutpoint": range(1, 1 + data.layout.cuts * ordinal),
        "cluster": range(1, data.clusters + 1),
        "item": list(data.items) if data.structure.effect_columns > 1 else ["all"],
        "covariate": data.own_names + data.shared_names,
    }
    if data.structure.free:
        plain = not (data.scale.own or data.questions.joint)
        found["category"] = [*map(str, data.questions.answers[0] if plain else data.places)]
    if data.structure.groups_items:
        found["item_cluster"] = range(1, data.structure.item_clusters + 1)
    if data.predicts_membership:
        found["predictor"] = ["Intercept", *data.membership_names]
    return found
