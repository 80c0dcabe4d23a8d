"""Choose a structure by how well it predicts, and then the number of clusters by its BIC."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from frequentist.api import fit_quietly
from frequentist.ordinal.folds import SubjectFolds, held_out
from frequentist.ordinal.result import OrdinalFit
from heterofit import OrdinalMixture
from heterofit.errors import DataError
from heterofit.models import changed
from heterofit.numerics.arrays import Array
from heterofit.ordinal.diagnostics import item_doubts
from heterofit.ordinal.report import weak_clusters


class ClassForm(NamedTuple):
    name: str
    cutpoints: str
    item_effects: str
    meaning: str


STRUCTURES = (
    ClassForm("items alike", "shared", "none", "all items are answered alike, as in the paper"),
    ClassForm("item levels", "shared", "shared", "a cluster is high or low on all items at once"),
    ClassForm("profiles", "shared", "by_cluster", "a cluster has its own level on each item"),
    ClassForm(
        "cutpoints by item",
        "by_item",
        "by_cluster",
        "a cluster has its own level on each item, and each item has its own cutpoints",
    ),
    ClassForm(
        "free, shrunk",
        "free",
        "none",
        "a cluster has its own probability for each answer to each item, as in poLCA, but drawn "
        "a little towards an ordinal model",
    ),
)
"""From the simplest."""
_, _, _PROFILES, BY_ITEM, FREE = STRUCTURES
_FEW_SUBJECTS = 1000
"""With more, sharing the cutpoints between profiles saves too little to repay its slow search."""
_TRIAL_STARTS = 6


@dataclass(frozen=True, eq=False)
class Candidate:
    structure: ClassForm
    fit: OrdinalFit
    folds: SubjectFolds
    jobs: int | None

    @cached_property
    def scores(self) -> Array:
        return held_out(self.fit.view.data, self.fit.view.estimate, self.folds, self.jobs)

    @property
    def held_out(self) -> float:
        return float(np.average(self.scores, weights=self.folds.weights))

    @property
    def sound(self) -> bool:
        return self.fit.converged and not weak_clusters(self.fit.view)

    def behind(self, other: "Candidate") -> tuple[float, float]:
        """By how much it predicts worse, for each subject, and the standard error of that."""
        gap, weights = other.held_out - self.held_out, self.folds.weights
        spread = np.linalg.norm(weights * (other.scores - self.scores - gap))
        return gap, float(spread / weights.sum())


@dataclass
class ClassSearch:
    model: OrdinalMixture
    """With cutpoints by item, which any table allows."""
    counts: list[int]
    seed: int
    jobs: int | None
    rivals: list[Candidate] = field(default_factory=list)
    """Each structure, with the same number of clusters."""
    series: dict[int, Candidate | DataError] = field(default_factory=dict)
    """The chosen structure, with each number."""

    def run(self) -> "ClassSearch":
        self.series = self._series(BY_ITEM)
        if not any(n > 1 and isinstance(found, Candidate) for n, found in self.series.items()):
            return self
        pilot = lowest_bic({n: found for n, found in self.series.items() if n > 1})
        clusters = pilot.fit.model.clusters
        self.rivals = [pilot if s is BY_ITEM else self._trial(s, clusters) for s in self.structures]
        close = (r for r in self.rivals if np.less_equal(*r.behind(self.leader)))
        chosen = next((r for r in close if not item_doubts(r.fit.view.data)), self.leader)
        if chosen.structure is FREE and len(self.counts) == 1:
            self.series = {clusters: chosen}
        elif chosen is not pilot:
            self.series.clear()  # a large survey cannot afford both in memory
            # If each number chose its own shrinkage, the noise in that would swamp their BICs.
            strength = chosen.fit.view.typical.shrinkage
            self.series = self._series(
                chosen.structure, None if strength is None else float(strength)
            )
        return self

    @property
    def best(self) -> Candidate:
        return lowest_bic(self.series)

    @property
    def leader(self) -> Candidate:
        return max(self.rivals, key=lambda rival: np.nan_to_num(rival.held_out, nan=-np.inf))

    @cached_property
    def one_scale(self) -> bool:
        try:
            shared = changed(self.model, cutpoints="shared").data
        except DataError:
            return False
        own = self.model.data
        return shared.notes == own.notes and np.array_equal(shared.y, own.y)

    @property
    def structures(self) -> list[ClassForm]:
        data = self.model.data
        wanted = dict.fromkeys(STRUCTURES, self.one_scale)
        binary = not len(data.layout.inner)  # then three of the structures are one model
        wanted[_PROFILES] &= len(data.subjects) < _FEW_SUBJECTS and not binary
        return [s for s, tried in (wanted | {BY_ITEM: True, FREE: not binary}).items() if tried]

    @cached_property
    def _folds(self) -> SubjectFolds:
        return SubjectFolds.of(self.model.data, self.seed)

    def _series(
        self, structure: ClassForm, shrinkage: float | None = None
    ) -> dict[int, Candidate | DataError]:
        found: dict[int, Candidate | DataError] = {}
        for count in self.counts:
            try:
                found[count] = self._fitted(structure, count, shrinkage=shrinkage)
            except DataError as error:
                found[count] = error
        return found

    def _trial(self, structure: ClassForm, clusters: int) -> Candidate:
        return self._fitted(structure, clusters, None if structure is FREE else _TRIAL_STARTS)

    def _fitted(
        self,
        structure: ClassForm,
        clusters: int,
        starts: int | None = None,
        shrinkage: float | None = None,
    ) -> Candidate:
        arguments = {"cutpoints": structure.cutpoints, "item_effects": structure.item_effects}
        model = changed(self.model, clusters=clusters, shrinkage=shrinkage, **arguments)
        options: dict[str, Any] = {"starts": starts, "seed": self.seed, "jobs": self.jobs}
        fit: Any = fit_quietly(model, **options)
        if _runs_away(fit):
            fit = fit_quietly(model, penalty="weak", **options)
        return Candidate(structure, fit, self._folds, self.jobs)


def _runs_away(fit: OrdinalFit) -> bool:
    """Whether a cluster rules out an answer, or a covariate rules out a cluster."""
    data, found = fit.view.data, fit.view.typical
    offered = np.broadcast_to(data.layout.offered, fit.view.probabilities.shape)
    rarest = fit.view.probabilities[offered].min()
    certain = found.membership is not None and bool(fit.view.undetermined)
    return certain or (rarest * len(data.subjects) < 1e-3 and not data.shrunk)


def lowest_bic(series: dict[int, Candidate | DataError]) -> Candidate:
    """One with an empty, tiny or repeated cluster wins only if all have."""
    fitted = [found for found in series.values() if isinstance(found, Candidate)]
    if not fitted:
        raise next(error for error in series.values() if isinstance(error, DataError))
    return min(fitted, key=lambda found: (not found.sound, found.fit.bic_subjects))
