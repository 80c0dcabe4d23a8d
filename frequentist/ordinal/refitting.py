"""One bootstrap replicate of an ordinal mixture, with its clusters aligned with the fit's."""

import numpy as np

from frequentist.bootstrap import Replicate
from frequentist.ordinal.records import OrdinalEstimate
from frequentist.ordinal.solvers import like, search_for
from heterofit.numerics.arrays import Array, draw_categories
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import MixtureParameters, matching

REFIT_STARTS = 10
_TRIES = 1000


def replicate(data: OrdinalData, true: OrdinalEstimate, rng: np.random.Generator) -> Replicate:
    drawn = with_new_items(true.parameters, rng)
    who = data.respondents._replace(y=drawn.replicate(data, rng))
    problem = like(data, true, who)
    truth, starts = (
        problem.vector_of(drawn),
        REFIT_STARTS * (data.clusters * data.item_clusters > 1),
    )
    search = search_for(problem, rng, true.settings["max_iter"])
    best = search.plain(starts, [problem.rows(truth)]).best
    order = matching(problem.memberships(truth), problem.memberships(best.vector))
    refit = problem.parameters(best.vector).reordered(order)
    if data.groups_items:
        hard = np.eye(data.item_clusters)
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
