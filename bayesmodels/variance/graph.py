"""The PyMC model for variance clusters: a regression, a nesting's effects and a fusion prior."""

from typing import NamedTuple

import numpy as np

from bayesmodels.blueprints import Graph, pm, product, pt
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.observing import observe_groups
from bayesmodels.variance.fusions import FUSIONS
from bayesmodels.variance.nesting import Units
from bayesmodels.variance.nestings import NESTINGS
from heterofit.variance.data import VarianceData


class Structure(NamedTuple):
    fusion: str
    levels: int
    terms: int
    variances: int
    """One for each unit, or the mixture's values. One mixture's graph thus serves any units."""

    @property
    def given(self) -> tuple[str, ...]:
        """The variables that the response depends on."""
        return "beta", *NESTINGS[self.levels].VARIABLES, *FUSIONS[self.fusion].variances.names


def _parameters(terms: Tensors, structure: Structure) -> None:
    z, affine = pm.Normal("beta_z", shape=structure.terms), terms["beta_map"]
    pm.Deterministic("beta", affine[:, 0] + product(affine[:, 1:], z), dims="term")
    NESTINGS[structure.levels].declare(terms)
    FUSIONS[structure.fusion].declare(terms, structure.variances)


def _likelihood(terms: Tensors, structure: Structure) -> Tensors:
    contrast = pt.concatenate([terms["least_squares"] - terms["beta_z"], np.ones(1)])
    units = NESTINGS[structure.levels].units(terms, contrast)
    return {"total": FUSIONS[structure.fusion].variances.log_density(terms, units).sum()}


GRAPH = Graph(_parameters, _likelihood)


def observe(data: VarianceData, structure: Structure, terms: Tensors) -> Tensor:
    nesting, variances = NESTINGS[structure.levels], FUSIONS[structure.fusion].variances

    def units(y: Tensor, given: Tensors) -> Units:
        return nesting.units_of_rows(given, data.levels, y - pt.dot(data.x, given["beta"]))

    def log_density(y: Tensor, given: Tensors) -> Tensor:
        return variances.log_density(given, units(y, given))

    def simulate(given: Tensors) -> Tensor:
        mean = pt.dot(data.x, given["beta"]) + nesting.new_effects(given, data.levels)
        log_variance = variances.of_new_units(given, len(data.units))
        return pm.Normal.dist(mean, pt.exp(log_variance / 2)[data.units.codes])

    given = {name: terms[name] for name in structure.given}
    variances.report(given, units(pt.as_tensor(data.y), given))
    return observe_groups(data.y, given, log_density, simulate)
