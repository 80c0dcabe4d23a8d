"""The PyMC model for a growth curve.

Random effects are integrated out, unless the SD follows the conditional mean. Matrices of the
size of one subject's effects are nested lists of vectors over the subjects, so that their algebra
compiles to plain loops.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from bayesmodels.blueprints import pm, product, pt

Matrix = list[list[Any]]


class Structure(NamedTuple):
    indexed_by: str
    free: int
    slacks: int
    sd_slacks: int
    sd_free: int
    lifted: bool
    pieces: tuple[int, int]
    """The SD spline's intervals and powers, where the graph evaluates it."""
    effects: int
    sampled_subjects: int


def declare(data: dict[str, Any], structure: Structure) -> dict[str, Any]:
    shape_scale, step_mu, step_sigma, concentration = (data["prior"][k] for k in range(4))
    effect_scale, eta = data["prior"][4], data["prior"][5]
    coordinates = [np.ones(1)]
    if structure.slacks:
        # Slacks are strongly correlated. A logarithm would bend that ridge; softplus keeps it
        # straight except close to zero.
        scale, softplus = shape_scale / data["slack_unit"], pm.distributions.transforms.log_exp_m1
        slack = pm.HalfNormal("slack", scale, shape=structure.slacks, default_transform=softplus)
        coordinates.append(slack)
    if structure.free:
        coordinates.append(pm.Normal("beta_z", shape=structure.free))
    coordinates = pt.concatenate(coordinates)
    pm.Deterministic("beta", product(data["beta_map"], coordinates), dims="term")
    departure = product(data["departure_map"], coordinates)  # from least squares, whitened
    shift = product(departure, data["x"])

    step_scale = pm.LogNormal("sd_scale", step_mu, step_sigma)
    rate, total_scale = concentration / step_scale, structure.sd_slacks * step_scale
    steps = [np.ones(1), pm.Gamma("sd_slack", concentration, rate, shape=structure.sd_slacks)]
    if structure.sd_free:
        steps.append(pm.Normal("sd_free", 0, total_scale, shape=structure.sd_free))
    theta = product(data["theta_map"], pt.concatenate(steps))
    if structure.lifted:
        theta = pt.inc_subtensor(theta[0], -product(data["lift"], theta).min())
    pm.Deterministic("theta", theta / data["heights"], dims="sd_term")

    inner = {"departure": departure, "unit_theta": theta}
    q = structure.effects
    if q:
        inner["unit_root"] = unit_root = _root(q, effect_scale, eta)
        pm.Deterministic("root", product(data["z_map"], unit_root), dims=("effect", "axis"))
        root = [[unit_root[a, b] if b <= a else 0.0 for b in range(q)] for a in range(q)]
    if structure.indexed_by == "conditional_mean":
        effects, density = _effects(data, root, departure, structure.sampled_subjects)
        shift = shift + sum(data["z"][a] * effects[a][data["subject"]] for a in range(q))
    sd, error = _sd(data, theta, shift, structure), data["residual"] - shift
    by_row = -(np.log(2 * np.pi) + (error / sd) ** 2) / 2 - pt.log(sd)
    total = by_row.sum()
    if structure.sampled_subjects:
        inner["by_subject"] = pt.inc_subtensor(density[data["subject"]], by_row)
    elif q:
        total += _integrated(data, root, error, sd)
    pm.Potential("likelihood", data["likelihood_weight"] * total)
    return inner


def _sd(data: dict[str, Any], theta: Any, shift: Any, structure: Structure) -> Any:
    if structure.indexed_by == "column":
        return product(theta, data["sd_basis"])
    intervals, powers = structure.pieces
    place = pt.clip(data["place"] + data["per_unit"] * shift, 0.0, 1.0)
    passed = (pt.cast(place >= data["starts"][k], "int64") for k in range(1, intervals))
    interval = sum(passed, pt.zeros_like(place, "int64"))
    offset, coefficients = place - data["starts"][interval], product(data["pieces"], theta)
    sd = 0.0
    for power in reversed(range(powers)):
        sd = sd * offset + coefficients[power * intervals : (power + 1) * intervals][interval]
    return sd


