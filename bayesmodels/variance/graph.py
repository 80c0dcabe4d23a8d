"""The PyMC model for variance clusters: a regression, a nesting's effects and a fusion prior."""

from typing import NamedTuple

import numpy as np

from bayesmodels.blueprints import Graph, pm, product, pt
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.observing import observe_groups, sum_by
from bayesmodels.variance.fusions import FUSIONS
from bayesmodels.variance.nesting import NestingShape, Units
from bayesmodels.variance.nestings import nesting_for
from heterofit.variance.data import VarianceData


class VarianceStructure(NamedTuple):
    fusion: str
    layout: NestingShape
    terms: int
    variances: int
    """One for each unit, or the mixture's values. One mixture's graph thus serves any units."""

    @property
    def given(self) -> tuple[str, ...]:
        """The variables that the response depends on."""
        return "beta", *self.layout.variables, *FUSIONS[self.fusion].variances.names


def _parameters(terms: Tensors, structure: VarianceStructure) -> None:
    z, affine = pm.Normal("beta_z", shape=structure.terms), terms["beta_map"]
    pm.Deterministic("beta", affine[:, 0] + product(affine[:, 1:], z), dims="term")
    pm.HalfNormal("between_sd", terms["between_sd_sigma"])
    if count := structure.layout.levels - 1:
        sigma = pt.specify_shape(terms["inner_sd_sigma"], count)  # or PyMC 5.27 refuses one level
        pm.HalfNormal("inner_sd", sigma, shape=count, dims="inner_level")
    if count := structure.layout.conditions:
        pm.Normal("scale", terms["scale_mu"], terms["scale_sigma"], shape=count, dims="condition")
    FUSIONS[structure.fusion].declare(terms, structure.variances)


def _likelihood(terms: Tensors, structure: VarianceStructure) -> Tensors:
    contrast = pt.concatenate([terms["least_squares"] - terms["beta_z"], np.ones(1)])
    units = nesting_for(structure.layout).units(terms, structure.layout, contrast)
    return {"total": FUSIONS[structure.fusion].variances.log_density(terms, units).sum()}


GRAPH = Graph(_parameters, _likelihood)


def observe(data: VarianceData, structure: VarianceStructure, terms: Tensors) -> Tensor:
    nesting, variances = nesting_for(structure.layout), FUSIONS[structure.fusion].variances

    def units(y: Tensor, given: Tensors) -> Units:
        return nesting.units_of_rows(given, data, y - pt.dot(data.x, given["beta"]))

    def log_density(y: Tensor, given: Tensors) -> Tensor:
        return variances.log_density(given, units(y, given))

    def simulate(given: Tensors) -> Tensor:
        return _new_response(data, given, variances.of_new_units(given, len(data.units)))

    given = {name: terms[name] for name in structure.given}
    variances.report(given, units(pt.as_tensor(data.y), given))
    return observe_groups(data.y, given, log_density, simulate)


def _new_response(data: VarianceData, given: Tensors, log_variance: Tensor) -> Tensor:
    mean, log_sd = pt.dot(data.x, given["beta"]), log_variance[data.units.codes] / 2
    for k, level in enumerate(data.levels):
        sd = given["inner_sd"][k - 1] if k else given["between_sd"]
        mean += pm.Normal.dist(0, sd, size=len(level))[level.codes]
    scale, cells = data.scale, data.levels[-1]
    log_sd += scale.offset[scale.strata.codes]
    if scale.terms:
        log_sd += pt.dot(scale.z, given["scale"])[scale.strata.codes]
    if not data.replicates_only:
        return pm.Normal.dist(mean, pt.exp(log_sd))
    errors = pm.Normal.dist(0, pt.exp(log_sd))
    return mean + errors - (sum_by(cells.codes, errors) / cells.sizes)[cells.codes]
