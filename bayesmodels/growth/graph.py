"""The PyMC model for a growth curve.

Random effects are integrated out where that is possible, and otherwise sampled.
"""

from typing import NamedTuple

import numpy as np

from bayesmodels.blueprints import pm, product, pt
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.growth import effects
from bayesmodels.growth.families import FAMILIES


class Structure(NamedTuple):
    family: str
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


class Hyperparameters(NamedTuple):
    """In the order of the input named ``prior``."""

    slack_scale: Tensor
    step_mu: Tensor
    step_sigma: Tensor
    concentration: Tensor
    effect_scale: Tensor
    eta: Tensor


def declare(inputs: Tensors, structure: Structure) -> Tensors:
    given, q = Hyperparameters(*(inputs["prior"][k] for k in range(6))), structure.effects
    departure, theta = _mean(inputs, structure, given), _theta(inputs, structure, given)
    inner = {"departure": departure, "unit_theta": theta}
    marginal = own = product(departure, inputs["x"])  # both less the least-squares fit
    if q:
        inner["unit_root"] = unit_root = effects.covariance_root(q, given.effect_scale, given.eta)
        pm.Deterministic("root", product(inputs["z_map"], unit_root), dims=("effect", "axis"))
        root = [[unit_root[a, b] if b <= a else 0.0 for b in range(q)] for a in range(q)]
    if structure.sampled_subjects:
        drawn, density = effects.sampled(inputs, root, departure, structure.sampled_subjects)
        own = marginal + sum(inputs["z"][a] * drawn[a][inputs["subject"]] for a in range(q))
    sd = _sd(inputs, theta, own if structure.conditional else marginal, structure)
    error = inputs["residual"] - own
    by_row = FAMILIES[structure.family].declare(inputs, error, sd)
    total = by_row.sum()
    if structure.sampled_subjects:
        inner["by_subject"] = pt.inc_subtensor(density[inputs["subject"]], by_row)
    elif q:
        total += effects.integrated(inputs, root, error, sd)
    pm.Potential("likelihood", inputs["likelihood_weight"] * total)
    return inner


def _mean(inputs: Tensors, structure: Structure, given: Hyperparameters) -> Tensor:
    """The whitened coefficients' departure from least squares, within the constraints."""
    parts = [np.ones(1)]
    if structure.slacks:
        # Slacks are strongly correlated. A logarithm would bend that ridge; softplus keeps it
        # straight except close to zero.
        scale, softplus = (
            given.slack_scale / inputs["slack_unit"],
            pm.distributions.transforms.log_exp_m1,
        )
        parts.append(
            pm.HalfNormal("slack", scale, shape=structure.slacks, default_transform=softplus)
        )
    if structure.free:
        parts.append(pm.Normal("beta_z", shape=structure.free))
    coordinates = pt.concatenate(parts)
    pm.Deterministic("beta", product(inputs["beta_map"], coordinates), dims="term")
    return product(inputs["departure_map"], coordinates)


def _theta(inputs: Tensors, structure: Structure, given: Hyperparameters) -> Tensor:
    """The SD curve's coefficients on the unit basis, within its shape."""
    step_scale = pm.LogNormal("sd_scale", given.step_mu, given.step_sigma)
    rate, total_scale = given.concentration / step_scale, structure.sd_slacks * step_scale
    steps = [np.ones(1), pm.Gamma("sd_slack", given.concentration, rate, shape=structure.sd_slacks)]
    if structure.sd_free:
        steps.append(pm.Normal("sd_free", 0, total_scale, shape=structure.sd_free))
    theta = product(inputs["theta_map"], pt.concatenate(steps))
    if structure.lifted:
        theta = pt.inc_subtensor(theta[0], -product(inputs["lift"], theta).min())
    pm.Deterministic("theta", theta / inputs["heights"], dims="sd_term")
    return theta


def _sd(inputs: Tensors, theta: Tensor, shift: Tensor, structure: Structure) -> Tensor:
    if structure.pieces is None:
        return product(theta, inputs["sd_basis"])
    intervals, powers = structure.pieces
    place = pt.clip(inputs["place"] + inputs["per_unit"] * shift, 0.0, 1.0)
    passed = (pt.cast(place >= inputs["starts"][k], "int64") for k in range(1, intervals))
    interval = sum(passed, pt.zeros_like(place, "int64"))
    offset, coefficients = place - inputs["starts"][interval], product(inputs["pieces"], theta)
    sd = 0.0
    for power in reversed(range(powers)):
        sd = sd * offset + coefficients[power * intervals : (power + 1) * intervals][interval]
    return sd
