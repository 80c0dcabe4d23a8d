"""The likelihood of equation (2) on per-unit moments, and its REML maximisation.

Unit i has the error variance ``variance[i]``; ``between`` is the variance of the unit effects.
"""

import math
from typing import NamedTuple

import numpy as np

from frequentist.compiling import kernel
from frequentist.kernels import LOG_2PI, cholesky, invert, largest, log_determinant, solve
from heterofit.numerics.arrays import Array
from heterofit.variance.moments import Moments

_MAX_STEPS = 1000


class Refit(NamedTuple):
    """The REML fit with one variance for each group."""

    beta: Array
    between: float
    variance: Array
    loglik: float
    """The ML log-likelihood at these estimates."""
    reml_deviance: float
    converged: bool
    inner: Array
    """The variances of any levels within the units."""
    scale: Array

    @classmethod
    def rough(cls, beta: Array, effects: Array, scale: Array, variance: Array) -> "Refit":
        """Values to start from."""
        return cls(beta, float(effects[0]), variance, np.nan, np.nan, False, effects[1:], scale)


@kernel
def gls(data: Moments, between: float, variance: Array, factor: Array, beta: Array) -> None:
    """Write the GLS estimate to beta, and the Cholesky factor of X'V⁻¹X to factor."""
    p = len(beta)
    factor.fill(0.0)
    for i in range(len(variance)):
        inner, outer = 1 / variance[i], 1 / (between + variance[i] / data.sizes[i])
        for j in range(p + 1):
            weighted = outer * data.means[i, j]
            for k in range(j + 1):
                factor[j, k] += inner * data.scatter[i, j, k] + weighted * data.means[i, k]
    for j in range(p):
        beta[j] = factor[p, j]
    cholesky(factor, p)
    solve(factor, beta)


@kernel
def residual_moments(data: Moments, beta: Array, within: Array, offset: Array) -> None:
    """Write each unit's mean residual to offset, and the sum of squares about it to within."""
    p = len(beta)
    for i in range(len(within)):
        squares, mean = data.scatter[i, p, p], data.means[i, p]
        for j in range(p):
            row = beta[j] * data.scatter[i, j, j] - 2 * data.scatter[i, p, j]
            for k in range(j):
                row += 2 * beta[k] * data.scatter[i, j, k]
            squares += beta[j] * row
            mean -= beta[j] * data.means[i, j]
        # A unit that beta fits exactly must not send a variance to zero.
        within[i], offset[i] = max(squares, 1e-14 * data.scatter[i, p, p], 1e-200), mean


@kernel
def _evaluate(
    data: Moments, between: float, variance: Array, beta: Array, within: Array, offset: Array
) -> tuple[float, float, Array]:
    """The ML and REML deviances, less their constants, with beta at its GLS estimate."""
    factor = np.empty((len(beta) + 1, len(beta) + 1))
    gls(data, between, variance, factor, beta)
    residual_moments(data, beta, within, offset)
    deviance = 0.0
    for i in range(len(variance)):
        size = data.sizes[i]
        total = variance[i] + size * between
        deviance += (size - 1) * math.log(variance[i]) + within[i] / variance[i]
        deviance += math.log(total) + size * offset[i] ** 2 / total
    return deviance, deviance + log_determinant(factor, len(beta)), factor


@kernel
def _scoring_step(
    data: Moments,
    groups: Array,
    between: float,
    variance: Array,
    covariance: Array,
    within: Array,
    offset: Array,
    hold_between: bool,
    step: Array,
) -> tuple[float, float]:
    """Write the step in each log group variance; return that in between, and the expected gain.

    The gradient is REML's. The information is ML's, an arrowhead that solves in linear time.
    """
    count, p = len(step), len(covariance)
    score, own, cross = np.zeros(count), np.zeros(count), np.zeros(count)
    score_between = own_between = 0.0
    for i in range(len(groups)):
        squares, mean_square = within[i], offset[i] ** 2
        for j in range(p):
            for k in range(p):
                squares += covariance[j, k] * data.scatter[i, j, k]
                mean_square += covariance[j, k] * data.means[i, j] * data.means[i, k]
        size, g = data.sizes[i], groups[i]
        spread = between + variance[i] / size
        share, excess = variance[i] / size / spread, mean_square / spread - 1
        score[g] += squares / variance[i] - (size - 1) + share * excess
        own[g] += size - 1 + share**2
        cross[g] += share / spread
        score_between += excess / spread
        own_between += 1 / spread**2
    pull, stiffness = score_between, own_between
    for g in range(count):
        pull -= cross[g] * score[g] / own[g]
        stiffness -= cross[g] ** 2 / own[g]
    move = 0.0 if hold_between else max(pull / stiffness, -between)
    gain = move * score_between
    for g in range(count):
        step[g] = (score[g] - cross[g] * move) / own[g]
        gain += step[g] * score[g]
    return move, gain


