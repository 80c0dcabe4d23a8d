"""Why the survey's front door chose its model, and what puts that choice in doubt."""

from collections.abc import Mapping

import numpy as np

from frequentist.doors.classes_model import BY_ITEM, STRONG, ClassSearch, fitted
from frequentist.ordinal.trait import margin
from heterofit import limits
from heterofit.errors import counted, listing, spelt_out
from heterofit.findings import Finding
from heterofit.ordinal import wording
from heterofit.ordinal.diagnostics import one_answer_clusters
from heterofit.reporting.report import Check
from heterofit.reporting.text import p_text

_FURTHER = 3
_MOST_OF_THE_GAIN = 0.75
_CLEARLY_REJECTED = 0.025
"""A check fails at 5%, but several are made, so a warning takes more."""
_FEW_PAIRS = 3


def in_words(counts: list[int]) -> str:
    whole = counts == list(range(counts[0], counts[-1] + 1))
    if len(counts) == 2:
        return f"{counts[0]} or {counts[1]}"
    return f"{counts[0]} to {counts[-1]}" if whole else listing(counts, 30)


def reasons(search: ClassSearch) -> tuple[str, ...]:
    said = [*_structure(search), *_joint(search), *_number(search)]
    if psu := search.model.data.sampling.psu:
        said.append(f"The criteria take no account of {psu}, and so may favour too many clusters.")
    return tuple(said)


def doubts(search: ClassSearch, checks: Mapping[str, Check]) -> tuple[Finding, ...]:
    best, found = search.best, []
    if "trait" in checks and not checks["trait"].passed:
        found.append(wording.trait_fits_as_well(best.clusters, -margin(checks["trait"].table)))
    if (test := best.goodness) and test.p_value <= _CLEARLY_REJECTED:
        found.append(wording.model_rejected(test.statistic, test.table["df"].iloc[0], test.p_value))
    if search.adopted and (joining := search.joining):
        found.append(wording.pairs_joined(joining.pairs, best.clusters, joining.before.clusters))
    found += _dependence(search) + one_answer_clusters(best.fit.inference)
    return *found, *_at_the_end(search)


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
    row = table[own].iloc[0]
    residual = row["residual"] if row["p_adjusted"] <= 0.05 else None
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
    said = f"Of {in_words(counts)} clusters, the BIC by respondents is lowest with {clusters}"
    if lower := [count for count, value in values.items() if value < bic]:
        return [f"{said}, but for {listing(lower)}, with a weak cluster or no convergence."]
    if close := [n for n, value in values.items() if n != clusters and value < bic + STRONG]:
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


def structure_methods(search: ClassSearch) -> list[str]:
    said = []
    if len(search.rivals) > 1:
        said.append(f"We compared {len(search.rivals)} structures by cross-validation.")
    if search.rejected:
        said.append("The one that it favoured failed a check of fit, so we took a freer one.")
    if search.adopted:
        said.append(
            "Items that depended on each other within the clusters were treated as one joint "
            "item, with free probabilities."
        )
    return said
