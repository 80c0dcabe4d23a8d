"""Which of the two forms of the likelihood serves a model."""

from typing import Any, TypeAlias

import numpy as np

from frequentist.ordinal.problem import Problem
from frequentist.ordinal.records import OrdinalEstimate
from frequentist.ordinal.search import Search
from frequentist.ordinal.searching import Searching
from frequentist.ordinal.tabular.problem import TableProblem
from frequentist.ordinal.tabular.search import TableSearch
from heterofit.ordinal.data import OrdinalData, Respondents

AnyProblem: TypeAlias = Problem | TableProblem


def to_search(
    data: OrdinalData, who: Respondents | None = None, penalised: bool = False
) -> AnyProblem:
    """Where the M step falls apart by item, EM is far quicker than Newton's method."""
    apart = data.layout.by_item and data.item_effects.by_cluster and not data.x.shape[1]
    return (TableProblem if data.free or apart else Problem).of(data, who, penalised)


def like(data: OrdinalData, fitted: OrdinalEstimate, who: Respondents | None) -> AnyProblem:
    """To search again, under a fit's penalty and shrinkage."""
    problem = to_search(data, who, "penalty" in fitted.settings)
    if isinstance(problem, TableProblem) and fitted.parameters.shrinkage is not None:
        return problem.with_shrinkage(float(fitted.parameters.shrinkage))
    return problem


def to_assess(
    data: OrdinalData, fitted: OrdinalEstimate, who: Respondents | None = None
) -> AnyProblem:
    """For memberships and errors."""
    if data.free:
        return like(data, fitted, who)
    return Problem.of(data, who, "penalty" in fitted.settings)


def search_for(
    problem: AnyProblem, rng: np.random.Generator, max_iter: int, jobs: int | None = None
) -> Searching[Any]:
    if isinstance(problem, TableProblem):
        return TableSearch(problem, rng, max_iter, jobs)
    return Search(problem, rng, max_iter, jobs)
