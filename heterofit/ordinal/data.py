"""The data record of an ordinal mixture."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heterofit import limits
from heterofit.errors import DataError, counted
from heterofit.formula.design import Design, Whitening
from heterofit.formula.terms import Formula
from heterofit.model_data import Data
from heterofit.numerics.arrays import Array
from heterofit.ordinal.answer_table import Sheet, TableForm
from heterofit.ordinal.cutpoints import CutpointIndex
from heterofit.ordinal.links import Link
from heterofit.ordinal.scale import AnswerScale

_MOST_WAYS, _MOST_TERMS = 600_000, 100_000_000


class Covariates(NamedTuple):
    """Each design starts with an intercept, which is left out of the names and the matrices."""

    own: Design
    """Those with an effect on the answers for each cluster."""
    shared: Design
    membership: Design

    @classmethod
    def of(cls, formulas: Iterable[Formula], sheet: Sheet) -> "Covariates":
        frames = sheet.moving, sheet.moving, sheet.covariates
        covariates = cls(*map(Design, (formula.terms for formula in formulas), frames))
        for design in covariates:
            design.refuse_shapes("an ordinal mixture")
        return covariates

    def checked(self, sheet: Sheet, kept: Array, each_item: bool) -> tuple[Array, Array]:
        """The matrices for the items kept, which may each have an effect of their own."""
        (x, z), given = self.matrices(sheet), sheet.positions[:, kept] >= 0
        own, shared, membership = (design.names for design in self)
        x, names = x[:, kept] if sheet.by_answer else x, own + shared[1:]
        for rows, labels in ((x[given] if sheet.by_answer else x[:, 0], names), (z, membership)):
            Whitening.of(np.insert(rows, 0, 1.0, axis=1), labels)  # names a redundant column
        if sheet.by_answer and each_item:
            _refuse_confounded(x, given, names[1:])
        return x, z

    def matrices(self, sheet: Sheet) -> tuple[Array, Array]:
        """Those that move the answers, and those that predict the cluster, as ``x`` and ``z``."""
        rows = np.hstack([design.matrix(sheet.moving)[:, 1:] for design in self[:2]])
        z = self.membership.matrix(sheet.covariates)[:, 1:]
        if sheet.by_answer is None:
            return rows[:, None], z
        limits.CELLS.check(sheet.positions.size * rows.shape[1], "The design matrix")
        x = np.zeros((*sheet.positions.shape, rows.shape[1]))
        x[sheet.by_answer.subject, sheet.by_answer.item] = rows
        return x, z


def _refuse_confounded(x: Array, given: Array, names: list[str]) -> None:
    """Beside an effect for each item, only what varies within the items can be estimated."""
    means = (x * given[..., None]).sum(axis=0) / given.sum(axis=0)[:, None]
    rows = (x - means)[given] / x[given].std(axis=0) / np.sqrt(given.sum())
    if (held := np.abs(np.diag(np.linalg.qr(rows, mode="r"))) < 1e-7).any():
        raise DataError(
            f"{names[held.argmax()]} differs only from item to item, so an effect for each item "
            "already holds it. Take it out, or use item_effects='none' with shared cutpoints."
        )


class ItemEffects(NamedTuple):
    present: bool
    by_cluster: bool


class Respondents(NamedTuple):
    """The fitted subjects, or others who are coded as they are."""

    y: Array
    x: Array
    z: Array
    weights: Array

    def among(self, rows: Array | slice) -> "Respondents":
        return Respondents(*(part[rows] for part in self))


@dataclass(frozen=True, eq=False)
class OrdinalData(Data):
    """``y`` runs over subject and item. It numbers the chosen answers, with -1 for a gap."""

    form: TableForm
    scale: AnswerScale
    chosen: Array
    """The places on the scale that somebody chose."""
    subjects: pd.Index
    items: pd.Index
    covariates: Covariates
    x: Array
    """By subject, item and covariate: those with an effect for each cluster, then the shared.

    Unless some change from one of a subject's answers to another, one item stands for all.
    """
    z: Array
    """By subject: the covariates of membership."""
    weights: Array
    """By subject, with a mean of one."""
    clusters: int
    item_effects: ItemEffects
    cutpoints: str
    layout: CutpointIndex
    shrinkage: float | None
    """Of free probabilities. None if the data are to choose it."""
    mirrors: dict[Any, int]
    """For each reversed item, the sum of an answer's place before and after."""
    idle: pd.Index
    """Items that are left out because everyone gave the same answer."""
    link: Link
    item_clusters: int
    """One, if the items are not clustered."""

    @property
    def respondents(self) -> Respondents:
        return Respondents(self.y, self.x, self.z, self.weights)

    @property
    def given(self) -> Array:
        """Where there is an answer."""
        return self.y >= 0

    @property
    def varying(self) -> bool:
        """Whether some covariate changes from one of a subject's answers to another."""
        return self.x.shape[1] > 1

    @cached_property
    def x_of_items(self) -> Array:
        """By item and covariate: its value if every subject has the same one, and else NaN."""
        if not self.varying:
            return np.full(self.x.shape[1:], np.nan)
        first = self.x[self.given.argmax(axis=0), np.arange(len(self.items))]
        same = ((self.x == first) | ~self.given[..., None]).all(axis=(0, 1))
        return np.where(same, first, np.nan)

    @property
    def x_rows(self) -> Array:
        """The covariates that move the answers: by subject, or if they vary by answer."""
        return self.x[self.given] if self.varying else self.x[:, 0]

    @property
    def n_obs(self) -> int:
        return int(self.given.sum())

    @property
    def size(self) -> str:
        answers, subjects = counted(self.n_obs, "answer"), counted(len(self.subjects), "subject")
        return f"{answers} from {subjects} to {counted(len(self.items), 'item')}"

    @property
    def efficiency(self) -> float:
        """Kish's effective number of subjects, as a share of them all."""
        return float(1 / np.mean(self.weights**2))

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
    def factor_rows(self) -> Array | None:
        """The per-cluster covariates at each level, if they amount to a single factor."""
        if not (own := len(self.own_names)) or self.varying:
            return None
        rows = np.unique(self.x_rows[:, :own], axis=0)
        return None if len(rows) > own + 1 else rows

    @property
    def membership_names(self) -> list[str]:
        return self.covariates.membership.names[1:]

    @property
    def predicts_membership(self) -> bool:
        return self.clusters > 1 and bool(self.z.shape[1])

    @property
    def cluster_numbers(self) -> pd.Index:
        return pd.RangeIndex(1, self.clusters + 1, name="cluster")

    @property
    def groups_items(self) -> bool:
        return self.item_clusters > 1

    @property
    def item_cluster_numbers(self) -> pd.Index:
        return pd.RangeIndex(1, self.item_clusters + 1, name="item_cluster")

    @property
    def exact(self) -> bool:
        """Whether the likelihood can be summed over every way of assigning the items."""
        if not self.groups_items or self.clusters == 1:  # the items are then independent
            return True
        ways = self.item_clusters ** len(self.items)
        return ways <= _MOST_WAYS and ways * len(self.subjects) <= _MOST_TERMS

    @property
    def unit(self) -> float:
        """Roughly the change of level that does what one cumulative logit does."""
        return self.link.unit(int(self.layout.sizes.max()) - 1)

    @property
    def reach(self) -> float:
        """The same at its largest: across a gap between scores of about half the even size."""
        return 2.0 * int(self.layout.sizes.max()) - 3 if self.scored else self.unit

    @property
    def scored(self) -> bool:
        """Whether scores are estimated. With no effect to multiply, they would mean nothing."""
        items = self.effect_columns > len(self.layout.sizes)
        effects = self.clusters > 1 or items or self.x.shape[2] > 0
        return self.link.scored and effects and len(self.layout.inner) > 0

    @property
    def free(self) -> bool:
        return self.cutpoints == "free"

    @property
    def shrunk(self) -> bool:
        """Whether free probabilities are drawn in. With one cluster they are ordinal already."""
        return (
            self.free and self.shrinkage != 0 and self.clusters > 1 and len(self.layout.inner) > 0
        )

    @property
    def effect_columns(self) -> int:
        """How many items have effects of their own, or of their cluster's."""
        return len(self.items) if self.item_effects.present else 1

    @property
    def tells_items_apart(self) -> bool:
        return self.effect_columns > 1 or self.varying

    @property
    def has_profiles(self) -> bool:
        """Whether a cluster can be high on some items and low on others."""
        return self.item_effects.by_cluster and self.clusters > 1 and len(self.items) > 1

    @property
    def shows_profiles(self) -> bool:
        """It can also be so through its own effects of the items' covariates."""
        own = np.isfinite(self.x_of_items[0, : len(self.own_names)]).any()
        return self.has_profiles or bool(own and self.clusters > 1 and not self.groups_items)

    @property
    def n_parameters(self) -> int:
        """Shrunk probabilities count in full."""
        others, cuts = self.clusters - 1, self.layout.cuts
        shares = others * (1 + self.z.shape[1])
        if self.free:
            return self.clusters * cuts + shares
        columns = self.item_clusters if self.groups_items else self.effect_columns
        levels = others * (columns if self.item_effects.by_cluster else 1)
        items = columns - len(self.layout.sizes) + self.item_clusters - 1
        slopes = self.clusters * len(self.own_names) + len(self.shared_names)
        return cuts + len(self.layout.inner) * self.scored + levels + items + slopes + shares

    @cached_property
    def terms(self) -> dict[str, list[str]]:
        """The names of the reported values, block by block."""
        layout, chosen = self.layout, [self.levels[k] for k in self.chosen]
        numbers = [f"[{r}]" for r in self.cluster_numbers]
        several = numbers if self.clusters > 1 else []
        items = [f"item[{item}]" for item in self.items] if self.effect_columns > 1 else []
        groups = self.item_cluster_numbers if self.groups_items else []
        items = [f"item_cluster[{c}]" for c in groups] or items
        scales = [f"{item}:" for item in items] if layout.by_item else [""]
        crossed = [f"cluster{r}:{item}" for r, item in itertools.product(several, items)]
        covariates = ["Intercept", *self.membership_names] * self.predicts_membership
        shares = {
            "membership": [f"membership{r}:{name}" for name in covariates for r in numbers],
            "proportions": [f"proportion{r}" for r in several],
            "item_proportions": [f"item_proportion[{c}]" for c in groups],
        }
        if self.free:
            cells = [f"{scales[j]}answer[{chosen[k]}]" for j, k in np.argwhere(layout.offered)]
            return {"answers": [f"cluster{r}:{cell}" for r in numbers for cell in cells]} | shares
        sides = list(zip(layout.owner, layout.lower, layout.upper, strict=True))
        cuts = [f"{scales[j]}cutpoint[{chosen[a]}|{chosen[b]}]" for j, a, b in sides]
        if self.link.scored:
            cuts = [f"{scales[j]}intercept[{chosen[b]}]" for j, _, b in sides]
        middle = zip(layout.owner[layout.inner], layout.lower[layout.inner], strict=True)
        by_cluster = self.item_effects.by_cluster
        return {
            "cutpoints": cuts,
            "scores": [f"{scales[j]}score[{chosen[k]}]" for j, k in middle] * self.scored,
            "clusters": [f"cluster{r}" for r in several] * (not (layout.by_item and by_cluster)),
            "items": items * (not layout.by_item),
            "crossed": crossed * by_cluster,
            "own": [f"cluster{r}:{name}" for name in self.own_names for r in numbers],
            "shared": self.shared_names,
        } | shares

    def among_terms(self, *blocks: str) -> Array:
        """Whether each term is in one of these blocks."""
        return np.repeat([name in blocks for name in self.terms], [*map(len, self.terms.values())])

    @property
    def minor_terms(self) -> list[str]:
        """The table of answers by cluster and item says the same more plainly."""
        blocks = ["answers"] + ["cutpoints", "scores"] * self.layout.by_item
        blocks += ["items", "crossed"] * (self.has_profiles and not self.groups_items)
        return [name for block in blocks for name in self.terms.get(block, [])]

    def same_observations(self, other: Data) -> bool:
        """Under the same weights. Reversing an item changes no observation."""
        if not isinstance(other, OrdinalData) or self.y.shape != other.y.shape:
            return False
        ours, theirs = (np.sort(d.as_given(), axis=None) for d in (self, other))
        alike = np.allclose(np.sort(self.weights), np.sort(other.weights))
        return alike and np.array_equal(ours, theirs)

    def as_given(self) -> Array:
        """The answers numbered among themselves, with no item reversed."""
        if not self.mirrors:
            return self.y
        places = mirrored(np.append(self.chosen, -1)[self.y], self.items, self.mirrors)
        return answer_codes(places, self.scale, np.unique(places[places >= 0]))


def answer_codes(positions: Array, scale: AnswerScale, chosen: Array) -> Array:
    """Answers numbered among the chosen levels, with -1 for a gap or an unchosen level."""
    lookup = np.full(len(scale.levels) + 1, -1, dtype=np.int8)
    lookup[chosen] = np.arange(len(chosen))
    return lookup[positions]


def mirrored(positions: Array, items: pd.Index, mirrors: dict[Any, int]) -> Array:
    """With some items' answers in the opposite order."""
    positions = positions.copy()
    for j, item in enumerate(items):
        if item in mirrors:
            own = positions[:, j]
            own[own >= 0] = mirrors[item] - own[own >= 0]
    return positions
