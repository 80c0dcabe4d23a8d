"""Draws from the approximate distribution of an estimate of variance clusters, given its groups.

For errors, the coefficients are normal and the SDs lognormal. For limits, each variance is a scaled
inverse chi-square and the coefficients are normal given those, which makes them t. These are the
generalised pivots of Weerahandi (1993).
"""

import numpy as np
from scipy import special

from frequentist.normal_draws import standard_normals
from frequentist.variance.estimate import VarianceEstimate
from frequentist.variance.one_level import Information
from frequentist.variance.problem import VarianceProblem
from frequentist.variance.scatter import TAILS
from heterofit.numerics.arrays import Array
from heterofit.variance.data import VarianceParameters

_CELLS = 2_000_000
_LIKELY = 0.05
"""A unit's probability of a group other than its own."""


def approximate(
    problem: VarianceProblem,
    estimate: VarianceEstimate,
    information: Information,
    count: int | None,
    seed: int,
    pivots: bool,
) -> VarianceParameters:
    data, (beta, effect_sd, scale, error_df, _) = problem.data, estimate.parameters
    z = standard_normals(count, len(beta) + len(information.slopes), seed)
    errors = np.sqrt(np.diag(information.variance_covariance).clip(0))
    scores = z[:, len(beta) :] @ _root(information.variance_covariance, errors)
    of_scale = np.arange(len(scale) + len(error_df)) + len(effect_sd)
    rest = np.delete(np.arange(len(errors)), of_scale)
    fitted = (np.r_[effect_sd, estimate.group_sd] / problem.scale) ** 2
    known = np.r_[data.absorbed, np.zeros(len(estimate.group_sd), bool)]
    # An effect's variance is seen with the errors of its means. Their sum is the chi-square.
    df = np.diff([1, *map(len, data.levels)]).clip(1)
    totals = np.maximum(
        fitted, errors[rest] * np.sqrt(np.r_[df, np.zeros(len(rest) - len(df))] / 2)
    )
    relative = np.where(known, 0.0, errors[rest] / (totals + 1e-300)).clip(1e-6, np.sqrt(2))
    if pivots:
        ratios = 2 / relative**2 / special.chdtri(2 / relative**2, special.ndtr(scores[:, rest]))
    else:
        ratios = np.exp(relative * scores[:, rest])
    variances = np.maximum(fitted + totals * (ratios - 1), 0.0)
    moves = z[:, : len(beta)] @ np.linalg.cholesky(information.covariance).T
    if pivots:
        moves = _given(variances, information.slopes[rest], information.covariance, z)
    sds = problem.scale * np.sqrt(variances)
    shapes = np.r_[scale, 1 / error_df] + scores[:, of_scale] * errors[of_scale]
    return VarianceParameters(
        beta + moves @ problem.jacobian.T,
        sds[:, : len(effect_sd)],
        shapes[:, : len(scale)],
        1 / shapes[:, len(scale) :].clip(*TAILS),
        sds[:, len(effect_sd) :][:, estimate.groups],
    )


def _root(covariance: Array, errors: Array) -> Array:
    """The symmetric one of the correlations."""
    units = np.where(errors > 0, errors, np.inf)
    values, vectors = np.linalg.eigh(covariance / np.outer(units, units))
    return vectors * np.sqrt(values.clip(0)) @ vectors.T


def _given(variances: Array, slopes: Array, covariance: Array, z: Array) -> Array:
    """The coefficients' errors. With the weights held, their covariance is linear in those."""
    size, parts = max(1, _CELLS // covariance.size), []
    for start in range(0, len(z), size):
        own = np.tensordot(variances[start : start + size], slopes, 1) + 1e-6 * covariance
        parts.append(np.linalg.cholesky(own) @ z[start : start + size, : len(covariance), None])
    return np.concatenate(parts)[..., 0]


def likely_moves(problem: VarianceProblem, estimate: VarianceEstimate) -> list[tuple[int, int]]:
    """Each unit that may well belong to another group, and that group."""
    variances, groups = (estimate.group_sd / problem.scale) ** 2, estimate.groups
    squares = problem.nesting.within(problem.scaled(estimate.parameters))
    deviances = np.outer(problem.nesting.df, np.log(variances)) + np.outer(squares, 1 / variances)
    chances = special.softmax(np.log(np.bincount(groups)) - deviances / 2, axis=1)
    chances[np.arange(len(groups)), groups] = 0.0
    return [(int(i), int(k)) for i, k in np.argwhere(chances > _LIKELY)]
