"""Model-based errors, from the expected information at the estimate."""

import numpy as np
from scipy import special

from frequentist.growth.information import expected_information
from frequentist.growth.likelihood import CurveParameters
from frequentist.growth.mixed import fitted_values
from frequentist.growth.problem import GrowthProblem
from frequentist.growth.spread import CONDITIONAL, Spread
from heterofit.growth.data import Curves, square_roots
from heterofit.numerics.arrays import Array
from heterofit.numerics.splines import Spline

STEP = 1e-4


def nudged(problem: GrowthProblem, estimate: Curves, effects: Array, joint: bool) -> Curves:
    """The estimate, then the estimate moved STEP standard errors along each principal axis.

    The changes that those moves make in any quantity give its error by the delta method.
    """
    point, spread = problem.parameters(estimate), problem.spread(estimate.spline, 0.0)
    index = fitted_index(problem, spread, point, effects)
    information = expected_information(problem.rows, spread, point, index, joint, 1.0)
    return moved(problem, point, covariance_root(information), estimate.spline)


def fitted_index(
    problem: GrowthProblem, spread: Spread, point: CurveParameters, effects: Array
) -> Array:
    marginal, own = np.empty((2, len(problem.baseline)))
    effects = effects @ problem.data.random.whitening.root.T / problem.scale
    fitted_values(problem.rows, point.beta, effects, marginal, own)
    return own if spread.follows == CONDITIONAL else marginal


def moved(
    problem: GrowthProblem, point: CurveParameters, root: Array, spline: Spline | None
) -> Curves:
    p, size = len(point.beta), len(point.theta)
    beta, theta, rest = np.split(np.insert(STEP * root.T, 0, 0.0, axis=0), [p, p + size], axis=1)
    sets = CurveParameters(point.beta + beta, point.theta + theta, moved_roots(point.root, rest))
    return problem.curves(sets, spline)


def moved_roots(root: Array, moves: Array) -> Array:
    """Roots of the covariance after each change to its lower triangle."""
    changes = np.zeros((len(moves), *root.shape))
    changes[:, *np.tril_indices(len(root))] = moves
    return square_roots(root @ root.T + changes + np.tril(changes, -1).mT)


def errors(values: Array) -> Array:
    """Standard errors from quantities' values under the nudged sets."""
    return np.linalg.norm(values - values[0], axis=0) / STEP


def term_intervals(sets: Curves, tail: float) -> tuple[Array, Array, Array]:
    """The se, lower and upper limits of each term: Wald's, on a scale that suits its range."""
    point, se, z = sets.terms()[0], errors(sets.terms()), -special.ndtri(tail)
    lower, upper = point - z * se, point + z * se
    p, q = sets.beta.shape[1], sets.root.shape[1]
    sds, correlations = slice(p, p + q), slice(p + q, p + q * (q + 1) // 2)
    # Satterthwaite's scaled chi-square, except near zero, where it has no sensible upper limit.
    variance, error = point[sds] ** 2, errors(sets.terms()[:, sds] ** 2)
    df = np.maximum(2 * (variance / error) ** 2, 1e-9)
    clear = df > 2 * z**2
    low, high = (variance * df / special.chdtri(np.maximum(df, 1), t) for t in (tail, 1 - tail))
    lower[sds] = np.sqrt(np.where(clear, low, 0.0))
    upper[sds] = np.sqrt(np.where(clear, high, variance + z * error))
    se[sds] = np.minimum(se[sds], np.sqrt(error))
    inside = np.abs(point[correlations]) < 1 - 1e-6
    correlation = np.where(inside, point[correlations], 0.0)
    reach = np.where(inside, z * se[correlations] / (1 - correlation**2), np.inf)
    lower[correlations] = np.tanh(np.arctanh(correlation) - reach)
    upper[correlations] = np.tanh(np.arctanh(correlation) + reach)
    se[correlations] = np.minimum(se[correlations], 1.0)
    return se, lower, upper


def covariance_root(information: Array) -> Array:
    # A direction that the data do not determine gets a very large error, not none.
    information = information + 1e-8 * np.eye(len(information))
    norms = np.sqrt(np.abs(np.diag(information)))
    values, vectors = np.linalg.eigh(information / np.outer(norms, norms))
    return vectors / np.sqrt(np.maximum(values, 1e-11)) / norms[:, None]
