"""One bootstrap replicate of variance clusters. It repeats the selection of the groups."""

import numpy as np

from frequentist.bootstrap import Replicate
from frequentist.variance.problem import VarianceProblem
from frequentist.variance.records import VarianceEstimate
from frequentist.variance.search import run_search
from heterofit.variance.data import VarianceData


def replicate(data: VarianceData, true: VarianceEstimate, rng: np.random.Generator) -> Replicate:
    effects = true.between_sd * rng.standard_normal(len(data.units))
    problem = VarianceProblem.of(data.simulated(data.simulate(true.parameters, effects, rng)))
    found = run_search(problem, true.settings)
    fit = found.best.fit
    predicted, _ = problem.nesting.unit_effects(fit, np.zeros((len(fit.beta),) * 2))
    return {
        "estimates": np.concatenate(problem.parameters(fit)),
        "groups": found.best.groups,
        "effect_errors": problem.scale * predicted - effects,
    }, found.converged
