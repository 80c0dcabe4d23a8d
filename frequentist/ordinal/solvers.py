"""Which of the three forms of the likelihood serves a model."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from frequentist.ordinal.blocks.problem import BlockProblem, BlockSearch
from frequentist.ordinal.direct.problem import DirectProblem, DirectSearch
from frequentist.ordinal.estimate import OrdinalEstimate
from frequentist.ordinal.search import MixtureSearch
from frequentist.ordinal.tabular.problem import TableProblem, TableSearch
from heterofit.errors import ArgumentError
from heterofit.ordinal.data import OrdinalData, Respondents
from heterofit.ordinal.structures import FreeProbabilities, ItemClusters, ItemCutpoints

AnyProblem: TypeAlias = DirectProblem | TableProblem | BlockProblem


def to_search(
    data: OrdinalData, who: Respondents | None = None, penalised: bool = False
) -> AnyProblem:
    """Where the M step falls apart by item, EM is far quicker than Newton's method."""
    match data.structure:
        case ItemClusters():
            return BlockProblem.of(data, who, penalised)
        case FreeProbabilities():
            return TableProblem.of(data, who, penalised)
        case ItemCutpoints(interaction=True, own=[], shared=[]) if not data.link.scored:
            return TableProblem.of(data, who, penalised)
    return DirectProblem.of(data, who, penalised)


def stopping_early(data: OrdinalData, penalised: bool, tolerance: float) -> AnyProblem:
    """For the paper's EM alone, under its stopping rule."""
    if data.structure.free or data.structure.groups_items:
        raise ArgumentError(
            "tolerance is the stopping rule of the paper's EM, which fits neither free "
            "probabilities nor item clusters."
        )
    return replace(DirectProblem.of(data, None, penalised), stop=tolerance)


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
    if data.structure.free:
        return like(data, fitted, who)
    form = BlockProblem if data.structure.groups_items else DirectProblem
    return form.of(data, who, "penalty" in fitted.settings).for_errors()


def search_for(
    problem: AnyProblem, rng: np.random.Generator, max_iter: int, jobs: int | None = None
) -> MixtureSearch[Any, Any]:
    if isinstance(problem, BlockProblem):
        return BlockSearch(problem, rng, max_iter, jobs)
    if isinstance(problem, TableProblem):
        return TableSearch(problem, rng, max_iter, jobs)
    return DirectSearch(problem, rng, max_iter, jobs)
