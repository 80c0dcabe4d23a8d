"""Standard normal draws that stand for their distribution far better than random ones."""

import numpy as np

from heterofit.numerics.arrays import Array
from heterofit.runtime.parallel import generator, one_blas_thread

DRAWS = 2048
_EVEN = 64
"""In more dimensions than this, a Sobol' sequence is no more even than chance."""


def standard_normals(count: int | None, size: int, seed: int) -> Array:
    """With a mean of zero and, if there are enough, a covariance of exactly the identity.

    So a linear function of them has exactly its known error.
    """
    from scipy import special
    from scipy.stats import qmc

    count, rng = count or max(DRAWS, 2 * size), generator(seed)
    even = qmc.Sobol(min(size, _EVEN), seed=rng).random_base2((count - 1).bit_length())[:count]
    rest = rng.standard_normal((count, size - even.shape[1]))
    z = np.hstack([special.ndtri(even.clip(1e-9, 1 - 1e-9)), rest])
    z -= z.mean(axis=0)
    if count <= size:
        return z
    with one_blas_thread():
        left, _, right = np.linalg.svd(z, full_matrices=False)
        return np.sqrt(count - 1) * left @ right


def spaced(total: int, count: int | None) -> Array:
    """Which of a bootstrap's refits to take."""
    return np.unique(np.linspace(0, total - 1, min(count or total, total)).round().astype(int))
