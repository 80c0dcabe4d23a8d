"""Choose, fit, and say why."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from frequentist.classes.choosing import Candidate, ClassSearch
from frequentist.classes.result import LatentClasses
from heterofit import OrdinalMixture, limits
from heterofit.errors import ArgumentError, DataError, check_count, counted, listing
from heterofit.reporting.code import fit_text

_MOST_OF_THE_GAIN = 0.75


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
    call = fit_text(best.fit.model, best.fit.view.settings)
    return LatentClasses(table, best.fit, fits, "bic", reasons, call, tuple(_at_the_end(search)))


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
        "smallest": fit.view.typical.proportions.min(),
        "held_out": found.held_out,
        "converged": fit.converged,
        "note": " ".join(fit.account.doubts()),
    }


def _structure(search: ClassSearch) -> list[str]:
    structure = search.best.structure
    said = [f"The structure is '{structure.name}': {structure.meaning}."]
    if len(search.rivals) > 1:
        chosen, leader = next(r for r in search.rivals if r.structure == structure), search.leader
        opening = (
            f" With {chosen.fit.model.clusters} clusters it predicts subjects who were held out"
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
    if strength := search.best.fit.view.data.shrinkage:
        said[0] += f" The same subjects chose its shrinkage, {strength:g}."
    if len(idle := search.model.data.idle):
        said.append(
            f"Shared cutpoints would keep item {listing(idle)}, which everyone answered alike, so "
            "no structure with them was tried. Leave it out to try those too."
        )
    elif not search.one_scale:
        said.append("The items are on different scales, so none with shared cutpoints was tried.")
    if "penalty" in search.best.fit.view.settings:
        said.append("Some estimates ran off without bound, so a weak penalty holds them.")
    return said


def _number(search: ClassSearch) -> list[str]:
    best, counts = search.best, search.counts
    clusters, bic = best.fit.model.clusters, best.fit.bic_subjects
    if len(counts) == 1:
        return [f"It has {counted(clusters, 'cluster')}, as asked."]
    fitted = {n: c.fit.bic_subjects for n, c in search.series.items() if isinstance(c, Candidate)}
    whole = counts == list(range(counts[0], counts[-1] + 1))
    tried = f"{counts[0]} to {counts[-1]}" if whole else listing(counts, 30)
    said = f"Of {tried} clusters, the BIC by subjects is lowest with {clusters}"
    if lower := [count for count, value in fitted.items() if value < bic]:
        return [f"{said}, but for {listing(lower)}, with a weak cluster or no convergence."]
    if close := [n for n, value in fitted.items() if n != clusters and value < bic + 6]:
        return [f"{said}, though the evidence against {listing(close)} is not strong."]
    return [f"{said}{': the answers show no clear groups' * (clusters == 1)}."]


def _at_the_end(search: ClassSearch) -> list[str]:
    clusters, counts = search.best.fit.model.clusters, search.counts
    if len(counts) > 1 and clusters == counts[0] > 1:
        return [
            f"The best number of clusters, {clusters}, is at the lower end of the range. Try fewer."
        ]
    if len(counts) == 1 or clusters < counts[-1]:
        return []
    said = (
        f"The best number of clusters, {clusters}, is at the end of the range, so more may fit "
        "better still. In large surveys the BIC often keeps falling: choose also by what the "
        "clusters mean."
    )
    scores = {n: c.held_out for n, c in search.series.items() if isinstance(c, Candidate)}
    if 1 in scores and scores[clusters] > scores[1]:
        gains = {
            n: (score - scores[1]) / (scores[clusters] - scores[1]) for n, score in scores.items()
        }
        enough = next(n for n, gain in gains.items() if gain >= _MOST_OF_THE_GAIN)
        if enough < clusters:
            said += f" With {enough} you have {gains[enough]:.0%} of the gain in held-out fit."
    return [said]
