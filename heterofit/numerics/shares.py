"""The interval of a share."""

import numpy as np

from heterofit.numerics.arrays import Array


def wilson(p: Array, pull: Array, rest: Array | float = 0.0) -> tuple[Array, Array]:
    """The shares q for which (q - p)² is at most pull × q (1 - q) + rest."""
    half = np.sqrt(pull * (p * (1 - p)).clip(0) + pull**2 / 4 + (1 + pull) * rest)
    lower, upper = ((p + pull / 2 + own) / (1 + pull) for own in (-half, half))
    return lower.clip(0, 1), upper.clip(0, 1)
