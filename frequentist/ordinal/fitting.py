"""Fit an ordinal mixture."""

import itertools

import numpy as np

from frequentist.ordinal.em import Climb
from frequentist.ordinal.folds import Folds, chosen_shrinkage
from frequentist.ordinal.problem import Problem
from frequentist.ordinal.records import OrdinalEstimate, Settings
from frequentist.ordinal.solvers import search_for, to_search
from frequentist.ordinal.tabular.problem import TableProblem
from heterofit.errors import check_choice, check_count
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import Parameters
from heterofit.runtime.parallel import generator

_FEW = 20_000
"""With no more patterns than this, a change of shrinkage may change which maximum is highest."""


def fit(
    data: OrdinalData,
    *,
    method: str = "em",
    starts: int | None = None,
    seed: int = 0,
    max_iter: int = 500,
    jobs: int | None = None,
    penalty: str | None = None,
) -> OrdinalEstimate:
    check_choice("method", method, ("em",))
    check_count("max_iter", max_iter)
    if starts is not None:
        check_count("starts", starts)
    settings = Settings(method=method, starts=starts, seed=seed, max_iter=max_iter)
    if penalty is not None:
        check_choice("penalty", penalty, ("weak",))
        settings["penalty"] = penalty
    problem = to_search(data, penalised=bool(penalty))
    search = search_for(problem, generator(seed), max_iter, jobs)
    found = search.thorough() if starts is None else search.plain(starts)
    best = found.best
    if isinstance(problem, TableProblem) and data.shrunk and data.shrinkage is None:
        folds = Folds.of(data, seed)
        strength = chosen_shrinkage(data, folds, best.vector, bool(penalty), jobs)
        problem = problem.with_shrinkage(strength)
        rivals = [best, *found.distinct()[1:3]] if problem.patterns <= _FEW else [best]
        ends = [problem.climb(rival.vector, max_iter, 1e-9) for rival in rivals]
        best = max(ends, key=lambda end: end.value)
    estimate = problem.parameters(best.vector)
    return OrdinalEstimate(
        settings,
        loglik=problem.loglik(best.vector) if penalty or data.free else best.value,
        converged=best.converged,
        starts=len(found.climbs),
        starts_at_best=found.reached,
        parameters=estimate.reordered(estimate.ranking(data)),
    )


def local_maxima(data: OrdinalData, seed: int, most: int, within: float) -> list[Parameters]:
    """The highest distinct maxima, as starting points."""
    problem = to_search(data, penalised=data.layout.by_item)
    found = search_for(problem, generator(seed), 500).thorough()
    kept = [c for c in found.distinct()[:most] if c.value > found.climbs[0].value - within]

    def profile(end: Climb) -> Array:
        """The same whichever cluster comes first, and so has its level fixed at zero."""
        if not isinstance(problem, Problem):
            return np.sort(end.vector[:, problem.blocks[0]], axis=0) * 4
        rows, (cuts, intercept, _, items) = problem.rows(end.vector), problem.blocks
        rows[:, intercept] -= rows[0, cuts].mean()
        return np.sort(rows[:, intercept : items.stop], axis=0)

    # Symmetry in the data can give the top a twin of the same height.
    twins = (
        c for c in found.climbs[: found.reached] if np.abs(profile(c) - profile(kept[0])).max() > 1
    )
    return [problem.parameters(c.vector) for c in [*kept, *itertools.islice(twins, 1)]]
