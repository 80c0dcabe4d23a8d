"""The PyMC model for an LMS model. Random effects are integrated out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesmodels.blueprints import Graph, pm, product, pt
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.growth import effects
from bayesmodels.growth.lms.densities import SYMMETRIC, off_zero
from bayesmodels.observing import observe_groups, sum_by
from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.families import FAMILIES, SAFE_SKEW
from heterofit.numerics.arrays import dense

_TRIES = 30
"""To draw a value that is not cut off. At most half are."""


class LmsStructure(NamedTuple):
    family: str
    sizes: tuple[int, ...]
    """Of each regressor."""
    constant: tuple[bool, ...]
    blocks: tuple[int, ...]
    """The sizes of the groups of coordinates that share a prior SD, the smooths' first."""
    smooths: int
    constrained: bool
    effects: int

    @property
    def given(self) -> tuple[str, ...]:
        return ("beta", "theta", *["root"] * bool(self.effects))


def _parameters(terms: Tensors, structure: LmsStructure) -> Tensors:
    """``z`` is roughly standard normal in the posterior, however smooth the curves turn out.

    Each block is standardised given those before it, by a normal guess at the likelihood. That is
    only a change of variables.
    """
    weight, count = terms["likelihood_weight"], structure.smooths
    sds = [terms["plain_sd"][k] for k in range(len(structure.blocks) - count)]
    if count:
        smooth_sd = pm.HalfCauchy(
            "smooth_sd", pt.specify_shape(terms["smooth_beta"], count), dims="smooth"
        )
        sds = [smooth_sd[k] for k in range(count)] + sds
    z = pm.Flat("z", shape=sum(structure.blocks))
    ends, parts, density = np.cumsum([0, *structure.blocks]).tolist(), [np.ones(1)], 0.0
    for k, sd in enumerate(sds):
        variance = 1 / (weight * terms[f"block_{k}_information"] + sd**-2)
        pull = weight * product(terms[f"block_{k}_pull"], pt.concatenate(parts))
        parts.append(variance * pull + pt.sqrt(variance) * z[ends[k] : ends[k + 1]])
        density += pt.log(variance).sum() / 2
    values = pt.concatenate(parts)
    if structure.constrained:
        # Softplus leaves a slack alone, except close to zero.
        slack = product(terms["slack_map"], values)
        shortfall = pt.softplus(-slack)
        values += product(terms["slack_along"], shortfall)
        density -= shortfall.sum()
    for k, sd in enumerate(sds):
        density += pm.logp(pm.Normal.dist(0, sd), values[1 + ends[k] : 1 + ends[k + 1]]).sum()
    pm.Potential("coefficient_prior", density)
    inner = {"u": product(terms["u_map"], values)}
    if FAMILIES[structure.family].box_cox:
        eta = _predictors(terms, inner["u"], structure)
        excess = pt.maximum(pt.exp(eta["sd"]) * pt.abs(eta["skew"]) - SAFE_SKEW, 0.0)
        squares = terms["cell_weights"] * (excess / terms["excess_skew_sigma"]) ** 2
        pm.Potential("excess_skew_prior", -squares.sum() / 2)
    pm.Deterministic("beta", product(terms["beta_map"], values), dims="term")
    pm.Deterministic("theta", product(terms["theta_map"], values), dims="sd_term")
    if q := structure.effects:
        inner["unit_root"] = unit_root = effects.covariance_root(terms, q)
        pm.Deterministic("root", product(terms["z_map"], unit_root), dims=("effect", "axis"))
    return inner


class _Density(NamedTuple):
    """A row's log density is its own part and its cell's, before any random effects."""

    by_row: Tensor
    by_cell: Tensor
    deviation: Tensor


