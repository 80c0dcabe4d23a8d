"""How hard each smooth is penalised: by marginal likelihood, for a quadratic log-likelihood.

A penalty λ is a normal prior with SD s = 1/√λ on the smooth's coordinates. The logarithm of s
gets the density that a half-Cauchy s would give it, so its estimate is never infinite.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from heterofit.numerics.arrays import Array

_LONGEST_STEP = 3.0


def inverted(matrix: Array) -> tuple[Array, float]:
    """The inverse of a positive definite matrix, and the logarithm of its determinant."""
    for ridge in (0.0, 1e-12, 1e-9, 1e-6, 1e-3):
        factor, failed = lapack.dpotrf(
            matrix + np.diag(ridge * (1 + np.diag(matrix))) if ridge else matrix, lower=True
        )
        if not failed:
            half = lapack.dtrtri(factor, lower=True)[0]
            return half.T @ half, 2 * np.log(np.diag(factor)).sum()
    raise np.linalg.LinAlgError("The information is not positive definite.")


def positive(information: Array) -> Array:
    """With any negative curvature turned round, so that a Newton step climbs."""
    if not lapack.dpotrf(information)[1]:
        return information
    norms = np.sqrt(np.abs(np.diag(information)) + 1e-12 * np.abs(information).max())
    values, vectors = np.linalg.eigh(information / norms / norms[:, None])
    root = norms[:, None] * vectors * np.sqrt(np.abs(values) + 1e-14)
    return root @ root.T


@dataclass(frozen=True)
class Penalties:
    """Its methods take the logarithms of the λ."""

    members: Array
    """By smooth and coordinate: one or zero."""
    usual: Array
    """The logarithm of the λ at each half-Cauchy's scale."""

    def diagonal(self, logs: Array) -> Array:
        return np.exp(logs) @ self.members

    def log_prior(self, logs: Array) -> float:
        """That of the coordinates at zero and of the λ, less constants."""
        own = -np.logaddexp((logs - self.usual) / 2, (self.usual - logs) / 2)
        return float(self.members.sum(axis=1) @ logs / 2 + own.sum())

    def improved(
        self, logs: Array, information: Array, pull: Array, steps: int
    ) -> tuple[Array, float]:
        """After some Newton steps, and how much the first promised.

        The log-likelihood is taken to be ``pull @ u - u @ information @ u / 2``.
        """
        members, promised = self.members, []
        for _ in range(steps if len(logs) else 0):
            lams, diagonal = np.exp(logs), self.diagonal(logs)
            covariance = inverted(information + np.diag(diagonal))[0]
            u, lean = covariance @ pull, np.tanh((logs - self.usual) / 2)
            spent = lams * (members @ (u**2 + np.diag(covariance)))
            gradient = (members.sum(axis=1) - spent - lean) / 2
            pairs = members @ (covariance * (covariance / 2 + np.outer(u, u))) @ members.T
            curvature = np.diag(spent / 2 + (1 - lean**2) / 4) - np.outer(lams, lams) * pairs
            values, vectors = np.linalg.eigh(curvature)
            step = vectors @ (gradient @ vectors / np.maximum(np.abs(values), 0.1))
            promised.append(float(gradient @ step))
            logs = logs + step.clip(-_LONGEST_STEP, _LONGEST_STEP) * (
                0.7 if promised[-1] > 1 else 1
            )
            if promised[-1] < 0.05:
                break
        return logs, next(iter(promised), 0.0)
