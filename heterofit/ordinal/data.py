"""The data record of an ordinal mixture."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from heterofit import limits
from heterofit.errors import DataError, counted
from heterofit.formula.design import Design, Whitening
from heterofit.formula.terms import Formula
from heterofit.model_data import Data, Grouping
from heterofit.numerics.arrays import Array
from heterofit.ordinal.answer_table import Sheet, TableForm
from heterofit.ordinal.cutpoints import CutpointIndex
from heterofit.ordinal.links import Link
from heterofit.ordinal.questions import Questions
from heterofit.ordinal.scale import AnswerScale
from heterofit.ordinal.structures import Structure
from heterofit.tables.columns import match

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
    """``y`` runs over subject and item. It has the codes of ``Questions``, with -1 for a gap."""

    form: TableForm
    subjects: pd.Index
    """A row that has a count is here that many times."""
    covariates: Covariates
    x: Array
    """By subject, item and covariate: those with an effect for each cluster, then the shared.

    Unless some change from one of a subject's answers to another, one item stands for all.
    """
    z: Array
    """By subject: the covariates of membership."""
    weights: Array
    """By subject, with a mean of one."""
    structure: Structure
    mirrors: dict[Any, int]
    """For each reversed item, the sum of an answer's place before and after."""
    idle: pd.Index
    """Items that are left out because everyone gave the same answer."""

    @property
    def clusters(self) -> int:
        return self.structure.clusters

    @property
    def items(self) -> pd.Index:
        return self.structure.items

    @property
    def questions(self) -> Questions:
        return self.structure.questions

    @property
    def scale(self) -> AnswerScale:
        return self.questions.scale

    @property
    def chosen(self) -> Array:
        return self.questions.chosen

    @property
    def width(self) -> int:
        """How many codes an item may have."""
        return self.layout.offered.shape[1]

    @cached_property
    def answers(self) -> Array:
        """By subject and question."""
        return self.questions.unfold(self.y)

    @cached_property
    def firsts(self) -> Array:
        """Marks one subject for each of the user's rows or ids."""
        return ~self.subjects.duplicated()

    @property
    def row(self) -> Array:
        """Each subject's place among those."""
        return self.firsts.cumsum() - 1

    @property
    def layout(self) -> CutpointIndex:
        return self.structure.layout

    @property
    def link(self) -> Link:
        return self.structure.link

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
        return int((self.answers >= 0).sum())

    @property
    def size(self) -> str:
        answers, subjects = counted(self.n_obs, "answer"), counted(len(self.subjects), "respondent")
        return f"{answers} from {subjects} to {counted(len(self.questions.names), 'item')}"

    @property
    def members(self) -> tuple[int, str]:
        return len(self.subjects), "respondent"

    def resampled(self, chosen: Array) -> Self:
        rows, ids, (y, x, z, weights) = self.row[chosen], {}, self.respondents.among(chosen)
        if name := self.form.subject:
            places = match(self.mask.rows[name], known := self.subjects[self.firsts])
            rows, subjects = Grouping(name, places, known).resampled(rows)
            ids = {name: subjects.codes + 1}
        if name := self.form.roles.counts:
            ids[name] = np.ones(len(rows))
        return replace(
            self,
            mask=self.mask.resampled(rows, ids),
            findings=(),
            sampling=self.sampling.among(chosen),
            subjects=pd.RangeIndex(1, len(chosen) + 1, name=self.subjects.name),
            y=y,
            x=x,
            z=z,
            weights=weights / weights.mean(),
        )

    def apart(self) -> Self:
        """With a row for each subject, so that those who shared one may answer differently."""
        return self if self.firsts.all() else self.resampled(np.arange(len(self.y)))

    def simulated(self, y: Array) -> Self:
        return replace(self.apart(), y=y)

    def with_structure(self, structure: Structure) -> Self:
        """The same answers without covariates."""
        y, none = structure.questions.fold(self.answers), self.z[:, :0]
        return replace(self, y=y, x=none[:, None], z=none, structure=structure)

    @property
    def designed(self) -> bool:
        """Whether errors must be a sandwich's."""
        return bool(self.form.weights or self.sampling)

    @property
    def efficiency(self) -> float:
        """Kish's effective number of subjects, as a share of them all."""
        return float(1 / np.mean(self.weights**2))

    @property
    def levels(self) -> list[Any]:
        return list(self.questions.labels)

    @property
    def places(self) -> Array:
        """By code, the answer's on its scale, from 1. A joint item's run on from the last."""
        further = self.chosen[-1] + 1 + np.arange(self.width - len(self.chosen))
        return np.r_[self.chosen, further].astype(np.int64) + 1

    @property
    def own_names(self) -> list[str]:
        return self.structure.own

    @property
    def shared_names(self) -> list[str]:
        return self.structure.shared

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
    def item_cluster_numbers(self) -> pd.Index:
        return pd.RangeIndex(1, self.structure.item_clusters + 1, name="item_cluster")

    @property
    def exact(self) -> bool:
        """Whether the likelihood can be summed over every way of assigning the items."""
        if not self.structure.groups_items or self.clusters == 1:  # the items are then independent
            return True
        ways = self.structure.item_clusters ** len(self.items)
        return ways <= _MOST_WAYS and ways * len(self.subjects) <= _MOST_TERMS

    @property
    def unit(self) -> float:
        """Roughly the change of level that does what one cumulative logit does."""
        return self.link.unit(int(self.layout.sizes.max()) - 1)

    @property
    def reach(self) -> float:
        """The same at its largest: across a gap between scores of about half the even size."""
        return 2.0 * int(self.layout.sizes.max()) - 3 if self.structure.scored else self.unit

    @property
    def tells_items_apart(self) -> bool:
        return self.structure.effect_columns > 1 or self.varying

    @property
    def shows_profiles(self) -> bool:
        """It can also be so through its own effects of the items' covariates."""
        own = np.isfinite(self.x_of_items[0, : len(self.own_names)]).any()
        return self.structure.has_profiles or bool(
            own and self.clusters > 1 and not self.structure.groups_items
        )

    @property
    def n_parameters(self) -> int:
        return self.structure.n_parameters + (self.clusters - 1) * (1 + self.z.shape[1])

    @cached_property
    def terms(self) -> dict[str, list[str]]:
        """The names of the reported values, block by block."""
        clusters = self.cluster_numbers if self.clusters > 1 else []
        of_items = self.item_cluster_numbers if self.structure.groups_items else []
        covariates = ["Intercept", *self.membership_names] if self.predicts_membership else []
        return self.structure.terms() | {
            "membership": [f"membership[{r}]:{name}" for name in covariates for r in clusters],
            "proportions": [f"proportion[{r}]" for r in clusters],
            "item_proportions": [f"item_proportion[{c}]" for c in of_items],
        }

    def among_terms(self, *blocks: str) -> Array:
        """Whether each term is in one of these blocks."""
        return np.repeat([name in blocks for name in self.terms], [*map(len, self.terms.values())])

    @property
    def minor_terms(self) -> list[str]:
        return [name for block in self.structure.minor_blocks for name in self.terms[block]]

    def same_observations(self, other: Data) -> bool:
        """Under the same weights. Reversing an item changes no observation."""
        if not isinstance(other, OrdinalData) or self.answers.shape != other.answers.shape:
            return False
        alike = np.allclose(np.sort(self.weights), np.sort(other.weights))
        return alike and self._tallies() == other._tallies()  # noqa: SLF001

    def _tallies(self) -> list[list[int]]:
        """How often each question's answers were given, whatever their order or its own."""
        each = (np.bincount(column[column >= 0]) for column in self.answers.T)
        return sorted(sorted(counts[counts > 0].tolist()) for counts in each)

    def as_given(self) -> Array:
        """By subject and question, the answer's place on its scale with no item reversed."""
        places = np.append(self.chosen, -1)[self.answers]
        return mirrored(places, self.questions.names, self.mirrors)


def answer_codes(positions: Array, scale: AnswerScale, chosen: Array) -> Array:
    """Answers numbered among the chosen levels, with -1 for a gap or an unchosen level."""
    lookup = np.full(scale.width + 1, -1, dtype=np.int8)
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