def _root(q: int, scale: Any, eta: Any) -> Any:
    """Half-normal SDs and an LKJ correlation, built from its partial correlations."""
    sds = pm.HalfNormal("effect_sd", scale, shape=q)
    if q == 1:
        return sds[:, None] * np.ones((1, 1))
    pairs = list(itertools.combinations(range(q), 2))
    shapes = eta + np.array([(q - 2 - b) / 2 for b, _ in pairs])
    partial = 2 * pm.Beta("effect_partial", shapes, shapes, shape=len(pairs)) - 1
    rows = []
    for a in range(q):
        row, left = [], sds[a]
        for b in range(a):
            row.append(left * partial[pairs.index((b, a))])
            left = left * pt.sqrt(1 - partial[pairs.index((b, a))] ** 2)
        rows.append(pt.stack([*row, left, *[pt.zeros((), "float64")] * (q - a - 1)]))
    return pt.stack(rows)


def _given_data(root: Matrix, zz: Matrix, ze: list[Any]) -> tuple[Matrix, list[Any]]:
    """The Cholesky factor L of I + Λ'Z'WZΛ, and L⁻¹Λ'Z'We."""
    q = len(root)
    factor: Matrix = [[0.0] * q for _ in range(q)]
    solved: list[Any] = []
    for a in range(q):
        for b in range(a + 1):
            entry = sum(
                root[c][a] * zz[c][d] * root[d][b] for c in range(a, q) for d in range(b, q)
            )
            entry -= sum(factor[a][c] * factor[b][c] for c in range(b))
            factor[a][b] = pt.sqrt(1 + entry) if a == b else entry / factor[b][b]
        entry = sum(root[c][a] * ze[c] for c in range(a, q))
        solved.append((entry - sum(factor[a][c] * solved[c] for c in range(a))) / factor[a][a])
    return factor, solved


def _integrated(data: dict[str, Any], root: Matrix, error: Any, sd: Any) -> Any:
    """What integrating the effects out adds to the log density of independent errors."""
    q, z = len(root), data["z"]

    def by_subject(values: Any) -> Any:
        return pt.inc_subtensor(data["zeros"][data["subject"]], values / sd**2)

    products = {(a, b): by_subject(z[a] * z[b]) for a in range(q) for b in range(a + 1)}
    zz = [[products[max(a, b), min(a, b)] for b in range(q)] for a in range(q)]
    factor, solved = _given_data(root, zz, [by_subject(z[a] * error) for a in range(q)])
    return pt.sum(sum(solved[a] ** 2 / 2 - pt.log(factor[a][a]) for a in range(q)))


def _effects(
    data: dict[str, Any], root: Matrix, departure: Any, count: int
) -> tuple[list[Any], Any]:
    """Each subject's effects, and their prior density in the sampler's coordinates.

    The coordinates are standardised by the posterior that the starting SDs would give. That is
    only a change of variables, and it suits subjects with much data and with little alike.
    """
    q, weight = len(root), data["likelihood_weight"]
    zz = [[weight * data["start_zz"][a, b] for b in range(q)] for a in range(q)]
    contrast = pt.concatenate([-departure, np.ones(1)])
    ze = [weight * product(data["start_zx"][a], contrast) for a in range(q)]
    factor, solved = _given_data(root, zz, ze)
    coordinates = pm.Flat("effect_z", shape=(q, count))
    u: list[Any] = [0.0] * q
    for a in reversed(range(q)):
        later = sum(factor[c][a] * u[c] for c in range(a + 1, q))
        u[a] = (solved[a] + coordinates[a] - later) / factor[a][a]
    density = sum(-(np.log(2 * np.pi) + u[a] ** 2) / 2 - pt.log(factor[a][a]) for a in range(q))
    pm.Potential("effect_prior", pt.sum(density))
    effects = [sum(root[a][b] * u[b] for b in range(a + 1)) for a in range(q)]
    in_users_units = product(data["z_map"], pt.stack(effects)).T
    pm.Deterministic("effects", in_users_units, dims=("subject_id", "effect"))
    return effects, density
