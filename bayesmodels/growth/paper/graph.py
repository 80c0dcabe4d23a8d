"""The PyMC model for equations (3.1) and (3.2) of Jiao et al. (2024).

    yᵢ = Xᵢβ + Zᵢbᵢ + εᵢ,   bᵢ ~ N(0, B),   εᵢⱼ ~ N(0, g(νᵢⱼ)²),   g(ν) = θ₀ + Σ θ_k I_k(ν)

Random effects are integrated out, unless the SD follows them. Then they are sampled.
"""

from typing import NamedTuple

import numpy as np

from bayesmodels.blueprints import Graph, observe_groups, pm, product, pt, sum_by
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.growth import effects
from heterofit.growth.data import GrowthData


class PaperStructure(NamedTuple):
    free: int
    slacks: int
    sd_slacks: int
    sd_free: int
    lifted: bool
    pieces: tuple[int, int] | None
    """The SD spline's intervals and powers, where it follows a mean and the graph evaluates it."""
    conditional: bool
    """Whether that mean is the subject's own."""
    effects: int
    sampled_subjects: int

    @property
    def given(self) -> tuple[str, ...]:
        """The variables that are reported."""
        wanted = {"beta": 1, "theta": 1, "root": self.effects, "effects": self.sampled_subjects}
        return tuple(name for name, there in wanted.items() if there)


GLOSSARY = effects.GLOSSARY | {
    "slack": "how far the mean is within its shape",
    "beta_z": "the mean's coefficients, made orthogonal",
    "beta": "by the formula's terms",
    "sd_scale": "the typical step of the SD curve",
    "sd_slack": "its steps",
    "theta": "its coefficients",
    "y": "the mean, and the SD curve at its index",
}


def _parameters(terms: Tensors, structure: PaperStructure) -> Tensors:
    inner = {"departure": _mean(terms, structure), "unit_theta": _theta(terms, structure)}
    if q := structure.effects:
        inner["unit_root"] = unit_root = effects.covariance_root(terms, q)
        pm.Deterministic("root", product(terms["z_map"], unit_root), dims=("effect", "axis"))
    if count := structure.sampled_subjects:
        inner |= effects.sampled(terms, inner["departure"], (q, count))
    return inner


def _log_density(error: Tensor, sd: Tensor) -> Tensor:
    return -(np.log(2 * np.pi) + (error / sd) ** 2) / 2 - pt.log(sd)


def _likelihood(terms: Tensors, structure: PaperStructure) -> Tensors:
    q, theta = structure.effects, terms["unit_theta"]
    marginal = own = product(terms["departure"], terms["x"])  # both less the least-squares fit
    if structure.sampled_subjects:
        drawn = terms["unit_effects"]
        own = marginal + sum(terms["z"][a] * drawn[a][terms["subject"]] for a in range(q))
    sd = _sd(terms, theta, own if structure.conditional else marginal, structure)
    error = terms["residual"] - own
    by_row = terms["seen"] * _log_density(error, sd)
    found = {"total": by_row.sum()}
    if structure.sampled_subjects:
        found["by_subject"] = pt.inc_subtensor(terms["effect_density"][terms["subject"]], by_row)
    elif q:
        rows = effects.EffectRows(terms["z"], terms["zeros"], terms["subject"])
        found["total"] += effects.integrated(rows, terms["unit_root"], q, error, sd).sum()
    return found


GRAPH = Graph(_parameters, _likelihood)


def observe(data: GrowthData, structure: PaperStructure, terms: Tensors) -> Tensor:
    z, subject = data.random.z, data.random.subjects.codes
    marginal = level = pt.dot(data.x, terms["beta"])
    if structure.sampled_subjects:
        level = marginal + (z * terms["effects"][subject]).sum(axis=1)
    index = level if structure.conditional else marginal
    shift = None if structure.pieces is None else index - terms["least_squares"]
    sd = _sd(terms, terms["theta"] * terms["heights"], shift, structure)
    if structure.sampled_subjects or not structure.effects:
        pm.Normal("y", level, sd, observed=data.y, dims="row")
        return _log_density(data.y - level, sd).sum()

    shape = len(data.random.subjects), structure.effects

    def log_density(y: Tensor, given: Tensors) -> Tensor:
        rows, error = effects.EffectRows(z.T, pt.zeros(shape[0]), subject), y - given["level"]
        independent = sum_by(subject, _log_density(error, given["sd"]))
        return independent + effects.integrated(rows, given["root"], shape[1], error, given["sd"])

    def simulate(given: Tensors) -> Tensor:
        new = pt.dot(pm.Normal.dist(size=shape), given["root"].T)
        return pm.Normal.dist(given["level"] + (z * new[subject]).sum(axis=1), given["sd"])

    given = {"level": level, "sd": sd, "root": terms["root"]}
    return observe_groups("MixedNormal", data.y, given, log_density, simulate)


class _Softplus(pm.distributions.transforms.LogExpM1):
    name = "softplus"  # PyMC's own name has underscores, which break compute_log_likelihood


def _mean(terms: Tensors, structure: PaperStructure) -> Tensor:
    """The whitened coefficients' departure from least squares, within the constraints."""
    parts = [np.ones(1)]
    if structure.slacks:
        # Slacks are strongly correlated. A logarithm would bend that ridge; softplus keeps it
        # straight except close to zero.
        scale = terms["slack_sigma"] / terms["slack_unit"]
        softplus = _Softplus()
        parts.append(
            pm.HalfNormal("slack", scale, shape=structure.slacks, default_transform=softplus)
        )
    if structure.free:
        parts.append(pm.Normal("beta_z", shape=structure.free))
    coordinates = pt.concatenate(parts)
    pm.Deterministic("beta", product(terms["beta_map"], coordinates), dims="term")
    return product(terms["departure_map"], coordinates)


def _theta(terms: Tensors, structure: PaperStructure) -> Tensor:
    """The SD curve's coefficients on the unit basis, within its shape."""
    step_scale = pm.LogNormal("sd_scale", terms["sd_scale_mu"], terms["sd_scale_sigma"])
    concentration = terms["sd_slack_concentration"]
    rate, total_scale = concentration / step_scale, structure.sd_slacks * step_scale
    steps = [np.ones(1), pm.Gamma("sd_slack", concentration, rate, shape=structure.sd_slacks)]
    if structure.sd_free:
        steps.append(pm.Normal("sd_free", 0, total_scale, shape=structure.sd_free))
    theta = product(terms["theta_map"], pt.concatenate(steps))
    if structure.lifted:
        theta = pt.inc_subtensor(theta[0], -product(terms["lift"], theta).min())
    pm.Deterministic("theta", theta / terms["heights"], dims="sd_term")
    return theta


def _sd(terms: Tensors, theta: Tensor, shift: Tensor, structure: PaperStructure) -> Tensor:
    if structure.pieces is None:
        return product(theta, terms["sd_basis"])
    intervals, powers = structure.pieces
    place = pt.clip(terms["place"] + terms["per_unit"] * shift, 0.0, 1.0)
    passed = (pt.cast(place >= terms["starts"][k], "int64") for k in range(1, intervals))
    interval = sum(passed, pt.zeros_like(place, "int64"))
    offset, coefficients = place - terms["starts"][interval], product(terms["pieces"], theta)
    sd = 0.0
    for power in reversed(range(powers)):
        sd = sd * offset + coefficients[power * intervals : (power + 1) * intervals][interval]
    return sd
