"""NumPy's everyday functions, for arrays that record."""

import math
from functools import partial

from bayesmodels.backend.arrays import Array, Operand, apply

where = partial(apply, "where")
equal = partial(apply, "equal")
both = partial(apply, "and")
maximum = partial(apply, "maximum")
minimum = partial(apply, "minimum")
floor = partial(apply, "floor")
sqrt = partial(apply, "sqrt")
exp = partial(apply, "exp")
log = partial(apply, "log")


def truth(x: Operand) -> Array:
    return apply("not_equal", x, 0)


def log1p(x: Array) -> Array:
    """The logarithm of the rounded sum, corrected for the rounding."""
    rounded = 1 + x
    correction = (x - (rounded - 1)) / rounded
    return log(rounded) + where(abs(correction) < 1, correction, 0)


def expm1(x: Array) -> Array:
    """Kahan's way: the rounding of exp(x) cancels between the difference and its logarithm."""
    rounded = exp(x)
    near_zero = where(equal(rounded, 1), x, (rounded - 1) * (x / log(rounded)))
    return where(abs(x) < 1, near_zero, rounded - 1)


def provided(valid: Operand, x: Operand) -> Array:
    """NaN stands for an error, which compiled code cannot raise."""
    return where(valid, x, math.nan)
