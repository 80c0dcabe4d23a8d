"""Coordinates in which a posterior is nearly a standard normal, from its curvature at a start.

With s for the scales that give the negative Hessian a unit diagonal, and U and λ for the
eigenvectors and eigenvalues of that which are furthest from one:

    x = start + s (z + U (λ^-½ - 1) U'z)

That is only a change of variables. It spares the sampler most of its warm-up.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayesmodels.backend.checking import checked
from bayesmodels.backend.program import Program
from bayesmodels.blueprints import exclusively, product, pt
from bayesmodels.draws import Tensor
from heterofit.numerics.arrays import Array
from heterofit.runtime.parallel import one_blas_thread

_RANK = 64
"""More directions cost more in each step than they save."""
_MOST_PARAMETERS = 2500
"""The eigenvalues of more take longer than a warm-up."""
_STEP, _FLATTEST = 1e-6, 1e-3


class Whitening(NamedTuple):
    centre: Array
    scale: Array
    axes: Array
    """By direction and parameter."""
    stretch: Array

    @classmethod
    def at(cls, start: Array, gradient: Callable[[Array], Array]) -> "Whitening | None":
        """None if it cannot be had. Off the mode, a curvature of the wrong sign counts by size."""
        if len(start) > _MOST_PARAMETERS:
            return None
        here = gradient(start)
        with np.errstate(all="ignore"), one_blas_thread():
            rows = np.array([here - gradient(start + e) for e in _STEP * np.eye(len(start))])
            curvature = (rows + rows.T) / (2 * _STEP)
            scale = np.abs(np.diag(curvature)) ** -0.5
            if not np.isfinite(curvature := curvature * scale * scale[:, None]).all():
                return None
            values, vectors = np.linalg.eigh(curvature)
        values = np.maximum(np.abs(values), _FLATTEST)
        kept = np.argsort(-np.abs(np.log(values)))[:_RANK]
        return cls(start, scale, vectors.T[kept], values[kept] ** -0.5 - 1)

    def programs(self) -> tuple[Program, Program]:
        """From z to x; and from the gradient in x and the log density, to the same in z."""
        data, size = dict(zip(_DATA, self, strict=True)), len(self.centre)
        with exclusively():
            return (
                checked({_VECTOR: np.ones(size)}, _TO_POSITION, data),
                checked({_VECTOR: np.ones(size), _LOGP: np.ones(())}, _TO_GRADIENT, data),
            )


@lru_cache(maxsize=32)
def unchanged(size: int) -> tuple[Program, Program]:
    return Whitening(np.zeros(size), np.ones(size), np.zeros((0, size)), np.zeros(0)).programs()


_DATA = _CENTRE, _SCALE, _AXES, _STRETCH = pt.dvector(), pt.dvector(), pt.dmatrix(), pt.dvector()
_VECTOR, _LOGP = pt.dvector(), pt.dscalar()


def _stretched(vector: Tensor) -> Tensor:
    return vector + product(_STRETCH * product(_AXES, vector), _AXES)


_TO_POSITION = [_CENTRE + _SCALE * _stretched(_VECTOR)]
_TO_GRADIENT = [_stretched(_SCALE * _VECTOR), _LOGP]
