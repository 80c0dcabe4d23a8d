"""What Jiao et al. compare with: a constant SD with sandwich errors, and a power of the mean."""

import numpy as np
import pandas as pd
from scipy import optimize, special

from frequentist.growth.likelihood import CurveParameters
from frequentist.growth.mixed import REML, Mixed, fit_mixed, fitted_values
from frequentist.growth.problem import GrowthProblem
from frequentist.kernels import invert
from heterofit.growth.data import GrowthData
from heterofit.growth.model import GrowthCurve
from heterofit.numerics.arrays import Array, sum_by
from heterofit.reporting.text import interval_table


def _problem(model: GrowthCurve) -> GrowthProblem:
    assert isinstance(model.data, GrowthData)
    return GrowthProblem.of(model.data)


def _own_means(problem: GrowthProblem, mixed: Mixed) -> Array:
    marginal, own = np.empty((2, len(problem.baseline)))
    fitted_values(problem.rows, mixed.profile.beta, mixed.profile.effects, marginal, own)
    return own


def _table(problem: GrowthProblem, mixed: Mixed, covariance: Array) -> pd.DataFrame:
    """Wald intervals for the coefficients, and the random terms without any."""
    data, sigma = problem.data, np.sqrt(mixed.profile.variance)
    found = CurveParameters(mixed.profile.beta, np.ones(1), sigma * mixed.root)
    point = problem.curves(found, None).terms()[0, :-1]
    back = problem.scale * data.whitening.inverse
    se = np.full(len(point), np.nan)
    se[: len(back)] = np.sqrt(np.diag(back @ covariance @ back.T))
    reach = special.ndtri(0.975) * se
    terms = data.design.names + data.random.terms
    return interval_table(terms, point, se, point - reach, point + reach)


def naive(model: GrowthCurve) -> tuple[pd.DataFrame, bool]:
    """Errors are HC0, which Table 1 matches, and clustered if there are subjects."""
    problem = _problem(model)
    mixed, rows = problem.unweighted(), problem.rows
    bread = invert(mixed.profile.factor, len(rows.x))
    scores = rows.x.T * (rows.y - _own_means(problem, mixed))[:, None]
    if model.data.random:
        sizes = np.diff(rows.starts)
        scores = sum_by(np.repeat(np.arange(len(sizes)), sizes), scores, len(sizes))
    return _table(problem, mixed, bread @ scores.T @ scores @ bread), mixed.converged


def power_of_mean(model: GrowthCurve) -> tuple[pd.DataFrame, bool]:
    """SD = σ |conditional mean|^δ, as nlme's ``varPower``: REML with the means held, in turn."""
    problem = _problem(model)
    mixed = problem.unweighted()
    for _ in range(50):
        before = _own_means(problem, mixed)
        mixed = _best_power(problem, problem.baseline + problem.scale * before)
        if settled := np.abs(_own_means(problem, mixed) - before).max() < 1e-4:
            break
    covariance = mixed.profile.variance * invert(mixed.profile.factor, len(problem.rows.x))
    return _table(problem, mixed, covariance), bool(settled and mixed.converged)


def _best_power(problem: GrowthProblem, means: Array) -> Mixed:
    logs, start = np.log(np.abs(means)), np.eye(len(problem.rows.z))

    def at(power: float) -> Mixed:
        return fit_mixed(problem.rows, np.exp(-2 * power * (logs - logs.mean())), start, REML)

    settings = {"bounds": (-2, 5), "options": {"xatol": 1e-6}}
    return at(optimize.minimize_scalar(lambda power: -at(power).loglik, **settings).x)


BASELINES = {"naive": naive, "power_of_mean": power_of_mean}
