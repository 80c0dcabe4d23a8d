"""Each subject's density as that of a new one, with its random effects integrated out."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import special

from heterofit.growth.data import Curves
from heterofit.growth.points import Points
from heterofit.growth.predictor import Predictor, given_rows
from heterofit.numerics.arrays import Array

NODES = {1: 11, 2: 5, 3: 3, 4: 3}
_CELLS = 1_000_000


def log_densities(
    predictor: Predictor, curves: Curves, by_row: Callable[[Curves, Array], Array], normal: bool
) -> Array:
    """By set and subject, from the rows' log densities given the sets and the effects.

    It is Gauss-Hermite quadrature about the effects' conditional distribution. If that is
    ``normal``, one node is exact. If not, a first pass finds where to put them.
    """
    random, points = predictor.data.random, Points.fitted(predictor.data)
    subjects, q = random.subjects, len(random.names)
    axis, weights = np.polynomial.hermite_e.hermegauss(1 if normal else NODES[q])
    grid = np.array(list(itertools.product(range(len(axis)), repeat=q)))
    offsets = (np.log(weights / np.sqrt(2 * np.pi)) + axis**2 / 2)[grid].sum(axis=1)

    def integrated(sets: Curves) -> Array:
        rows = predictor.deviations(points, sets)
        mean, spread = given_rows(sets.root, random.z, subjects.codes, len(subjects), *rows)
        for _ in range(1 if normal else 2):
            u = mean + (spread @ axis[grid][:, None, None, :, None])[..., 0]
            effects = (sets.root[:, None] @ u[..., None])[..., 0]
            logs = np.array([subjects.total(by_row(sets, each).T).T for each in effects])
            logs += offsets[:, None, None] - (u**2).sum(axis=-1) / 2 + np.linalg.slogdet(spread)[1]
            shares = special.softmax(logs, axis=0)[..., None]
            gaps = u - (mean := (shares * u).sum(axis=0))
            covariance = np.einsum("nsia,nsib->siab", shares * gaps, gaps)
            spread = np.linalg.cholesky(covariance + 0.05 * spread @ spread.mT)
        return special.logsumexp(logs, axis=0)

    size = max(1, _CELLS // max(random.z.size, len(grid) * len(subjects) * q))
    pieces = (curves.among(slice(start, start + size)) for start in range(0, len(curves), size))
    return np.concatenate([integrated(piece) for piece in pieces])
