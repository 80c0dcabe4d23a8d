"""Values of the parameters, and the distribution of a measurement that they imply."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import special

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


@dataclass(frozen=True)
class Predictive:
    """The distribution of each row's measurement under each set, as a mixture of normals.

    ``means`` and ``sds`` run over set, row and component.
    """

    means: Array
    sds: Array
    weights: Array

    @classmethod
    def of(cls, curves: Curves, centre: Array, between: Array, index: Array | None) -> "Predictive":
        """``between`` is the SD that unknown random effects add to the centre.

        With no index, the SD follows the subject's own level, and the result is not normal. The
        level's normal distribution is then written as narrow normals on a grid, which stays
        accurate however small the error SD is beside the spread between subjects.
        """
        if index is not None or not between.any():
            sds = np.hypot(between, curves.sd(centre if index is None else index))
            return cls(centre[..., None], sds[..., None], np.ones(1))
        grid = np.linspace(-7, 7, 176) if len(curves) == 1 else np.linspace(-5, 5, 41)
        blur = 0.65 * (grid[1] - grid[0])
        levels = centre[..., None] + between[..., None] * grid
        weights = np.exp(-(grid**2) / (2 * (1 - blur**2)))
        sds = np.hypot(blur * between[..., None], curves.sd(levels))
        return cls(levels, sds, weights / weights.sum())

    def pooled(self) -> "Predictive":
        """The average over the sets, as one set."""
        sets, rows, size = self.means.shape
        means, sds = (
            a.transpose(1, 0, 2).reshape(1, rows, sets * size) for a in (self.means, self.sds)
        )
        return Predictive(means, sds, np.tile(self.weights, sets) / sets)

    def zscores(self, y: Array) -> Array:
        """Φ⁻¹ of the distribution function, taken from the nearer tail to keep its precision."""
        standard = (y[..., None] - self.means) / self.sds
        if len(self.weights) == 1:
            return standard[..., 0]
        side = np.where(standard @ self.weights > 0, -1.0, 1.0)
        tail = special.ndtr(side[..., None] * standard) @ self.weights
        scores = side * special.ndtri(tail)
        far = tail < 1e-290
        logs = special.log_ndtr(side[far, None] * standard[far]) + np.log(self.weights)
        scores[far] = side[far] * special.ndtri_exp(np.logaddexp.reduce(logs, axis=-1))
        return scores

    def quantile(self, probability: float) -> Array:
        """By Newton's method on the z-score, which is nearly linear, kept within a bracket."""
        target = special.ndtri(probability)
        each = self.means + target * self.sds
        if len(self.weights) == 1:
            return each[..., 0]
        low, high = each.min(axis=-1), each.max(axis=-1)
        mean = self.means @ self.weights
        spread = np.sqrt(((self.means - mean[..., None]) ** 2 + self.sds**2) @ self.weights)
        y = np.clip(mean + target * spread, low, high)
        for _ in range(100):
            scores = self.zscores(y)
            low, high = np.where(scores < target, y, low), np.where(scores < target, high, y)
            density = np.exp(-(((y[..., None] - self.means) / self.sds) ** 2) / 2) / self.sds
            with np.errstate(all="ignore"):
                step = (target - scores) * np.exp(-(scores**2) / 2) / (density @ self.weights)
            y = np.where((y + step >= low) & (y + step <= high), y + step, (low + high) / 2)
            if np.abs(scores - target).max(initial=0) < 1e-5:  # the step just taken squares that
                break
        return y
