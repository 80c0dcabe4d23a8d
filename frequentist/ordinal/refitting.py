"""One bootstrap replicate of an ordinal mixture, with its clusters aligned with the fit's."""

import numpy as np

from frequentist.bootstrap import Replicate
from frequentist.ordinal.records import OrdinalEstimate
from frequentist.ordinal.solvers import like, search_for
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import Parameters, matching

REFIT_STARTS = 10


def replicate(data: OrdinalData, true: OrdinalEstimate, rng: np.random.Generator) -> Replicate:
    who = data.respondents._replace(y=true.parameters.replicate(data, rng))
    problem = like(data, true, who)
    truth, starts = problem.vector_of(true.parameters), REFIT_STARTS if data.clusters > 1 else 0
    search = search_for(problem, rng, true.settings["max_iter"])
    best = search.plain(starts, [problem.rows(truth)]).best
    order = matching(problem.memberships(truth), problem.memberships(best.vector))
    return kept(data, problem.parameters(best.vector).reordered(order)), best.converged


def kept(data: OrdinalData, refits: Parameters) -> dict[str, Array]:
    """What a bootstrap keeps of its refits."""
    return {"estimates": refits.terms(data), **refits.named()}
