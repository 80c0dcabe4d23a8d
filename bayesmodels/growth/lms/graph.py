"""The PyMC model for an LMS model. Random effects are integrated out.

With f for the family's density, and w for a row's weight:

    log L = Σ w log f(y; μ, σ, ν, τ),   a smooth's coordinates ~ N(0, s²),   s ~ half-Cauchy
"""

from typing import NamedTuple

import numpy as np

from bayesmodels.blueprints import Graph, observe_groups, pm, product, pt, sum_by
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.growth import effects
from bayesmodels.growth.lms.distributions import GRAPH_FAMILIES
from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.distributions import FAMILIES
from heterofit.growth.lms.distributions.base import LOG
from heterofit.numerics.arrays import dense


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
        return ("beta", "theta", "root") if self.effects else ("beta", "theta")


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
    GRAPH_FAMILIES[structure.family].guard(_predictors(terms, inner["u"], structure), terms)
    pm.Deterministic("beta", product(terms["beta_map"], values), dims="term")
    pm.Deterministic("theta", product(terms["theta_map"], values), dims="sd_term")
    if q := structure.effects:
        inner["unit_root"] = unit_root = effects.covariance_root(terms, q)
        pm.Deterministic("root", product(terms["z_map"], unit_root), dims=("effect", "axis"))
    return inner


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

    family = GRAPH_FAMILIES[structure.family]
    found = family.density(terms["linked"], eta, by_row, structure.effects > 0)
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
    family = GRAPH_FAMILIES[structure.family]
    weights = np.ones(data.n_obs) if data.weights is None else data.weights
    given = {
        r.parameter: pt.dot(dense(r.x), coefficients[place])[data.cell]
        for r, place in zip(data.regressors, data.places, strict=True)
    }

    def log_density(y: Tensor, given: Tensors) -> Tensor:
        linked = pt.log(y) if data.family.parameters["mean"].link is LOG else y
        found = family.density(linked, given, lambda values: values, q > 0)
        if not q:
            return weights * (found.by_row + found.by_cell)
        rows, sd = effects.EffectRows(z.T, pt.zeros(count), subject), pt.exp(given["sd"])
        shared = effects.integrated(rows, given["root"], q, found.deviation, sd)
        own = sum_by(subject, found.by_row + found.by_cell)
        return data.random.subjects.common(weights) * (own + shared)

    def simulate(given: Tensors) -> Tensor:
        if not q:
            return family.simulate(given, data.n_obs, None)
        drawn = pt.dot(pm.Normal.dist(size=(count, q)), given["root"].T)
        return family.simulate(given, data.n_obs, (z * drawn[subject]).sum(axis=1))

    return observe_groups(
        data.y, given | ({"root": terms["root"]} if q else {}), log_density, simulate
    )
