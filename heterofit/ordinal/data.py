"""The data record of an ordinal mixture."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heterofit.data import Data
from heterofit.errors import counted
from heterofit.formula.design import Design
from heterofit.numerics.arrays import Array
from heterofit.ordinal.link import Link
from heterofit.ordinal.scale import Scale
from heterofit.ordinal.sheets import Form


class ItemEffects(NamedTuple):
    present: bool
    by_cluster: bool


class Covariates(NamedTuple):
    """Each design starts with an intercept, which is left out of the names and the matrix."""

    own: Design
    """Those with an effect for each cluster."""
    shared: Design

    def matrix(self, frame: pd.DataFrame) -> Array:
        return np.hstack([design.matrix(frame)[:, 1:] for design in self])


@dataclass(frozen=True, eq=False)
class OrdinalData(Data):
    """``y`` runs over subject and item. It numbers the chosen answers, with -1 for a gap."""

    form: Form
    scale: Scale
    chosen: Array
    """The places on the scale that somebody chose."""
    subjects: pd.Index
    items: pd.Index
    covariates: Covariates
    x: Array
    """By subject: the per-cluster covariates, then the shared ones."""
    clusters: int
    item_effects: ItemEffects
    link: Link

    @property
    def given(self) -> Array:
        """Where there is an answer."""
        return self.y >= 0

    @property
    def n_obs(self) -> int:
        return int(self.given.sum())

    @property
    def size(self) -> str:
        answers, subjects = counted(self.n_obs, "answer"), counted(len(self.subjects), "subject")
        return f"{answers} from {subjects} to {counted(len(self.items), 'item')}"

    @property
    def levels(self) -> list[Any]:
        return list(self.scale.levels)

    @property
    def places(self) -> Array:
        """Of the chosen answers on the scale, counted from 1."""
        return self.chosen.astype(np.int64) + 1

    @property
    def own_names(self) -> list[str]:
        return self.covariates.own.names[1:]

    @property
    def shared_names(self) -> list[str]:
        return self.covariates.shared.names[1:]

    @property
    def cluster_numbers(self) -> pd.Index:
        return pd.RangeIndex(1, self.clusters + 1, name="cluster")

    @property
    def effect_columns(self) -> int:
        """How many items the model tells apart."""
        return len(self.items) if self.item_effects.present else 1

    @property
    def n_parameters(self) -> int:
        copies = self.clusters if self.item_effects.by_cluster else 1
        items = copies * (self.effect_columns - 1)
        per_cluster = self.clusters * (2 + len(self.own_names))
        return len(self.chosen) - 3 + per_cluster + len(self.shared_names) + items


def answer_codes(positions: Array, scale: Scale, chosen: Array) -> Array:
    """Answers numbered among the chosen levels, with -1 for a gap or an unchosen level."""
    lookup = np.full(len(scale.levels) + 1, -1, dtype=np.int8)
    lookup[chosen] = np.arange(len(chosen))
    return lookup[positions]
