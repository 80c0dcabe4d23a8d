"""Fit an ordinal mixture, and refit it for the bootstrap."""

import itertools
from typing import Any

import numpy as np

from frequentist.bootstrap import Replicate
from frequentist.ordinal import starting
from frequentist.ordinal.blocks.problem import BlockProblem, exact_loglik
from frequentist.ordinal.direct.problem import DirectProblem
from frequentist.ordinal.estimate import Climb, OrdinalEstimate, OrdinalSettings, Placing
from frequentist.ordinal.folds import SubjectFolds, chosen_shrinkage
from frequentist.ordinal.solvers import like, search_for, stopping_early, to_search
from frequentist.ordinal.tabular.problem import TableProblem
from heterofit.errors import check_choice, check_count, check_positive
from heterofit.numerics.arrays import Array, draw_categories, freeze
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import MixtureParameters, matching
from heterofit.runtime.parallel import generator

_FEW = 20_000
"""With no more patterns than this, a change of shrinkage may change which maximum is highest."""
REFIT_STARTS = 10
_TRIES = 1000


def fit(
    data: OrdinalData,
    *,
    method: str = "em",
    starts: int | None = None,
    seed: int = 0,
    max_iter: int = 500,
    jobs: int | None = None,
    penalty: str | None = None,
    start: Any = None,
    tolerance: float | None = None,
) -> OrdinalEstimate:
    check_choice("method", method, ("em",))
    check_count("max_iter", max_iter)
    if starts is not None:
        check_count("starts", starts)
    settings = OrdinalSettings(method=method, starts=starts, seed=seed, max_iter=max_iter)
    if penalty is not None:
        check_choice("penalty", penalty, ("weak",))
        settings["penalty"] = penalty
    problem = to_search(data, penalised=bool(penalty))
    if tolerance is not None:
        check_positive("tolerance", tolerance)
        settings["tolerance"] = float(tolerance)
        problem = stopping_early(data, bool(penalty), float(tolerance))
    search = search_for(problem, generator(seed), max_iter, jobs)
    if start is not None:
        settings["start"] = starting.given_terms(start, data)
        vector = problem.vector_of(starting.parameters_at(settings["start"], data))
        found = search.given(vector, starts or 0)
    elif tolerance is not None:
        found = search.plain(starts or REFIT_STARTS)
    else:
        found = search.thorough() if starts is None else search.plain(starts)
    best = found.best
    if (
        isinstance(problem, TableProblem)
        and data.structure.shrunk
        and data.structure.shrinkage is None
    ):
        folds = SubjectFolds.of(data, seed)
        strength = chosen_shrinkage(data, folds, best.vector, bool(penalty), jobs)
        problem = problem.with_shrinkage(strength)
        rivals = [best, *found.distinct()[1:3]] if problem.patterns <= _FEW else [best]
        ends = [problem.climb(rival.vector, max_iter, 1e-9) for rival in rivals]
        best = max(ends, key=lambda end: end.value)
    if isinstance(problem, BlockProblem):
        estimate, loglik, placing = _placed(problem, best.vector)
    else:
        estimate, placing = problem.parameters(best.vector), None
        loglik = problem.loglik(best.vector) if penalty or data.structure.free else best.value
    return OrdinalEstimate(
        settings,
        loglik=loglik,
        converged=best.converged,
        starts=len(found.climbs),
        starts_at_best=found.reached,
        parameters=estimate.reordered(estimate.ranking(data)),
        placing=placing,
    )


def _placed(problem: BlockProblem, vector: Array) -> tuple[MixtureParameters, float, Placing]:
    """With the item clusters in order, and the log-likelihood if it can be had."""
    vector = problem.settled(vector)
    estimate = problem.parameters(vector)
    order = estimate.item_ranking()
    placing = Placing(problem.bound(vector), freeze(problem.state(vector).item_shares[:, order]))
    loglik = exact_loglik(problem, vector) if problem.data.exact else np.nan
    return estimate.with_item_order(order), loglik, placing


def local_maxima(data: OrdinalData, seed: int, most: int, within: float) -> list[MixtureParameters]:
    """The highest distinct maxima, as starting points."""
    problem = to_search(
        data, penalised=data.layout.by_item or data.structure.scored or data.structure.groups_items
    )
    found = search_for(problem, generator(seed), 500).thorough()
    kept = [c for c in found.distinct()[:most] if c.value > found.climbs[0].value - within]
    if isinstance(problem, BlockProblem):
        return [problem.parameters(c.vector) for c in kept]

    def profile(end: Climb) -> Array:
        """The same whichever cluster comes first, and so has its level fixed at zero."""
        if not isinstance(problem, DirectProblem):
            return np.sort(end.vector[:, problem.blocks[0]], axis=0) * 4
        rows, (_, intercept, _, items) = problem.rows(end.vector), problem.blocks
        rows[:, intercept] -= rows[0, : data.layout.cuts].mean()
        return np.sort(rows[:, intercept : items.stop], axis=0)

    # Symmetry in the data can give the top a twin of the same height.
    twins = (
        c for c in found.climbs[: found.reached] if np.abs(profile(c) - profile(kept[0])).max() > 1
    )
    return [problem.parameters(c.vector) for c in [*kept, *itertools.islice(twins, 1)]]


def replicate(data: OrdinalData, true: OrdinalEstimate, rng: np.random.Generator) -> Replicate:
    """Of simulated answers; or under a design, of redrawn sampling clusters."""
    drawn, who = true.parameters, data.respondents
    if data.sampling:
        weights = who.weights * data.sampling.redrawn(rng)
        who = who._replace(weights=weights).among(weights > 0)
    else:
        drawn = with_new_items(drawn, rng)
        who = who._replace(y=drawn.replicate(data, rng))
    problem = like(data, true, who)
    truth, starts = (
        problem.vector_of(drawn),
        REFIT_STARTS * (data.clusters * data.structure.item_clusters > 1),
    )
    search = search_for(problem, rng, true.settings["max_iter"])
    best = search.plain(starts, [problem.rows(truth)]).best
    order = matching(problem.memberships(truth), problem.memberships(best.vector))
    refit = problem.parameters(best.vector).reordered(order)
    if data.structure.groups_items:
        hard = np.eye(data.structure.item_clusters)
        refit = refit.with_item_order(matching(hard[drawn.assignment], hard[refit.assignment]))
    return kept(data, refit), best.converged


def with_new_items(parameters: MixtureParameters, rng: np.random.Generator) -> MixtureParameters:
    """The items' clusters are drawn again, until none is empty or that seems out of reach."""
    shares, before = parameters.item_proportions, parameters.assignment
    if shares is None or before is None:
        return parameters
    for _ in range(_TRIES):
        assignment = draw_categories(np.tile(shares, (len(before), 1)), rng)
        if np.isin(before, assignment).all():
            return parameters.assigned(assignment)
    return parameters


def kept(data: OrdinalData, refits: MixtureParameters) -> dict[str, Array]:
    """What a bootstrap keeps of its refits."""
    return {"estimates": refits.terms(data), **refits.named()}
