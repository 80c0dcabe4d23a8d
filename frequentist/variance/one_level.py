"""The paper's likelihood on per-unit moments, its REML maximisation, and intervals there.

Equations (1) and (2) of Wang and Zhang (2024), for unit i with mᵢ rows:

    yᵢ = Xᵢβ + vᵢ + εᵢ,   Σᵢ = σᵥ² 11ᵀ + σᵢ² I,   eᵢ = yᵢ - Xᵢβ
    -2 log L = Σᵢ [log |Σᵢ| + eᵢᵀ Σᵢ⁻¹ eᵢ] + constant

In the code σᵢ² is ``variance[i]``, and σᵥ² is ``between``.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from frequentist.compiling import kernel
from frequentist.kernels import LOG_2PI, cholesky, invert, largest, log_determinant, solve
from heterofit.numerics.arrays import Array, sum_by
from heterofit.variance.data import VarianceData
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
    tail: Array
    """One over the degrees of freedom, if the errors are t."""

    @classmethod
    def rough(
        cls, beta: Array, effects: Array, scale: Array, tail: Array, variance: Array
    ) -> "Refit":
        """Values to start from."""
        unknown = np.nan, np.nan, False
        return cls(beta, float(effects[0]), variance, *unknown, effects[1:], scale, tail)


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
def _deviances(
    data: Moments, between: float, variance: Array, beta: Array, within: Array, offset: Array
) -> tuple[float, float, Array]:
    """The ML and REML deviances, less their constants, with beta at its GLS estimate.

    With ē the unit's mean residual and W its sum of squares about that, its term of (2) is

        (m - 1) log σ² + W / σ² + log(σ² + m σᵥ²) + m ē² / (σ² + m σᵥ²)
    """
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
    deviance, restricted, factor = _deviances(data, between, variance, beta, within, offset)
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
            deviance, restricted, factor = _deviances(data, candidate, trial, beta, within, offset)
            if restricted <= before - 0.2 * length * gain or gain < 1e-10:
                break
            length /= 2
        variance, trial, between = trial, variance, candidate
        if converged and restricted >= before:  # rounding error now outweighs the gain
            break
    loglik = -(deviance + data.sizes.sum() * LOG_2PI) / 2
    none = np.empty(0)
    return Refit(beta, between, variance, loglik, restricted, converged, none, none, none)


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


@dataclass(frozen=True)
class Information:
    covariance: Array
    """Of the coefficients."""
    slopes: Array
    """The derivative of that covariance in each level's variance, scale, tail and group's."""
    variance_covariance: Array
    """The inverse of REML's information for those."""

    @classmethod
    def at(cls, data: Moments, groups: Array, fit: Refit) -> "Information":
        sizes, variance = data.sizes, fit.variance
        means, scatter = data.means[:, :-1], data.scatter[:, :-1, :-1]
        count, p = groups.max() + 1, means.shape[1]
        weight = 1 / (fit.between + variance / sizes)
        outer = means[:, :, None] * means[:, None, :]

        def blocks(inner: Array, between: Array) -> Array:
            return inner[:, None, None] * scatter + between[:, None, None] * outer

        covariance = np.linalg.inv(blocks(1 / variance, weight).sum(axis=0))
        own = blocks(variance**-2, weight**2 / sizes).reshape(len(sizes), p * p)
        first = np.concatenate(
            [
                blocks(0 * weight, weight**2).sum(axis=0)[None],
                sum_by(groups, own, count).reshape(count, p, p),
            ]
        )
        # tr(PAPB) for each pair of variances, with P the REML projection.
        mean_term = weight**2 - 2 * weight**3 * np.einsum("ijk,jk->i", outer, covariance)
        inner_term = sizes - 1 - 2 * np.einsum("ijk,jk->i", scatter, covariance) / variance
        diagonal = np.bincount(groups, inner_term / variance**2 + mean_term / sizes**2)
        traces = np.diag(np.r_[mean_term.sum(), diagonal])
        traces[0, 1:] = traces[1:, 0] = np.bincount(groups, mean_term / sizes)
        spread = covariance @ first
        traces += np.einsum("ajk,bkj->ab", spread, spread)
        norms = np.sqrt(np.abs(np.diag(traces))) + 1e-300
        scaling = np.outer(norms, norms)
        inverse = 2 * np.linalg.pinv(traces / scaling, hermitian=True) / scaling
        return cls(covariance, spread @ covariance, inverse)

    def contrasts(self, rows: Array) -> tuple[Array, Array]:
        """The standard error and Satterthwaite's degrees of freedom of ``rows @ beta``."""
        variance = np.einsum("ij,jk,ik->i", rows, self.covariance, rows)
        slopes = np.einsum("ij,ajk,ik->ia", rows, self.slopes, rows) / variance[:, None]
        df = 2 / np.einsum("ia,ab,ib->i", slopes, self.variance_covariance, slopes)
        return np.sqrt(variance), np.maximum(df, 1.0)


