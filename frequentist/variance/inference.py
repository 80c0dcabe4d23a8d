"""Standard errors and intervals at the REML refit, conditional on the partition."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from frequentist.variance.likelihood import Refit, residual_summary
from heterofit.numerics.arrays import Array, sum_by
from heterofit.variance.moments import Moments


@dataclass(frozen=True)
class Information:
    covariance: Array
    """Of the coefficients."""
    slopes: Array
    """The derivative of that covariance in each level's variance, the scale, and each group's."""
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
