"""What some measurements say about their subjects' random effects."""

import itertools
from collections.abc import Callable

import numpy as np

from heterofit.numerics.arrays import Array

_NODES = {1: 41, 2: 15, 3: 9, 4: 7}


def given_rows(
    root: Array, z: Array, subject: Array, count: int, deviations: Array, sd: Array
) -> tuple[Array, Array]:
    """The mean of each subject's standardised effects, and a root of their covariance.

    The effects are ``root`` times those. They add ``z @ effects`` to rows whose other error is
    normal with that SD. All but ``z`` and ``subject`` run over sets first.
    """
    from scipy import sparse

    rows, q = z.shape
    members = sparse.csr_array((np.ones(rows), (subject, np.arange(rows))), (count, rows))

    def by_subject(values: Array) -> Array:
        return (members @ values.T).T

    loadings = (root.mT @ z.T / sd[:, None]).swapaxes(0, 1)
    precision = np.tile(np.eye(q), (len(root), count, 1, 1))
    pull = np.zeros((len(root), count, q, 1))
    for a in range(q):
        pull[..., a, 0] = by_subject(loadings[a] * deviations / sd)
        for b in range(q):
            precision[..., a, b] += by_subject(loadings[a] * loadings[b])
    spread = np.linalg.inv(np.linalg.cholesky(precision)).mT
    return (spread @ (spread.mT @ pull))[..., 0], spread


def refined(
    mean: Array, spread: Array, log_likelihood: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """The same for one subject without a closed form, by quadrature about a first guess.

    ``log_likelihood`` takes standardised effects by set, node and effect.
    """
    q = mean.shape[1]
    axis, weights = np.polynomial.hermite_e.hermegauss(_NODES[q])
    grid = np.array(list(itertools.product(range(len(axis)), repeat=q)))
    offsets = (np.log(weights) + axis**2 / 2)[grid].sum(axis=1)
    for _ in range(5):
        u = mean[:, None] + axis[grid] @ spread.mT
        logs = log_likelihood(u) - (u**2).sum(axis=2) / 2 + offsets
        shares = np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))[..., None]
        mean = (shares * u).sum(axis=1)
        covariance = (shares * (u - mean[:, None])).mT @ (u - mean[:, None])
        spread = np.linalg.cholesky(covariance + 1e-3 * spread @ spread.mT)
    return mean, spread
