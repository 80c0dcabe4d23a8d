"""Model-based errors, from the expected information of the normal mixed model at the estimate."""

import numpy as np
from scipy import special

from frequentist.growth.likelihood import sd_at
from frequentist.growth.mixed import Rows, conditional_covariances, fitted_values
from frequentist.growth.problem import Parameters, Problem
from frequentist.growth.spread import CONDITIONAL, Spread, fill_basis
from heterofit.growth.curves import Curves, square_roots
from heterofit.numerics.arrays import Array, sum_by

STEP = 1e-4


def nudged(problem: Problem, estimate: Curves, effects: Array, joint: bool) -> Curves:
    """The estimate, then the estimate moved STEP standard errors along each principal axis.

    The changes that those moves make in any quantity give its error by the delta method.
    """
    point, spread = problem.parameters(estimate), problem.spread(estimate.spline, 0.0)
    marginal, own = np.empty((2, len(problem.baseline)))
    effects = effects @ problem.model._z_whitening.root.T / problem.scale
    fitted_values(problem.rows, point.beta, effects, marginal, own)
    index = own if spread.follows == CONDITIONAL else marginal
    axes = STEP * _covariance_root(problem.rows, spread, point, index, joint).T
    p, size, q = len(point.beta), len(point.theta), len(point.root)
    sets = []
    for move in np.vstack([np.zeros(len(axes)), axes]):
        change = np.zeros((q, q))
        change[np.tril_indices(q)] = move[p + size :]
        root = square_roots(point.root @ point.root.T + change + np.tril(change, -1).T)
        sets.append(Parameters(point.beta + move[:p], point.theta + move[p : p + size], root))
    return problem.curves(Parameters(*map(np.array, zip(*sets, strict=True))), estimate.spline)


def errors(values: Array) -> Array:
    """Standard errors from quantities' values under the nudged sets."""
    return np.linalg.norm(values - values[0], axis=0) / STEP


def term_intervals(estimate: Curves, sets: Curves, tail: float) -> tuple[Array, Array, Array]:
    """The se, lower and upper limits of each term: Wald's, on a scale that suits its range."""
    point, se, z = estimate.terms()[0], errors(sets.terms()), -special.ndtri(tail)
    lower, upper = point - z * se, point + z * se
    p, q = estimate.beta.shape[1], estimate.root.shape[1]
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


def _covariance_root(
    rows: Rows, spread: Spread, point: Parameters, index: Array, joint: bool
) -> Array:
    """Of β, θ and the lower triangle of the effects' covariance, ignoring the constraints.

    ``joint`` counts what the spread says about β, which ML uses and the reweighting does not.
    """
    x, z, count = rows.x.T, rows.z.T, len(rows.starts) - 1
    p, size, q = x.shape[1], len(point.theta), z.shape[1]
    subject = np.repeat(np.arange(count), np.diff(rows.starts))
    sd, slopes = sd_at(spread, point.theta, index)
    basis, weights = np.empty((size, len(sd))), sd**-2
    fill_basis(spread, index, basis)
    # The derivative of each row's error variance in β and θ.
    d = np.hstack([x * (slopes * joint)[:, None], basis.T]) * 2 * sd[:, None]

    def by_subject(left: Array, right: Array) -> Array:
        totals = np.empty((count, left.shape[1], right.shape[1]))
        for a, column in enumerate(left.T):
            totals[:, a] = sum_by(subject, right * column[:, None], count)
        return totals

    weighted = z * weights[:, None]
    zz, zx = by_subject(weighted, z), by_subject(weighted, x)
    inner, _ = conditional_covariances(zz, point.root)
    shrunk = np.einsum("ra,rab->rb", weighted, inner[subject])
    projected = weighted - np.einsum("ra,rab->rb", shrunk, zz[subject])  # V⁻¹Z
    precision = zz - zz @ inner @ zz
    first, second = np.tril_indices(q)
    units = np.zeros((len(first), q, q))
    units[range(len(first)), first, second] = units[range(len(first)), second, first] = 1.0

    information = np.zeros((p + size + len(first),) * 2)
    head, tail = slice(p + size), slice(p + size, None)
    diagonal = weights * (weights - 2 * (shrunk * weighted).sum(axis=1))
    information[head, head] = (d * diagonal[:, None]).T @ d / 2
    if q:
        blocks = np.stack([by_subject(weighted * column[:, None], shrunk) for column in d.T])
        information[head, head] += np.einsum("jiab,kiba->jk", blocks, blocks, optimize=True) / 2
        mixed = d.T @ np.einsum("ra,eab,rb->re", projected, units, projected) / 2
        information[head, tail], information[tail, head] = mixed, mixed.T
        turned = precision[None] @ units[:, None]
        information[tail, tail] = np.einsum("eiab,fiba->ef", turned, turned, optimize=True) / 2
    absorbed = np.einsum("iaj,ibk,iab->jk", zx, zx, inner, optimize=True)
    information[:p, :p] += (x * weights[:, None]).T @ x - absorbed
    # A direction that the data do not determine gets a very large error, not none.
    information += 1e-8 * np.eye(len(information))
    norms = np.sqrt(np.abs(np.diag(information)))
    values, vectors = np.linalg.eigh(information / np.outer(norms, norms))
    return vectors / np.sqrt(np.maximum(values, 1e-11)) / norms[:, None]
