"""Fit an ordinal mixture."""

import itertools

import numpy as np

from frequentist.ordinal.em import Climb
from frequentist.ordinal.problem import Problem
from frequentist.ordinal.records import OrdinalEstimate, Settings
from frequentist.ordinal.search import Search
from heterofit.errors import check_choice, check_count
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import Parameters
from heterofit.runtime.parallel import generator


def fit(
    data: OrdinalData,
    *,
    method: str = "em",
    starts: int | None = None,
    seed: int = 0,
    max_iter: int = 500,
    jobs: int | None = None,
) -> OrdinalEstimate:
    check_choice("method", method, ("em",))
    check_count("max_iter", max_iter)
    if starts is not None:
        check_count("starts", starts)
    problem = Problem.of(data)
    search = Search(problem, generator(seed), max_iter, jobs)
    found = search.thorough() if starts is None else search.plain(starts)
    estimate = problem.parameters(found.best.vector)
    return OrdinalEstimate(
        Settings(method=method, starts=starts, seed=seed, max_iter=max_iter),
        loglik=found.best.value,
        converged=found.best.converged,
        starts=len(found.climbs),
        starts_at_best=found.reached,
        parameters=estimate.reordered(estimate.ranking(data)),
    )


def local_maxima(data: OrdinalData, seed: int, most: int, within: float) -> list[Parameters]:
    """The highest distinct maxima, as starting points."""
    problem = Problem.of(data)
    found = Search(problem, generator(seed), 500).thorough()
    kept = [c for c in found.distinct()[:most] if c.value > found.climbs[0].value - within]

    def profile(end: Climb) -> Array:
        """The same whichever cluster comes first, and so has its level fixed at zero."""
        rows, (cuts, intercept, *_) = problem.rows(end.vector), problem.blocks
        rows[:, intercept] -= rows[0, cuts].mean()
        return np.sort(rows[:, intercept:-1], axis=0)

    # Symmetry in the data can give the top a twin of the same height.
    twins = (
        c for c in found.climbs[: found.reached] if np.abs(profile(c) - profile(kept[0])).max() > 1
    )
    return [problem.parameters(c.vector) for c in [*kept, *itertools.islice(twins, 1)]]
