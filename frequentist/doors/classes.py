"""The survey's front door: choose a structure and a number of clusters, fit, and say why."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from frequentist.api import fit_quietly
from frequentist.doors.choice import Choice, DoorReport
from frequentist.ordinal.folds import SubjectFolds, held_out
from frequentist.ordinal.report import OrdinalFitReport
from frequentist.ordinal.result import OrdinalFit
from heterofit import OrdinalMixture, limits
from heterofit.errors import ArgumentError, DataError, check_count, counted, listing
from heterofit.findings import Finding
from heterofit.models import changed
from heterofit.numerics.arrays import Array
from heterofit.ordinal import wording
from heterofit.ordinal.diagnostics import item_doubts, weak_clusters
from heterofit.reporting.report import Plots, Tables
from heterofit.reporting.sections import Display, Picture, Table
from heterofit.reporting.text import Text, bullets, document, fit_text, paragraph, table_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KEY = (
    "The BIC counts respondents, and lower is better. Entropy runs from 0 to 1, where every "
    "membership is certain. Smallest is that cluster's share. Held out is the cross-validated "
    "log-likelihood for each respondent, and higher is better. * marks the choice, and ! a fit "
    "with warnings."
)
_FURTHER = 3
_MOST_OF_THE_GAIN = 0.75
_FEW_SUBJECTS = 1000
"""With more, sharing the cutpoints between profiles saves too little to repay its slow search."""
_TRIAL_STARTS = 6
_UNSOUND = "has a weak cluster or did not converge"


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


@dataclass(frozen=True, eq=False)
class Candidate:
    structure: ClassForm
    fit: OrdinalFit
    folds: SubjectFolds
    jobs: int | None

    @cached_property
    def scores(self) -> Array:
        return held_out(self.fit.inference.data, self.fit.inference.estimate, self.folds, self.jobs)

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
        chosen = next((r for r in close if not item_doubts(r.fit.inference.data)), self.leader)
        if chosen.structure is FREE and len(self.counts) == 1:
            self.series = {clusters: chosen}
        elif chosen is not pilot:
            self.series.clear()  # a large survey cannot afford both in memory
            # If each number chose its own shrinkage, the noise in that would swamp their BICs.
            strength = chosen.fit.inference.typical.shrinkage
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
        return shared.findings == own.findings and np.array_equal(shared.y, own.y)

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
    data, found = fit.inference.data, fit.inference.typical
    offered = np.broadcast_to(data.layout.offered, fit.inference.probabilities.shape)
    rarest = fit.inference.probabilities[offered].min()
    certain = found.membership is not None and bool(fit.inference.undetermined)
    return certain or (rarest * len(data.subjects) < 1e-3 and not data.structure.shrunk)


def lowest_bic(series: dict[int, Candidate | DataError]) -> Candidate:
    """One with an empty, tiny or repeated cluster wins only if all have."""
    fitted = [found for found in series.values() if isinstance(found, Candidate)]
    if not fitted:
        raise next(error for error in series.values() if isinstance(error, DataError))
    return min(fitted, key=lambda found: (not found.sound, found.fit.bic_subjects))


@dataclass(frozen=True, eq=False, repr=False)
class LatentClasses(Choice[OrdinalFit]):
    """The clusters, their profiles and the memberships are members of ``best``."""

    @property
    def doubts(self) -> tuple[str, ...]:
        """The notes that are about the choice itself."""
        return self.notes[: len(self._own)]

    @property
    def report(self) -> "ClassesReport":
        return ClassesReport(self, self._own)

    def summary(self) -> Text:
        """The finding, the reasons for the model, the candidates, and any warnings.

        Returns
        -------
        str
        """
        report, tried = OrdinalFitReport(self.best.inference), candidates(self)
        return document(
            f"Latent classes   ({self.best.model.data.size})",
            paragraph(report.sentences()),
            *(f"{title}\n{table_text(table)}" for title, table in report.shown_tables().items()),
            bullets("Why this model", self.reasons),
            f"Candidates\n{table_text(tried.shown(len(self.fits)))}\n{paragraph([_KEY])}",
            f"To repeat it\n{self.call}",
            bullets("Warnings", self.notes),
        )

    def plot(self) -> "Figure":
        """The BIC and the held-out fit against the number of clusters.

        Returns
        -------
        Figure
        """
        from heterofit.ordinal.plots import choice

        return choice(self.table, self.fits.index(self.best))


class ClassesReport(DoorReport[LatentClasses]):
    keywords = frozenset({"clusters", "levels", "reverse", "membership", "weights"})

    @property
    def _counts(self) -> list[int]:
        return sorted(set(self.choice.table["clusters"]))

    @property
    def _passed_over(self) -> list[int]:
        """The numbers of clusters that have a lower BIC in the chosen structure."""
        table = self.choice.table
        chosen = table.iloc[self.choice.fits.index(self.choice.best)]
        lower = (table["structure"] == chosen["structure"]) & (table["bic"] < chosen["bic"])
        return list(table["clusters"][lower])

    def answer(
        self, own: Sequence[str], others: Mapping[str, Sequence[str]], display: Display
    ) -> Sequence[str]:
        clusters, tried = self.choice.best.model.clusters, _tried(self._counts)
        if len(self._counts) == 1:
            return own
        if self._passed_over:
            chosen = f"{clusters} are" if clusters > 1 else "one is"
            better = f"each better fit ({listing(self._passed_over)}) {_UNSOUND}"
            return [f"Of {tried} clusters, {chosen} chosen: {better}.", *own]
        if clusters == 1:
            return [f"The answers show no clear groups: of {tried} clusters, one fits best."]
        return [f"Of {tried} clusters, {clusters} fit best.", *own]

    def _candidates(self) -> list[Table]:
        return [candidates(self.choice)]

    def _pictures(self) -> list[Picture]:
        return [Picture("choice", "Where a curve levels off, more clusters add little.")]

    def methods(self) -> list[str]:
        said, structures = [], self.choice.table["structure"].nunique()
        if structures > 1:
            said.append(f"We chose the structure among {structures} by cross-validation.")
        if len(self._counts) > 1:
            said.append(
                f"The number of clusters was chosen from {_tried(self._counts)} by the BIC, with "
                "the number of respondents as the sample size."
            )
        if self._passed_over:
            said.append(f"Each fit with a lower BIC {_UNSOUND}, and was passed over.")
        return said

    def plots(self) -> Plots:
        return {"choice": self.choice.plot}

    def tables(self) -> Tables:
        return {"candidates": self.choice.table.set_index(["structure", "clusters"])}


def candidates(found: LatentClasses) -> Table:
    """As it would be published."""
    table = found.table
    marks = (
        ("*" if fit is found.best else "") + ("!" if note else "")
        for fit, note in zip(found.fits, table["note"], strict=True)
    )
    decimals = {"clusters": 0, "parameters": 0, "loglik": 1, "bic": 1, "entropy": 2}
    decimals |= {"smallest": 3, "held_out": 3}
    names = [f"{name} {mark}".strip() for name, mark in zip(table["structure"], marks, strict=True)]
    shown = table[list(decimals)].set_axis(pd.Index(names, name="structure"))
    shown = shown.rename(columns={"bic": "BIC", "held_out": "held out"})
    return Table("Candidates", shown, _KEY, list(decimals.values()), sheet="Candidates")


def _tried(counts: list[int]) -> str:
    whole = counts == list(range(counts[0], counts[-1] + 1))
    if len(counts) == 2:
        return f"{counts[0]} or {counts[1]}"
    return f"{counts[0]} to {counts[-1]}" if whole else listing(counts, 30)


def counts_of(clusters: Any) -> list[int]:
    several = isinstance(clusters, Iterable) and not isinstance(clusters, str)
    counts = list(clusters) if several else [clusters]
    if not counts:
        raise ArgumentError("clusters is empty. Give a number, or several, as in range(1, 7).")
    for count in counts:
        check_count("clusters", count)
        limits.CLUSTERS.check(count, "The model")
    return sorted(set(map(int, counts)))


def answer(model: OrdinalMixture, counts: list[int], seed: int, jobs: int | None) -> LatentClasses:
    search = ClassSearch(model, counts, seed, jobs).run()
    best = search.best
    others = [(r.fit.model.clusters, r) for r in search.rivals if r.structure != best.structure]
    tried = [*search.series.items(), *others]
    table = pd.DataFrame([_row(count, found, best) for count, found in tried])
    fits = tuple(None if isinstance(found, DataError) else found.fit for _, found in tried)
    reasons = (*_structure(search), *_number(search))
    call = fit_text(best.fit.model, best.fit.inference.settings)
    return LatentClasses(
        table, best.fit, fits, "bic", reasons, call, _own=tuple(_at_the_end(search))
    )


def _row(count: int, found: Candidate | DataError, best: Candidate) -> dict[str, Any]:
    if isinstance(found, DataError):
        blank = ["parameters", "loglik", "aic", "bic", "entropy", "smallest", "held_out"]
        row = {"clusters": count, "structure": best.structure.name} | dict.fromkeys(blank, np.nan)
        return row | {"converged": False, "note": str(found)}
    fit = found.fit
    return {
        "clusters": count,
        "structure": found.structure.name,
        "parameters": fit.n_parameters,
        "loglik": fit.loglik,
        "aic": fit.aic,
        "bic": fit.bic_subjects,
        "entropy": fit.relative_entropy,
        "smallest": fit.inference.typical.proportions.min(),
        "held_out": found.held_out,
        "converged": fit.converged,
        "note": " ".join(found.sentence for found in fit.report.doubts()),
    }


def _structure(search: ClassSearch) -> list[str]:
    structure = search.best.structure
    said = [f"The structure is '{structure.name}': {structure.meaning}."]
    if len(search.rivals) > 1:
        chosen, leader = next(r for r in search.rivals if r.structure == structure), search.leader
        opening = (
            f" With {chosen.fit.model.clusters} clusters it predicts respondents who were held out"
        )
        if chosen is leader:
            second = max((r for r in search.rivals if r is not leader), key=lambda r: r.held_out)
            gap, error = second.behind(leader)
            said[0] += (
                f"{opening} best, ahead of '{second.structure.name}' by {gap:.3f} (SE {error:.3f}) "
                "in log-likelihood for each."
            )
        else:
            said[0] += (
                f"{opening} within a standard error of the best, '{leader.structure.name}', and "
                "it is simpler."
            )
    if strength := search.best.fit.inference.data.structure.shrinkage:
        said[0] += f" The same respondents chose its shrinkage, {strength:g}."
    if len(idle := search.model.data.idle):
        said.append(
            f"Shared cutpoints would keep item {listing(idle)}, which everyone answered alike, so "
            "no structure with them was tried. Leave it out to try those too."
        )
    elif not search.one_scale:
        said.append("The items are on different scales, so none with shared cutpoints was tried.")
    if "penalty" in search.best.fit.inference.settings:
        said.append("Some estimates ran off without bound, so a weak penalty holds them.")
    return said


def _number(search: ClassSearch) -> list[str]:
    best, counts = search.best, search.counts
    clusters, bic = best.fit.model.clusters, best.fit.bic_subjects
    if len(counts) == 1:
        return [f"It has {counted(clusters, 'cluster')}, as asked."]
    fitted = {n: c.fit.bic_subjects for n, c in search.series.items() if isinstance(c, Candidate)}
    said = f"Of {_tried(counts)} clusters, the BIC by respondents is lowest with {clusters}"
    if lower := [count for count, value in fitted.items() if value < bic]:
        return [f"{said}, but for {listing(lower)}, with a weak cluster or no convergence."]
    if close := [n for n, value in fitted.items() if n != clusters and value < bic + 6]:
        return [f"{said}, though the evidence against {listing(close)} is not strong."]
    return [f"{said}: the answers show no clear groups." if clusters == 1 else f"{said}."]


def _at_the_end(search: ClassSearch) -> list[Finding]:
    clusters, counts = search.best.fit.model.clusters, search.counts
    if len(counts) > 1 and clusters == counts[0] > 1:
        return [wording.fewest_clusters_best(clusters, most=counts[-1])]
    if len(counts) == 1 or clusters < counts[-1]:
        return []
    enough: tuple[int | None, float | None] = None, None
    scores = {n: c.held_out for n, c in search.series.items() if isinstance(c, Candidate)}
    if 1 in scores and scores[clusters] > scores[1]:
        gains = (
            (n, (score - scores[1]) / (scores[clusters] - scores[1])) for n, score in scores.items()
        )
        enough = next(
            ((n, gain) for n, gain in gains if gain >= _MOST_OF_THE_GAIN and n < clusters), enough
        )
    most = min(clusters + _FURTHER, limits.CLUSTERS.most)
    wider = range(counts[0], most + 1) if most > clusters else None
    return [wording.most_clusters_best(clusters, *enough, wider=wider)]
