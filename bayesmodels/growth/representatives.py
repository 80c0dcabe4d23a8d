"""A few draws that stand for a whole posterior in centiles and z-scores."""

import numpy as np

from bayesmodels.draws import Draws, thin
from heterofit.numerics.arrays import Array

_PARAMETERS = "beta", "theta", "root"
_DRAWS_PER_DIRECTION = 4
"""With fewer, the draws would have to move far."""


def representatives(pooled: Draws, count: int) -> Draws:
    """Evenly spaced draws, moved a little to have the mean and the covariance of all.

    That removes most of the error that thinning leaves in a centile. The subjects' effects are too
    many for a whole covariance: each has its variance, and its covariances with the parameters.
    """
    flat = {name: values.reshape(len(values), -1) for name, values in pooled.items()}
    parameters = np.hstack([flat[name] for name in _PARAMETERS if name in flat])
    scores = _principal_scores(parameters, count // _DRAWS_PER_DIRECTION)
    some = thin({"scores": scores}, count)["scores"]
    left, _, right = np.linalg.svd(some - some.mean(axis=0), full_matrices=False)
    white = np.sqrt(count) * left @ right  # the nearest with mean 0 and covariance I
    moved = {}
    for name, values in thin(flat, count).items():
        mean = flat[name].mean(axis=0)
        slopes, whole_rest = _regress(flat[name], scores)
        _, rest = _regress(values, white)
        found = rest.std(axis=0)
        rest *= whole_rest.std(axis=0) / np.where(found > 0, found, 1)
        moved[name] = (mean + white @ slopes + rest).reshape(count, *pooled[name].shape[1:])
    return moved


def _regress(values: Array, scores: Array) -> tuple[Array, Array]:
    """The slopes on white scores, and the residuals."""
    rest = values - values.mean(axis=0)
    slopes = scores.T @ rest / len(scores)
    rest -= scores @ slopes
    return slopes, rest


def _principal_scores(draws: Array, most: int) -> Array:
    """Uncorrelated, with mean 0 and variance 1."""
    varying = draws[:, np.ptp(draws, axis=0) > 1e-12 * np.abs(draws).max(axis=0)]
    centred = varying - varying.mean(axis=0)
    left, sizes, _ = np.linalg.svd(centred / centred.std(axis=0), full_matrices=False)
    rank = int((sizes > 1e-6 * np.sqrt(len(draws))).sum())
    return np.sqrt(len(draws)) * left[:, : min(rank, most)]
