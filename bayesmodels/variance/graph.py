"""The PyMC model for variance clusters: a regression, a nesting's effects and a fusion prior."""

from typing import NamedTuple

import numpy as np

from bayesmodels.blueprints import pm, product, pt
from bayesmodels.draws import Tensors
from bayesmodels.variance.fusions import FUSIONS, Hyperparameters
from bayesmodels.variance.nestings import NESTINGS


class Structure(NamedTuple):
    fusion: str
    levels: int
    terms: int
    variances: int
    """One for each unit, or the mixture's values. One compiled mixture thus serves any units."""


def declare(inputs: Tensors, structure: Structure) -> None:
    z = pm.Normal("beta_z", shape=structure.terms)
    beta = inputs["beta_map"][:, 0] + product(inputs["beta_map"][:, 1:], z)
    pm.Deterministic("beta", beta, dims="term")
    between_scale, *numbers = (inputs["prior"][k] for k in range(5))
    contrast = pt.concatenate([inputs["least_squares"] - z, np.ones(1)])
    units = NESTINGS[structure.levels].declare(inputs, contrast, between_scale)
    fusion = FUSIONS[structure.fusion]
    by_unit = fusion.declare(units, Hyperparameters(*numbers), structure.variances)
    pm.Potential("likelihood", inputs["likelihood_weight"] * by_unit.sum())