def _density(
    structure: LmsStructure, linked: Tensor, eta: Tensors, by_row: Callable[[Tensor], Tensor]
) -> _Density:
    symmetric, tau = SYMMETRIC[structure.family], pt.exp(eta.get("tails", 0.0))
    scale = pt.exp(eta["sd"]) * symmetric.width(tau)
    by_cell = symmetric.constant(tau) - pt.log(scale)
    deviation = residual = linked - by_row(eta["mean"])
    if "skew" not in eta:
        return _Density(symmetric.kernel(deviation * by_row(1 / scale), tau), by_cell, deviation)
    nu = off_zero(eta["skew"])
    log_power = by_row(nu) * residual
    excess = pt.expm1(log_power)
    kernel = symmetric.kernel(excess * by_row(1 / (nu * scale)), by_row(tau))
    if not structure.effects:
        edge = pt.atleast_1d(1 / (scale * pt.abs(nu)))
        by_cell -= pt.log1p(-symmetric.above(edge, tau))
    return _Density(kernel + log_power - linked, by_cell, excess / by_row(nu))


def _predictors(terms: Tensors, u: Tensor, structure: LmsStructure) -> Tensors:
    """By cell. A constant skew or tail is a single number."""
    ends, eta = np.cumsum([0, *structure.sizes]).tolist(), {}
    for k, name in enumerate(FAMILIES[structure.family].parameters):
        own, x = u[ends[k] : ends[k + 1]], terms[f"{name}_columns"]
        eta[name] = own[0] * x[0, 0] if structure.constant[k] and k > 1 else product(own, x)
    return eta


def _likelihood(terms: Tensors, structure: LmsStructure) -> Tensors:
    eta = _predictors(terms, terms["u"], structure)

    def by_row(values: Tensor) -> Tensor:
        return values[terms["cell"]] if values.ndim else values

    found = _density(structure, terms["linked"], eta, by_row)
    total = (terms["weights"] * found.by_row).sum() + (terms["cell_weights"] * found.by_cell).sum()
    if q := structure.effects:
        rows = effects.EffectRows(terms["effect_columns"], terms["zeros"], terms["subject"])
        sd = by_row(pt.exp(eta["sd"]))
        shared = effects.integrated(rows, terms["unit_root"], q, found.deviation, sd)
        total += (terms["subject_weights"] * shared).sum()
    return {"total": total}


GRAPH = Graph(_parameters, _likelihood)


def observe(data: LmsData, structure: LmsStructure, terms: Tensors) -> Tensor:
    """With weights, each log density is multiplied by its row's or subject's."""
    z, subject, q = data.random.z, data.random.subjects.codes, structure.effects
    coefficients, count = pt.concatenate([terms["beta"], terms["theta"]]), len(data.random.subjects)
    weights = np.ones(data.n_obs) if data.weights is None else data.weights
    given = {
        r.parameter: pt.dot(dense(r.x), coefficients[place])[data.cell]
        for r, place in zip(data.regressors, data.places, strict=True)
    }

    def log_density(y: Tensor, given: Tensors) -> Tensor:
        linked = pt.log(y) if data.family.box_cox else y
        found = _density(structure, linked, given, lambda values: values)
        if not q:
            return weights * (found.by_row + found.by_cell)
        rows, sd = effects.EffectRows(z.T, pt.zeros(count), subject), pt.exp(given["sd"])
        shared = effects.integrated(rows, given["root"], q, found.deviation, sd)
        own = sum_by(subject, found.by_row + found.by_cell)
        return data.random.subjects.common(weights) * (own + shared)

    def simulate(given: Tensors) -> Tensor:
        symmetric, tau = SYMMETRIC[structure.family], pt.exp(given.get("tails", 0.0))
        size = (_TRIES if data.family.box_cox else 1, data.n_obs)
        tries = pt.exp(given["sd"]) * symmetric.width(tau) * symmetric.draw(size, tau)
        if q:
            tries += (z * pt.dot(pm.Normal.dist(size=(count, q)), given["root"].T)[subject]).sum(
                axis=1
            )
        if not data.family.box_cox:
            return given["mean"] + tries[0]
        nu = off_zero(given["skew"])
        first = (nu * tries)[pt.argmax(nu * tries > -1, axis=0), np.arange(data.n_obs)]
        return pt.exp(given["mean"] + pt.log1p(pt.maximum(first, 1e-12 - 1)) / nu)

    return observe_groups(
        data.y, given | ({"root": terms["root"]} if q else {}), log_density, simulate
    )
