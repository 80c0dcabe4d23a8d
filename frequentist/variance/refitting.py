"""One bootstrap replicate of variance clusters. It repeats the selection of the groups."""

import dataclasses

import numpy as np

from frequentist.bootstrap import Replicate
from frequentist.variance.problem import Problem
from frequentist.variance.records import VarianceEstimate
from frequentist.variance.search import run_search
from heterofit.variance.data import VarianceData


def replicate(data: VarianceData, true: VarianceEstimate, rng: np.random.Generator) -> Replicate:
    effects = true.between_sd * rng.standard_normal(len(data.units))
    y = data.simulate(true.beta, effects, true.unit_sd, rng)
    problem = Problem.of(dataclasses.replace(data, y=y))
    found = run_search(problem.nesting, true.settings)
    fit = found.best.fit
    sds = problem.scale * np.sqrt(np.r_[fit.between, fit.variance])
    predicted, _ = problem.nesting.unit_effects(fit, np.zeros((len(fit.beta),) * 2))
    return {
        "estimates": np.r_[problem.coefficients(fit.beta), sds],
        "groups": found.best.groups,
        "effect_errors": problem.scale * predicted - effects,
    }, found.converged
