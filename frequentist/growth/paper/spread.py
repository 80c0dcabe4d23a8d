"""The SD curve g inside compiled code: its values, and the chain rule back to θ."""

from typing import NamedTuple

import numpy as np

from frequentist.compiling import kernel, step
from heterofit.numerics.arrays import Array

FIXED, MARGINAL, CONDITIONAL = 0, 1, 2


class Spread(NamedTuple):
    """A row's place on the spline's unit range is ``anchor + slope * its fitted value``."""

    follows: int
    """FIXED for a column or a constant SD, for which the slope is zero."""
    anchor: Array
    slope: float
    starts: Array
    pieces: Array
    """By interval, power and coefficient. The first coefficient is the intercept."""
    ui: Array
    ci: Array
    floor: float


@kernel
def polynomials(pieces: Array, theta: Array) -> Array:
    result = np.zeros(pieces.shape[:2])
    for i, power, k in np.ndindex(pieces.shape):
        result[i, power] += pieces[i, power, k] * theta[k]
    return result


@kernel
def locate(starts: Array, place: float) -> tuple[int, float]:
    """The interval that a place falls in once clipped to [0, 1], and its offset there."""
    place, interval = min(max(place, 0.0), 1.0), 0
    for k in range(1, len(starts)):
        interval += place >= starts[k]
    return interval, place - starts[interval]


@step
def sd_and_slope(coefficients: Array, interval: int, offset: float) -> tuple[float, float]:
    """g and its derivative on the unit range, from the ``polynomials``."""
    value = slope = 0.0
    for power in range(coefficients.shape[1] - 1, -1, -1):
        value, slope = value * offset + coefficients[interval, power], slope * offset + value
    return value, slope


@kernel
def sd_at(spread: Spread, theta: Array, fitted: Array) -> tuple[Array, Array]:
    """g for each row, and its derivative in the fitted value."""
    coefficients, anchor, starts = polynomials(spread.pieces, theta), spread.anchor, spread.starts
    sd, slopes = np.empty(len(fitted)), np.empty(len(fitted))
    for r in range(len(fitted)):
        place = anchor[r] + spread.slope * fitted[r]
        interval, offset = locate(starts, place)
        sd[r], slope = sd_and_slope(coefficients, interval, offset)
        slopes[r] = slope * spread.slope * (0 < place < 1)
    return sd, slopes


@step
def add_to_polynomial(d_coefficients: Array, interval: int, offset: float, d_sd: float) -> None:
    """The chain rule from one row's g to the coefficients of its interval's polynomial."""
    for power in range(d_coefficients.shape[1]):
        d_coefficients[interval, power] += d_sd
        d_sd *= offset


@kernel
def to_theta(pieces: Array, d_coefficients: Array) -> Array:
    """The chain rule from the polynomials' coefficients to θ."""
    d_theta = np.zeros(pieces.shape[2])
    for i, power, k in np.ndindex(pieces.shape):
        d_theta[k] += pieces[i, power, k] * d_coefficients[i, power]
    return d_theta


@kernel
def fill_basis(spread: Spread, fitted: Array, basis: Array) -> None:
    anchor, starts, pieces = spread.anchor, spread.starts, spread.pieces
    for r in range(len(fitted)):
        interval, offset = locate(starts, anchor[r] + spread.slope * fitted[r])
        for k in range(len(basis)):
            value = 0.0
            for power in range(pieces.shape[1] - 1, -1, -1):
                value = value * offset + pieces[interval, power, k]
            basis[k, r] = value


@kernel
def combine(basis: Array, theta: Array, sd: Array) -> None:
    sd.fill(0.0)
    for k in range(len(theta)):
        for r in range(len(sd)):
            sd[r] += theta[k] * basis[k, r]
