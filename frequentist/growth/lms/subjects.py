"""The log-likelihood with random effects, which add to the family's deviation and integrate out.

With d(y) for subject i's deviations, such as ((y / μ)^ν - 1) / ν:

    log Lᵢ = log N(d(yᵢ); 0, ZᵢBZᵢᵀ + diag σ²) + Σⱼ log d'(yᵢⱼ)

The variance parameters get the average information of Gilmour, Thompson and Cullis (1995).
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from frequentist.growth.lms.likelihood import LmsLikelihood, Slopes
from heterofit.growth.lms.distributions.base import MEAN, SD, SKEW
from heterofit.numerics.arrays import Array, in_blocks

_LEAST_ERROR = 2e-5


class _Batch(NamedTuple):
    """Whole subjects, each one's rows together."""

    rows: Array
    starts: Array
    subject: Array
    z: Array


class _Terms(NamedTuple):
    loglik: float
    scores: Array
    gradient: Array
    information: Array


class Clustered(LmsLikelihood):
    """The last coordinates are the lower triangle of a root of the whitened effects' covariance."""

    @cached_property
    def _batches(self) -> list[_Batch]:
        random = self.data.random
        codes, ends = random.subjects.codes, random.subjects.sizes.cumsum()
        order, batches = np.argsort(codes, kind="stable"), []
        cuts = ends[np.searchsorted(ends, [block.start for block in in_blocks(len(codes))[1:]])]
        for rows in filter(len, np.split(order, cuts)):
            _, starts, subject = np.unique(codes[rows], return_index=True, return_inverse=True)
            batches.append(_Batch(rows, starts, subject, random.z[rows] @ random.whitening.inverse))
        return batches

    def root(self, u: Array) -> Array:
        root = np.zeros((len(self.data.random.names),) * 2)
        root[np.tril_indices(len(root))] = u[self.places[-1].stop :]
        return root

    @np.errstate(all="ignore")
    def at(self, u: Array, least: float = -np.inf) -> Slopes | None:
        # The effects can take over from the error at some ages, until rounding swamps the rest.
        if np.exp(self.predictors(u)[SD].min()) < _LEAST_ERROR * np.abs(self.root(u)).max():
            return None
        try:
            parts = self._terms(u, in_root=True)
        except np.linalg.LinAlgError:
            return None
        loglik, information = (
            sum(p.loglik for p in parts),
            np.sum([p.information for p in parts], 0),
        )
        if not least <= loglik < np.inf or not np.isfinite(information).all():
            return None
        return Slopes(loglik, loglik, np.sum([p.gradient for p in parts], 0), information)

    def information(self, u: Array) -> Array:
        """In the covariance's entries, which unlike its root's have errors even at zero."""
        return np.sum([part.information for part in self._terms(u, in_root=False)], axis=0)

    def scores(self, u: Array) -> Iterator[Array]:
        """Likewise."""
        return (part.scores for part in self._terms(u, in_root=False))

    def _terms(self, u: Array, in_root: bool) -> list[_Terms]:
        eta = [np.broadcast_to(v, len(self.cell_weights)) for v in self.predictors(u)]
        return [self._of_batch(batch, eta, self.root(u), in_root) for batch in self._batches]

    def _of_batch(self, batch: _Batch, eta: list[Array], root: Array, in_root: bool) -> _Terms:
        (rows, starts, subject, z), q = batch, len(root)
        cell, weights = self.data.cell[rows], self.weights[rows]
        x = [r.x[cell] @ r.basis for r in self.data.regressors]
        d, jacobian = self.data.family.deviation_expansion(
            self.linked[rows], eta[MEAN][cell], eta[SKEW][cell]
        )
        variance = np.exp(2 * eta[SD][cell])
        weighted = z / variance[:, None]

        def total(values: Array) -> Array:
            return np.add.reduceat(values, starts)

        def projected(columns: Array) -> Array:
            return np.stack([total(w[:, None] * columns) for w in weighted.T], axis=1)

        zz = projected(z)
        factor = np.linalg.cholesky(np.eye(q) + root.T @ zz @ root)
        # The inverse of a subject's covariance is W - W Z half' half Z' W.
        half = np.linalg.inv(factor) @ root.T
        effects = (half.mT @ half @ projected(d.value[:, None]))[..., 0]
        a = (d.value - (z * effects[subject]).sum(axis=1)) / variance
        by_row = jacobian.value - (np.log(2 * np.pi * variance) + a * d.value) / 2
        determinants = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)
        loglik = weights @ by_row - weights[starts] @ determinants

        leverage = (np.einsum("rab,rb->ra", half[subject], z) ** 2).sum(axis=1) / variance
        slopes = {k: jacobian.first.get(k, 0.0) - a * slope for k, slope in d.first.items()}
        slopes[SD] = variance * a**2 - 1 + leverage
        za, absorbed = total(z * a[:, None]), half @ zz
        by_covariance = (za[:, :, None] * za[:, None] - zz + absorbed.mT @ absorbed) / 2
        changes = _changes(root if in_root else None, q)
        scores = [total(slopes[k][:, None] * columns) for k, columns in enumerate(x)]
        scores.append(np.einsum("iab,eab->ie", by_covariance, changes))

        moves = d.first | {SD: -2 * variance * a}
        columns = [moves[k][:, None] * own for k, own in enumerate(x)]
        columns.append(-np.einsum("ra,rea->re", z, np.einsum("eab,ib->iea", changes, za)[subject]))
        matrix = np.hstack(columns) * np.sqrt(weights)[:, None]
        shared = (half @ projected(matrix)).reshape(-1, matrix.shape[1])
        information = matrix.T @ (matrix / variance[:, None]) - shared.T @ shared
        places, tail = self.places, slice(self.places[-1].stop, len(information))
        of_variances = np.r_[places[SD], tail]
        information[np.ix_(of_variances, of_variances)] /= 2
        for (j, k), bend in d.second.items():
            curvature = weights * (a * bend - jacobian.second.get((j, k), 0.0))
            information[places[j], places[k]] += x[j].T @ (curvature[:, None] * x[k])
            information[places[k], places[j]] = information[places[j], places[k]].T
        if in_root:
            (row, column), pull = (
                np.tril_indices(q),
                np.tensordot(weights[starts], by_covariance, 1),
            )
            information[tail, tail] -= 2 * pull[np.ix_(row, row)] * (column[:, None] == column)
        by_subject = np.hstack(scores)
        gradient = (weights[starts, None] * by_subject).sum(axis=0)
        return _Terms(loglik, by_subject, gradient, information)


def _changes(root: Array | None, q: int) -> Array:
    """The covariance's derivative in each entry of its root's lower triangle, or else its own."""
    row, column = np.tril_indices(q)
    units = np.zeros((len(row), q, q))
    units[range(len(row)), row, column] = 1.0
    if root is None:
        return np.maximum(units, units.mT)
    return units @ root.T + root @ units.mT