def sd_intervals(variance: Array, sampling_variance: Array, tail: float) -> tuple[Array, ...]:
    """The se, lower and upper limits of SDs, by Satterthwaite's scaled chi-square."""
    known = np.where(sampling_variance > 0, sampling_variance, np.nan)
    df = np.maximum(2 * variance**2 / known, 1.0)
    limits = (np.sqrt(variance * df / special.chdtri(df, p)) for p in (tail, 1 - tail))
    return (np.sqrt(variance / (2 * df)), *limits)


def profile_interval(
    deviance: Callable[[float], float], estimate: float, stride: float, tail: float
) -> tuple[float, float]:
    """The profile-likelihood interval of an SD, which stays valid at zero."""
    least, reach = deviance(estimate**2), -special.ndtri(tail)

    def excess(sd: float) -> float:
        """The root makes this nearly straight."""
        return float(np.sqrt(max(deviance(sd**2) - least, 0.0)) - reach)

    far = 2 * estimate + stride
    while excess(far) < 0:
        far *= 2
        if far > 1e8:  # the fixed terms leave nothing at this level to learn from
            return 0.0, np.inf
    return (0.0 if excess(0.0) < 0 else _root(excess, estimate, 0.0)), _root(excess, estimate, far)


def _root(function: Callable[[float], float], a: float, b: float) -> float:
    """By the Illinois method. Importing SciPy's would take longer than the whole fit."""
    at_a, at_b = function(a), function(b)
    for _ in range(60):
        if abs(at_b) < 1e-7:
            break
        at_new = function(new := b - at_b * (b - a) / (at_b - at_a))
        a, at_a = (b, at_b) if at_new * at_b < 0 else (a, at_a / 2)
        b, at_b = new, at_new
    return b


def blups(data: Moments, fit: Refit, covariance: Array) -> tuple[Array, Array]:
    """The unit effects and their prediction errors, which allow for beta being estimated."""
    _, offset = residual_summary(data, fit.beta)
    shrinkage = fit.between / (fit.between + fit.variance / data.sizes)
    means = data.means[:, :-1]
    leverage = np.einsum("ij,jk,ik->i", means, covariance, means)
    return shrinkage * offset, np.sqrt(fit.between * (1 - shrinkage) + shrinkage**2 * leverage)


@dataclass(frozen=True)
class OneLevel:
    moments: Moments
    unit_of_row: Array

    @classmethod
    def of(cls, data: VarianceData, y: Array, unit: float) -> Self:
        codes = data.units.codes
        return cls(Moments.of(codes, data.whitened, y, data.ties / unit**2), codes)

    @property
    def df(self) -> Array:
        return self.moments.sizes - 1

    def common_fit(self) -> Refit:
        return common_variance_fit(self.moments)

    def refit(self, groups: Array, start: Refit) -> Refit:
        return refit(self.moments, groups, start.beta, start.between)

    def resumed(self, groups: Array, fit: Refit) -> Refit:
        return self.refit(groups, fit)

    def fits_exactly(self, groups: Array) -> bool:
        return fits_exactly(self.moments, groups)

    def within(self, fit: Refit) -> Array:
        return residual_summary(self.moments, fit.beta)[0]

    def fusion_start(self, fit: Refit) -> tuple[Moments, float]:
        return self.moments, fit.between

    def information(self, groups: Array, fit: Refit) -> Information:
        return Information.at(self.moments, groups, fit)

    def profile(self, groups: Array, fit: Refit, level: int, variance: float) -> float:
        start = fit.variance.copy()  # a frozen array is another type, as in refit
        return reml(self.moments, groups.copy(), variance, start, True).reml_deviance

    def unit_effects(self, fit: Refit, covariance: Array) -> tuple[Array, Array]:
        return blups(self.moments, fit, covariance)

    def row_effects(self, fit: Refit) -> Array:
        return self.unit_effects(fit, np.zeros((len(fit.beta),) * 2))[0][self.unit_of_row]
