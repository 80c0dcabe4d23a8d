"""Values of a growth curve's parameters."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from heterofit.numerics.arrays import Array, freeze
from heterofit.numerics.splines import Spline


@dataclass(frozen=True)
class Curves:
    """One or many sets of parameters. The first axis of each array runs over the sets."""

    beta: Array
    theta: Array
    root: Array
    """A square root of the random effects' covariance."""
    spline: Spline | None
    breaks: Array | None = None
    """Each set's own range and knots, where a bootstrap has placed them anew."""

    def __post_init__(self) -> None:
        freeze(self.__dict__)

    def __len__(self) -> int:
        return len(self.beta)

    def thinned(self, most: int) -> "Curves":
        chosen = slice(None, None, -(-len(self) // most))
        breaks = None if self.breaks is None else self.breaks[chosen]
        return Curves(self.beta[chosen], self.theta[chosen], self.root[chosen], self.spline, breaks)

    def terms(self) -> Array:
        """The reported parameters: β, the effects' SDs and correlations, then θ."""
        sd = np.linalg.norm(self.root, axis=2)
        directions = self.root / np.where(sd > 0, sd, 1.0)[..., None]
        first, second = np.triu_indices(sd.shape[1], 1)
        correlations = (directions[:, first] * directions[:, second]).sum(axis=2).clip(-1, 1)
        return np.hstack([self.beta, sd, correlations, self.theta])

    def sd(self, index: Array) -> Array:
        """The error SD at an index whose first axis runs over the sets; level off the range."""
        if self.spline is None:
            return np.broadcast_to(self.theta.reshape(-1, *[1] * (index.ndim - 1)), index.shape)
        if self.breaks is None:
            return _evaluate(self.spline, self.theta, index)
        values = np.empty(index.shape)
        for k, (lower, *knots, upper) in enumerate(self.breaks):
            spline = dataclasses.replace(
                self.spline, lower=lower, upper=upper, unit_knots=tuple(knots)
            )
            values[k] = _evaluate(spline, self.theta[[k]], index[[k]])[0]
        return values


def _evaluate(spline: Spline, theta: Array, index: Array) -> Array:
    polynomials = spline.height * np.einsum("ipk,sk->psi", spline.pieces, theta[:, 1:])
    polynomials[0] += theta[:, :1]
    interval, offset = spline.locate(index)
    interval += np.arange(len(theta)).reshape(-1, *[1] * (index.ndim - 1)) * polynomials.shape[2]
    values = polynomials[-1].take(interval)
    for coefficients in polynomials[-2::-1]:
        values = values * offset + coefficients.take(interval)
    return values


def square_roots(covariances: Array) -> Array:
    """Lower triangular roots of a stack of covariances, singular ones included."""
    values, vectors = np.linalg.eigh(covariances)
    half = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    return np.linalg.qr(half.swapaxes(-1, -2), mode="r").swapaxes(-1, -2)  # type: ignore[attr-defined]
