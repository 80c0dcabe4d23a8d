"""The choice of a survey's model: its structure, its number of clusters and any joint items."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from frequentist.api import fit_quietly
from frequentist.ordinal import goodness
from frequentist.ordinal.checks import Test
from frequentist.ordinal.folds import SubjectFolds, held_out
from frequentist.ordinal.result import OrdinalFit
from frequentist.ordinal.tabular.problem import PILOT
from heterofit import OrdinalMixture, limits
from heterofit.errors import DataError, InputError
from heterofit.models import changed
from heterofit.numerics.arrays import Array
from heterofit.ordinal.diagnostics import item_doubts, weak_clusters

_FEW_SUBJECTS = 1000
"""With more, sharing the cutpoints between profiles saves too little to repay its slow search."""
_MANY_SUBJECTS = 20_000
"""With more, tables of patterns are too slow to simulate, and two series too large to keep."""
_TRIAL_STARTS = 6
_MOST_JOINS = 3
STRONG = 6
"""Evidence, as a difference in a criterion."""
_BEYOND_CHANCE = 0.02
"""For the likelihood ratio of a joint item, after Bonferroni's allowance for the pairs."""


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
    ClassForm(
        "free",
        "free",
        "none",
        "a cluster has its own probability for each answer to each item, as in poLCA",
    ),
)
"""From the simplest."""
_, _, _PROFILES, BY_ITEM, SHRUNK, FREE = STRUCTURES
Pair = list[str]


@dataclass(frozen=True, eq=False)
class Candidate:
    structure: ClassForm
    fit: OrdinalFit
    maximum: float
    """The log-likelihood without any penalty that the fit has."""
    folds: SubjectFolds
    seed: int
    jobs: int | None

    @property
    def clusters(self) -> int:
        return self.fit.model.clusters

    @property
    def joint(self) -> list[Pair]:
        return self.fit.model.recipe.arguments.get("joint", [])

    @property
    def name(self) -> str:
        return f"{self.structure.name}, joint" if self.joint else self.structure.name

    @property
    def penalised(self) -> bool:
        return "penalty" in self.fit.inference.settings

    @cached_property
    def scores(self) -> Array:
        data, estimate = self.fit.inference.data, self.fit.inference.estimate
        if self.structure is FREE:  # or one answer that a fold lacks would decide it
            estimate = replace(estimate, settings=estimate.settings | {"penalty": "weak"})
        return held_out(data, estimate, self.folds, self.jobs)

    @property
    def held_out(self) -> float:
        return float(np.average(self.scores, weights=self.folds.weights))

    @property
    def sound(self) -> bool:
        return self.fit.converged and not weak_clusters(self.fit.inference)

    def behind(self, other: "Candidate") -> tuple[float, float]:
        """By how much it predicts worse, for each subject, and the standard error of that."""
        gap, weights = other.held_out - self.held_out, self.folds.weights
        spread = np.linalg.norm(weights * (other.scores - self.scores - gap))
        return gap, float(spread / weights.sum())

    def near(self, other: "Candidate") -> bool:
        """Whether it predicts better, or within a standard error."""
        return bool(np.less_equal(*self.behind(other)))

    @cached_property
    def patterns(self) -> goodness.PatternTable:
        return goodness.PatternTable.of_fit(self.fit.inference)

    @cached_property
    def goodness(self) -> Test | None:
        """None where it could show little, or would take too long."""
        slow = self.patterns.respondents > _MANY_SUBJECTS
        slow = slow and goodness.needs_simulation(self.fit.inference, self.patterns)
        wanted = self.patterns.telling and not slow and len(self.fit.model.data.items) > 1
        return self.fit.goodness_of_fit(seed=self.seed) if wanted else None

    @property
    def rejected(self) -> bool:
        return not self.independent or (self.goodness is not None and not self.goodness.passed)

    @cached_property
    def pairs(self) -> Test | None:
        return self.fit.pair_residuals() if len(self.fit.model.data.items) > 1 else None

    @property
    def dependent(self) -> int:
        """How many pairs of items clearly depend on each other within the clusters."""
        return int((self.pairs.table["p_adjusted"] <= 0.05).sum()) if self.pairs else 0

    @property
    def independent(self) -> bool:
        return not self.dependent

    @property
    def worst_pair(self) -> Pair | None:
        return list(map(str, self.pairs.table.index[0])) if self.pairs else None


