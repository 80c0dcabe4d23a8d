"""The survey's front door: its answer, its candidates and checks, and its reasons in words."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from frequentist.doors.choice import Choice, DoorReport
from frequentist.doors.classes_model import (
    BY_ITEM,
    STRUCTURES,
    Candidate,
    ClassSearch,
    fitted,
)
from frequentist.ordinal import goodness
from frequentist.ordinal.report import OrdinalFitReport
from frequentist.ordinal.result import OrdinalFit
from frequentist.ordinal.trait import margin
from heterofit import OrdinalMixture, limits
from heterofit.errors import (
    ArgumentError,
    DataError,
    check_choice,
    check_count,
    counted,
    listing,
    spelt_out,
)
from heterofit.findings import Finding
from heterofit.ordinal import wording
from heterofit.ordinal.diagnostics import one_answer_clusters
from heterofit.reporting.report import Check, Plots, Tables
from heterofit.reporting.sections import Display, Picture, Section, Table
from heterofit.reporting.text import (
    Point,
    Text,
    bullets,
    document,
    fit_text,
    p_text,
    paragraph,
    table_text,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FURTHER = 3
_MOST_OF_THE_GAIN = 0.75
_UNSOUND = "has a weak cluster or did not converge"
_CLEARLY_REJECTED = 0.025
_FEW_PAIRS, _PAIRS_SHOWN = 3, 10
_HEADINGS = {
    "clusters": ("clusters", 0),
    "parameters": ("parameters", 0),
    "loglik": ("loglik", 1),
    "g2": ("G²", 1),
    "df": ("df", 0),
    "aic": ("AIC", 1),
    "bic": ("BIC", 1),
    "abic": ("aBIC", 1),
    "caic": ("CAIC", 1),
    "entropy": ("entropy", 2),
    "smallest": ("smallest", 3),
    "held_out": ("held out", 3),
    "bootstrap_p": ("bootstrap p", 3),
}
"""With their decimals."""


@dataclass(frozen=True, eq=False, repr=False)
class LatentClasses(Choice[OrdinalFit]):
    """The clusters, their profiles and the memberships are members of ``best``."""

    _checks: Mapping[str, Check] = field(default_factory=dict, kw_only=True)

    @property
    def doubts(self) -> tuple[str, ...]:
        """The notes that are about the choice itself."""
        return self.notes[: len(self._own)]

    @property
    def report(self) -> "ClassesReport":
        return ClassesReport(self, self._own, self._checks)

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
            bullets("Checks", (check.sentence for check in self._checks.values())),
            bullets("Why this model", self.reasons),
            f"Candidates\n{table_text(tried.shown(len(self.fits)))}\n{paragraph([tried.note])}",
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


@dataclass(frozen=True)
class ClassesReport(DoorReport[LatentClasses]):
    made: Mapping[str, Check]

    keywords = frozenset(
        {"clusters", "levels", "reverse", "membership", "weights", "structure", "counts"}
        | {"nominal", "joint", "strata", "psu"}
    )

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

    def checks(self) -> Mapping[str, Check]:
        return self.made

    def sections(self, display: Display) -> list[Section]:
        said, tables = [Point(check.sentence) for check in self.made.values()], []
        if check := self.made.get("trait"):
            frame = check.table.drop(columns="converged")
            tables.append(Table("Clusters, or one trait?", frame, "", [1, 0, 1, 1], sheet="Trait"))
        if check := self.made.get("goodness_of_fit"):
            title, places = "The table of answer patterns", [1, 0, 3, 3]
            tables.append(Table(title, check.table, "", places, sheet="Goodness of fit"))
        else:
            said.append(Point("The table of answer patterns is too sparse or too large to test."))
        if check := self.made.get("pair_residuals"):
            note = "A residual is χ² over its degrees of freedom, and is about 1 or less by chance."
            title, places = "Pairs of items, the worst first", [1, 0, 3, 3]
            tables.append(Table(title, check.table.head(_PAIRS_SHOWN), note, places))
            tables.append(Table(title, check.table, "", places, sheet="Pairs", on_page=False))
        return [Section("Do the clusters hold up?", said, tables)]

    def _candidates(self) -> list[Table]:
        return [candidates(self.choice)]

    def _pictures(self) -> list[Picture]:
        return [Picture("choice", "Where a curve levels off, more clusters add little.")]

    def methods(self) -> list[str]:
        table, said = self.choice.table, []
        structures = table["structure"].str.removesuffix(", joint").nunique()
        if structures > 1:
            said.append(f"We chose the structure among {structures} by cross-validation.")
        if len(self._counts) > 1:
            said.append(
                f"The number of clusters was chosen from {_tried(self._counts)} by the BIC, with "
                "the number of respondents as the sample size."
            )
        if self._passed_over:
            said.append(f"Each fit with a lower BIC {_UNSOUND}, and was passed over.")
        if "bootstrap_p" in table:
            said.append("Each number was tested against one fewer by a parametric bootstrap.")
        checks = {
            "trait": "against one continuous trait, by the model of Samejima (1969)",
            "goodness_of_fit": "by G²",
            "pair_residuals": "by the residuals of pairs of items",
        }
        made = [checks[name] for name in self.made]
        return said + ([f"The model was checked {spelt_out(made)}."] if made else [])

    def plots(self) -> Plots:
        return {"choice": self.choice.plot}

    def tables(self) -> Tables:
        tables = {name: check.table for name, check in self.made.items()}
        return {"candidates": self.choice.table.set_index(["structure", "clusters"]), **tables}


def candidates(found: LatentClasses) -> Table:
    """As it would be published."""
    table = found.table
    marks = (
        ("*" if fit is found.best else "") + ("†" if held else "") + ("!" if _doubted(fit) else "")
        for fit, held in zip(found.fits, table["penalised"], strict=True)
    )
    names = [f"{name} {mark}".strip() for name, mark in zip(table["structure"], marks, strict=True)]
    columns = [name for name in _HEADINGS if name in table and table[name].notna().any()]
    columns = [name for name in columns if name != "df" or table[name].max() < 1e7]
    headings, decimals = zip(*map(_HEADINGS.__getitem__, columns), strict=True)
    shown = table[columns].set_axis(pd.Index(names, name="structure")).set_axis(headings, axis=1)
    key = [
        "The criteria count respondents, and lower is better; aBIC is the BIC adjusted for the "
        "sample's size. Entropy runs from 0 to 1, where every membership is certain. Smallest is "
        "that cluster's share. Held out is the cross-validated log-likelihood for each respondent, "
        "and higher is better."
    ]
    if "bootstrap_p" in table:
        key.append("A small bootstrap p favours that number of clusters over one fewer.")
    if (table["df"] < 0).any():
        key.append("A model with a negative df has more parameters than the answers can determine.")
    key.append("* marks the choice, and ! a fit with warnings.")
    if table["penalised"].any():
        key.append(
            "† marks one whose estimates a weak penalty keeps finite. Its log-likelihood is a "
            "little short of the maximum, and so may fall below a simpler model's."
        )
    return Table("Candidates", shown, " ".join(key), decimals, sheet="Candidates")


def _doubted(fit: OrdinalFit | None) -> bool:
    return fit is None or bool(fit.report.doubts())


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


def answer(
    model: OrdinalMixture,
    counts: list[int],
    seed: int,
    jobs: int | None,
    structure: str | None,
    may_join: bool,
    replicates: int | None,
) -> LatentClasses:
    forms = {form.name: form for form in STRUCTURES}
    if structure is not None:
        check_choice("structure", structure, forms)
    if replicates is not None:
        check_count("bootstrap_test", replicates, 19)
    asked, own = forms.get(str(structure)), model.data.scale.own
    if asked and asked.cutpoints != "free" == model.cutpoints:
        raise ArgumentError(f"Unordered and joint items need a free structure, not {structure!r}.")
    if asked and asked.cutpoints == "shared" and own:
        raise ArgumentError(f"Items with levels of their own do not suit {structure!r}.")
    search = ClassSearch(model, counts, seed, jobs, asked, may_join).run()
    best = search.best
    passed = filter(None, [search.rejected, search.joining and search.joining.before])
    others = {(r.name, r.clusters): r for r in (*search.rivals, *passed) if r.name != best.name}
    tried = [*search.series.items(), *((r.clusters, r) for r in others.values())]
    table = pd.DataFrame([_row(count, found, best) for count, found in tried], columns=_COLUMNS)
    if replicates is not None:
        table["bootstrap_p"] = pd.Series(_bootstrap_tests(search, replicates))
    fits = tuple(None if isinstance(found, DataError) else found.fit for _, found in tried)
    reasons = (*_structure(search), *_joint(search), *_number(search))
    if psu := model.data.sampling.psu:
        reasons += (f"The criteria take no account of {psu}, and so may favour too many clusters.",)
    call, checks = fit_text(best.fit.model, best.fit.inference.settings), _checks(best)
    found = (*_doubts(search, checks), *_at_the_end(search))
    return LatentClasses(table, best.fit, fits, "bic", reasons, call, _own=found, _checks=checks)


_COLUMNS = [
    *("clusters", "structure", "parameters", "loglik", "aic", "bic", "entropy", "smallest"),
    *("held_out", "converged", "note", "g2", "df", "abic", "caic", "penalised"),
]


def _row(count: int, found: Candidate | DataError, best: Candidate) -> dict[str, Any]:
    if isinstance(found, DataError):
        row = {"clusters": count, "structure": best.name, "note": str(found)}
        return row | {"converged": False, "penalised": False}
    fit, size = found.fit, len(found.fit.model.data.subjects)
    notes = [doubt.sentence for doubt in fit.report.doubts()]
    if found.penalised:
        notes.append(f"Penalised: the log-likelihood's maximum is {found.maximum:.3f}.")
    return {
        "clusters": count,
        "structure": found.name,
        "parameters": fit.n_parameters,
        "loglik": fit.loglik,
        "aic": fit.aic,
        "bic": fit.bic_subjects,
        "entropy": fit.relative_entropy,
        "smallest": fit.inference.typical.proportions.min(),
        "held_out": found.held_out,
        "converged": fit.converged,
        "note": " ".join(notes),
        "g2": found.patterns.statistics[0],
        "df": goodness.freedom(fit.inference),
        "abic": fit.inference.deviance + math.log((size + 2) / 24) * fit.n_parameters,
        "caic": fit.bic_subjects + fit.n_parameters,
        "penalised": found.penalised,
    }


def _bootstrap_tests(search: ClassSearch, replicates: int) -> list[float]:
    """Each number of clusters against one fewer, where that was fitted."""
    series = fitted(search.series)
    return [
        series[n - 1].fit.one_more_cluster(replicates, seed=search.seed, jobs=search.jobs).p_value
        if n - 1 in series and n in series
        else np.nan
        for n in search.series
    ]


def _checks(best: Candidate) -> dict[str, Check]:
    trait = best.fit.trait() if best.pairs else None
    made = {"trait": trait, "goodness_of_fit": best.goodness, "pair_residuals": best.pairs}
    return {name: check for name, check in made.items() if check is not None}


def _doubts(search: ClassSearch, checks: Mapping[str, Check]) -> list[Finding]:
    best, found = search.best, []
    if "trait" in checks and not checks["trait"].passed:
        found.append(wording.trait_fits_as_well(best.clusters, -margin(checks["trait"].table)))
    if (test := best.goodness) and test.p_value <= _CLEARLY_REJECTED:
        found.append(wording.model_rejected(test.statistic, test.table["df"].iloc[0], test.p_value))
    if search.adopted and (joining := search.joining):
        found.append(wording.pairs_joined(joining.pairs, best.clusters, joining.before.clusters))
    return found + _dependence(search) + one_answer_clusters(best.fit.inference)


def _dependence(search: ClassSearch) -> list[Finding]:
    """A pair that is left. Joining it is advised only if it is one of a few."""
    best, tried = search.best, None if search.adopted else search.joining
    if best.pairs is None or (best.pairs.p_value > _CLEARLY_REJECTED and tried is None):
        return []
    table, pair = best.pairs.table, tried.pairs[0] if tried else best.worst_pair or []
    own = np.array([[*map(str, names)] == pair for names in table.index])
    others = int((table["p_adjusted"][~own] <= 0.05).sum())
    saves = tried and len(tried.pairs) == 1 and tried.joined.clusters < best.clusters
    fewer = tried.joined.clusters if tried and saves else None
    allowed = search.asked is None or search.asked.cutpoints == "free"
    joint = tried.joined.joint if tried and allowed and others < _FEW_PAIRS else []
    residual = table["residual"][own].iloc[0]
    return [wording.pair_dependent(pair, residual, others, fewer, joint=joint)]


def _structure(search: ClassSearch) -> list[str]:
    best, structure = search.best, search.best.structure
    asked = ", as asked" if search.asked else ""
    said = [f"The structure is '{structure.name}'{asked}: {structure.meaning}."]
    if structure is BY_ITEM and not len(search.model.data.layout.inner):
        said[0] += " For items with two answers, that is poLCA's model."
    if search.adopted:
        said[0] += " A joint item needs that freedom."
    elif simpler := search.rejected:
        test = simpler.goodness if simpler.independent else simpler.pairs
        what = "the answer patterns" if simpler.independent else "some pair of items"
        said[0] += (
            f" The simpler '{simpler.name}' predicts about as well, but does not reproduce the "
            f"table of {what} ({p_text(test.p_value if test else np.nan)})."
        )
    elif len(search.rivals) > 1:
        said[0] += _against_rivals(search)
    if strength := best.fit.inference.data.structure.shrinkage:
        chosen = any(rival.structure is structure for rival in search.rivals)
        said[0] += f" Cross-validation chose its shrinkage, {strength:g}." if chosen else ""
    if best.penalised:
        said.append("Some estimates ran off without bound, so a weak penalty holds them.")
    if search.asked or search.adopted:
        return said
    if search.model.cutpoints == "free":
        said.append("Unordered and joint items have no cutpoints, so no simpler one was tried.")
    elif len(idle := search.model.data.idle):
        said.append(
            f"Shared cutpoints would keep item {listing(idle)}, which everyone answered alike, so "
            "no structure with them was tried. Leave it out to try those too."
        )
    elif not search.one_scale:
        said.append("The items are on different scales, so none with shared cutpoints was tried.")
    return said


def _against_rivals(search: ClassSearch) -> str:
    leader = search.leader
    chosen = next(rival for rival in search.rivals if rival.structure is search.best.structure)
    opening = f" With {chosen.clusters} clusters it predicts respondents who were held out"
    if chosen is not leader:
        return f"{opening} within a standard error of the best, '{leader.name}', and it is simpler."
    second = max((r for r in search.rivals if r is not leader), key=lambda r: r.held_out)
    gap, error = second.behind(leader)
    return (
        f"{opening} best, ahead of '{second.name}' by {gap:.3f} (SE {error:.3f}) in log-likelihood "
        "for each."
    )


def _joint(search: ClassSearch) -> list[str]:
    if search.joining is None:
        return []
    pairs, joined, before = search.joining
    gap = joined.fit.bic_subjects - before.fit.bic_subjects
    first, *rest = map(spelt_out, pairs)
    said = (
        f"{first} were tried as one joint item{''.join(f', and so were {own}' for own in rest)}. "
        f"With {counted(joined.clusters, 'cluster')} the BIC is then {abs(gap):,.0f} "
        f"{'lower' if gap < 0 else 'higher'} than without, and the model predicts "
        f"{'better' if joined.held_out > before.held_out else 'no better'}."
    )
    if search.adopted:
        return [said]
    free = search.may_join and not search.asked
    why = "since other pairs overlap too" if free else "as the structure or joint was given"
    return [f"{said} They were left apart, {why}."]


def _number(search: ClassSearch) -> list[str]:
    best, counts = search.best, search.counts
    clusters, bic = best.fit.model.clusters, best.fit.bic_subjects
    if len(counts) == 1:
        return [f"It has {counted(clusters, 'cluster')}, as asked."]
    values = {n: found.fit.bic_subjects for n, found in fitted(search.series).items()}
    said = f"Of {_tried(counts)} clusters, the BIC by respondents is lowest with {clusters}"
    if lower := [count for count, value in values.items() if value < bic]:
        return [f"{said}, but for {listing(lower)}, with a weak cluster or no convergence."]
    if close := [n for n, value in values.items() if n != clusters and value < bic + 6]:
        return [f"{said}, though the evidence against {listing(close)} is not strong."]
    return [f"{said}: the answers show no clear groups." if clusters == 1 else f"{said}."]


def _at_the_end(search: ClassSearch) -> list[Finding]:
    clusters, counts = search.best.fit.model.clusters, search.counts
    if len(counts) > 1 and clusters == counts[0] > 1:
        return [wording.fewest_clusters_best(clusters, most=counts[-1])]
    if len(counts) == 1 or clusters < counts[-1]:
        return []
    enough: tuple[int | None, float | None] = None, None
    scores = {n: c.held_out for n, c in fitted(search.series).items()}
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