@kernel
def reml(data: Moments, groups: Array, between: float, start: Array, hold_between: bool) -> Refit:
    """Maximise the restricted likelihood by Fisher scoring. ``start`` has one variance a unit."""
    n, p = len(groups), data.means.shape[1] - 1
    beta, within, offset = np.empty(p), np.empty(n), np.empty(n)
    variance, trial, step = start.copy(), np.empty(n), np.empty(largest(groups) + 1)
    deviance, restricted, factor = _evaluate(data, between, variance, beta, within, offset)
    converged = False
    for _ in range(_MAX_STEPS):
        move, gain = _scoring_step(
            data, groups, between, variance, invert(factor, p), within, offset, hold_between, step
        )
        converged = gain < 1e-7
        if not gain > 1e-14:
            break
        length = 1.0
        for g in range(len(step)):
            length = min(length, 2 / abs(step[g]))
        before = restricted
        for _ in range(30):
            for i in range(n):
                trial[i] = variance[i] * math.exp(length * step[groups[i]])
            candidate = max(between + length * move, 0.0)
            deviance, restricted, factor = _evaluate(data, candidate, trial, beta, within, offset)
            if restricted <= before - 0.2 * length * gain or gain < 1e-10:
                break
            length /= 2
        variance, trial, between = trial, variance, candidate
        if converged and restricted >= before:  # rounding error now outweighs the gain
            break
    loglik = -(deviance + data.sizes.sum() * LOG_2PI) / 2
    return Refit(beta, between, variance, loglik, restricted, converged, np.empty(0), np.empty(0))


@kernel
def fits_exactly(data: Moments, groups: Array) -> bool:
    """Whether some beta leaves a group no residual, which makes its likelihood unbounded."""
    size = data.means.shape[1]
    pooled = np.zeros((largest(groups) + 1, size, size))
    for i in range(len(groups)):
        for j in range(size):
            for k in range(j + 1):
                pooled[groups[i], j, k] += data.scatter[i, j, k]
    for g in range(len(pooled)):
        total = pooled[g, -1, -1]
        for j in range(size - 1):
            if pooled[g, j, j] < 1e-20:  # constant within units, but for rounding
                pooled[g, j, j] = 0.0
        cholesky(pooled[g], size)
        if pooled[g, -1, -1] ** 2 <= 1e-11 * total:
            return True
    return False


def residual_summary(data: Moments, beta: Array) -> tuple[Array, Array]:
    """Each unit's within sum of squares and mean residual."""
    within, offset = np.empty((2, len(data.sizes)))
    residual_moments(data, beta, within, offset)
    return within, offset


def refit(data: Moments, groups: Array, beta: Array, between: float) -> Refit:
    """The REML fit for a partition, started from the pooled variances at a rough beta."""
    within, _ = residual_summary(data, beta)
    pooled = np.bincount(groups, within) / np.bincount(groups, data.sizes - 1)
    # A frozen array is another type, for which the kernel would compile again.
    return reml(data, groups.copy(), between, pooled[groups], False)


def common_variance_fit(data: Moments) -> Refit:
    """The ordinary mixed model, from which every method starts."""
    one_group = np.zeros(len(data.sizes), dtype=np.int64)
    beta = np.zeros(data.means.shape[1] - 1)
    return refit(data, one_group, beta, float(data.means[:, -1].var()))