Series = dict[int, Candidate | DataError]


class Joining(NamedTuple):
    """Pairs that are dependent beyond chance, the fit that joins them, and the best without."""

    pairs: list[Pair]
    joined: Candidate
    before: Candidate


@dataclass
class ClassSearch:
    model: OrdinalMixture
    """With cutpoints by item, which any ordered items allow, or else free."""
    counts: list[int]
    seed: int
    jobs: int | None
    asked: ClassForm | None = None
    may_join: bool = True
    rivals: list[Candidate] = field(default_factory=list)
    """Each structure, with the same number of clusters."""
    series: Series = field(default_factory=dict)
    """The chosen structure, with each number."""
    rejected: Candidate | None = None
    """The best of a simpler structure, which failed a check that the chosen one passes."""
    joining: Joining | None = None
    adopted: bool = False
    """Whether the series has those joint items."""
    _folds: dict[str, SubjectFolds] = field(default_factory=dict)

    def run(self) -> "ClassSearch":
        first = self.asked or (BY_ITEM if self.model.cutpoints == "by_item" else self._free)
        self.series = self._series(first, PILOT)
        suspects = self._suspects()
        if several := {n: own for n, own in fitted(self.series).items() if n > 1}:
            self._choose_structure(lowest_bic(several))
        self.joining = found = self._dependent(suspects)
        if found and found.joined.independent and self.may_join and not self.asked:
            self.adopted, self.model = True, found.joined.fit.model
            self.series = self._series(found.joined.structure, _strength(found.joined))
        return self

    def _choose_structure(self, pilot: Candidate) -> None:
        """The simplest that predicts about as well as any, unless only a freer one fits."""
        self.rivals = [
            pilot if own is pilot.structure is not SHRUNK else self._trial(own, pilot.clusters)
            for own in self.structures
        ]
        close = (r for r in self.rivals if r.near(self.leader))
        chosen = next((r for r in close if not item_doubts(r.fit.inference.data)), self.leader)
        first = self.series if len(self.model.data.y) <= _MANY_SUBJECTS or chosen is pilot else {}

        def series_of(rival: Candidate) -> Series:
            if rival is pilot and first:
                return first
            if rival.structure is SHRUNK and len(self.counts) == 1:
                return {rival.clusters: rival}
            # If each number chose its own shrinkage, the noise in that would swamp their BICs.
            return self._series(rival.structure, _strength(rival))

        self.series = {}
        self.series = series_of(chosen)
        later = self.rivals[self.rivals.index(chosen) + 1 :]
        freer = [rival for rival in later if rival.structure.cutpoints != "shared"]
        for rival in freer if freer and self.best.rejected else []:
            if not rival.rejected and not lowest_bic(series := series_of(rival)).rejected:
                self.rejected, self.series = self.best, series
                break

    def _suspects(self) -> list[tuple[int, Pair]]:
        """For each number of clusters, its worst pair; and the closest pair of all, since the
        clusters can absorb a residual whole. Joining gains no more than about that one's χ²."""
        best = self.best
        alone = fitted(self.series).get(1) or self._fitted(best.structure, 1, None)
        if alone.pairs is None:
            return []
        reach = _MOST_JOINS * alone.pairs.statistic * alone.pairs.table["df"].iloc[0]
        return [
            (count, list(pair))
            for count, own in fitted(self.series).items()
            if count >= best.clusters or own.fit.bic_subjects < best.fit.bic_subjects + reach
            for pair in dict.fromkeys(tuple(each.worst_pair or ()) for each in (own, alone))
        ]

    def _dependent(self, suspects: list[tuple[int, Pair]]) -> Joining | None:
        """A cluster is saved only if no dependence that it explained comes to light."""
        best, trials = self.best, dict[int, Joining]()
        if best.pairs is None or len(self.model.data.items) < 3:
            return None
        # Among very many, a pair that has made no extra cluster would show in its residual.
        most = best.clusters - (best.independent and len(self.model.data.y) > _MANY_SUBJECTS)
        for count, pair in suspects:
            found = self._joining(count, pair) if count <= most else None
            if found and (count == best.clusters or found.joined.independent):
                rivals = found, trials.get(count, found)
                trials[count] = min(rivals, key=lambda own: own.joined.fit.bic_subjects)
        if not trials:
            return None
        tests, lowest = len(best.pairs.table), lowest_bic({n: trials[n].joined for n in trials})
        for count in dict.fromkeys([lowest.clusters, max(trials)]):
            joined, apart = trials[count].joined, self._free_trial(count, best.joint)
            shown = joined.sound and tests * _chance(joined, apart) < _BEYOND_CHANCE
            if shown and self._suffices(joined, tests):
                return trials[count]
        return None

    def _suffices(self, joined: Candidate, tests: int) -> bool:
        """Whether more clusters would not explain the pair better. The best may be far simpler."""
        best, bic = self.best, joined.fit.bic_subjects
        if joined.clusters == best.clusters:  # a small sample's BIC may have missed one
            more = min(best.clusters + 1, limits.CLUSTERS.most, len(self.model.data.y))
            return joined.fit.aic < self._free_trial(more, best.joint).fit.aic + STRONG
        if joined.clusters == 1:  # to deny that there are clusters takes more
            return bic + 2 * math.log(tests) < best.fit.bic_subjects
        if bic < best.fit.bic_subjects:
            return True
        return (
            joined.near(best) and bic < self._free_trial(best.clusters, best.joint).fit.bic_subjects
        )

    def _joining(self, clusters: int, pair: Pair) -> Joining | None:
        """With a few more pairs too, if the items are then independent within several clusters."""
        pairs, joint, found = [pair], self.best.joint, list[Joining]()
        while len(pairs) <= (_MOST_JOINS if clusters > 1 else 1):
            try:
                joined = self._free_trial(clusters, joint := with_pair(joint, pairs[-1]))
            except InputError:  # it has too many combinations
                break
            found.append(Joining(pairs, joined, self.best))
            if joined.independent:
                return found[-1]
            if joined.dependent > _MOST_JOINS - len(pairs) or not joined.worst_pair:
                break
            pairs = [*pairs, joined.worst_pair]
        return next(iter(found), None)

    def _free_trial(self, clusters: int, joint: list[Pair]) -> Candidate:
        strength = next(filter(None, map(_strength, [self.best, *self.rivals])), PILOT)
        structure = FREE if self.asked is FREE else self._free
        return self._fitted(structure, clusters, _TRIAL_STARTS, strength, joint)

    @property
    def best(self) -> Candidate:
        return lowest_bic(self.series)

    @property
    def leader(self) -> Candidate:
        return max(self.rivals, key=lambda rival: np.nan_to_num(rival.held_out, nan=-np.inf))

    @cached_property
    def one_scale(self) -> bool:
        own = self.model.data
        offered = own.questions.offered.astype(int)
        if own.scale.own or self.model.cutpoints == "free" or not (offered @ offered.T).all():
            return False
        try:
            shared = changed(self.model, cutpoints="shared").data
        except DataError:
            return False
        return shared.findings == own.findings and np.array_equal(shared.y, own.y)

    @property
    def _free(self) -> ClassForm:
        """Only an ordered item with three answers has anything to shrink."""
        data = self.model.data
        return SHRUNK if (data.layout.sizes[data.questions.ordered] > 2).any() else FREE

    @property
    def structures(self) -> list[ClassForm]:
        if self.asked or self.model.cutpoints == "free":
            return [self.asked or self._free]
        wanted = dict.fromkeys(STRUCTURES[:3], self.one_scale)
        longer = self._free is SHRUNK  # or else three of the structures are one model
        wanted[_PROFILES] &= len(self.model.data.subjects) < _FEW_SUBJECTS and longer
        return [own for own, tried in (wanted | {BY_ITEM: True, SHRUNK: longer}).items() if tried]

    def _series(self, structure: ClassForm, strength: float | None) -> Series:
        found: Series = {}
        for count in self.counts:
            try:
                found[count] = self._fitted(structure, count, None, strength)
            except DataError as error:
                found[count] = error
        return found

    def _trial(self, structure: ClassForm, clusters: int) -> Candidate:
        return self._fitted(structure, clusters, None if structure is SHRUNK else _TRIAL_STARTS)

    def _fitted(
        self,
        structure: ClassForm,
        clusters: int,
        starts: int | None,
        strength: float | None = None,
        joint: list[Pair] | None = None,
    ) -> Candidate:
        arguments: Any = {"cutpoints": structure.cutpoints, "item_effects": structure.item_effects}
        arguments["shrinkage"] = {SHRUNK: strength, FREE: 0}.get(structure)
        model = changed(
            self.model, clusters=clusters, **arguments | ({"joint": joint} if joint else {})
        )
        options: dict[str, Any] = {"starts": starts, "seed": self.seed, "jobs": self.jobs}
        fit: Any = fit_quietly(model, **options)
        maximum = fit.loglik
        if _runs_away(fit):
            fit = fit_quietly(model, penalty="weak", **options)
        if (key := str(model.data.questions.joint)) not in self._folds:
            self._folds[key] = SubjectFolds.of(model.data, self.seed)
        return Candidate(
            structure, fit, max(maximum, fit.loglik), self._folds[key], self.seed, self.jobs
        )


