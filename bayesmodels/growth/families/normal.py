"""Normal errors."""

import numpy as np

from bayesmodels.draws import Tensor, Tensors
from bayesmodels.growth.family import Family
from heterofit.numerics.arrays import Array


def declare(inputs: Tensors, error: Tensor, sd: Tensor) -> Tensor:
    from bayesmodels.blueprints import pt

    return -(np.log(2 * np.pi) + (error / sd) ** 2) / 2 - pt.log(sd)


def observe(inputs: Tensors, level: Tensor, sd: Tensor, y: Array) -> None:
    from bayesmodels.blueprints import pm

    pm.Normal("y", level, sd, observed=y, dims="row")


def log_density(y: Array, level: Array, sd: Array) -> Array:
    return -(np.log(2 * np.pi * sd**2) + ((y - level) / sd) ** 2) / 2


FAMILY = Family(lambda data: {}, declare, observe, log_density, conjugate=True)