def _runs_away(fit: OrdinalFit) -> bool:
    """Whether a cluster rules out an answer, or a covariate rules out a cluster.

    A free probability may be zero, as in poLCA, unless it is of a combination that nobody gave.
    """
    data, found = fit.inference.data, fit.inference.typical
    table = fit.inference.probabilities
    table = table.max(axis=0) if data.structure.free else table
    rarest = table[np.broadcast_to(data.layout.offered, table.shape)].min()
    certain = found.membership is not None and bool(fit.inference.undetermined)
    return certain or (rarest * len(data.subjects) < 1e-3 and not data.structure.shrunk)


def _strength(found: Candidate) -> float | None:
    strength = found.fit.inference.typical.shrinkage
    return None if strength is None else float(strength)


def _chance(joined: Candidate, apart: Candidate) -> float:
    """The p-value of their likelihood ratio."""
    data, extra = joined.fit.model.data, joined.fit.n_parameters - apart.fit.n_parameters
    ratio = 2 * (joined.maximum - apart.maximum) * data.efficiency
    ratio /= goodness.design_effect(apart.fit.inference)
    return float(special.chdtrc(max(extra, 1), max(ratio, 0.0)))


def with_pair(joint: Sequence[Pair], pair: Pair) -> list[Pair]:
    """Any joint item that has one of the pair takes in the other."""
    apart = [group for group in joint if not set(group) & set(pair)]
    merged = [name for group in (*joint, pair) if group not in apart for name in group]
    return [*apart, [*dict.fromkeys(merged)]]


def fitted(series: Series | dict[int, Candidate]) -> dict[int, Candidate]:
    return {count: found for count, found in series.items() if isinstance(found, Candidate)}


def lowest_bic(series: Series | dict[int, Candidate]) -> Candidate:
    """One with an empty, tiny or repeated cluster wins only if all have."""
    if not (found := fitted(series).values()):
        raise next(error for error in series.values() if isinstance(error, DataError))
    return min(found, key=lambda own: (not own.sound, own.fit.bic_subjects))
