"""The random effects in the graph: their covariance, and integrating them out or sampling them.

Matrices of the size of one subject's effects are nested lists of vectors over the subjects, so that
their algebra compiles to plain loops.
"""

import itertools

import numpy as np

from bayesmodels.blueprints import pm, product, pt
from bayesmodels.draws import Tensor, Tensors

Matrix = list[list[Tensor]]


def covariance_root(q: int, scale: Tensor, eta: Tensor) -> Tensor:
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


def _given_data(root: Matrix, zz: Matrix, ze: list[Tensor]) -> tuple[Matrix, list[Tensor]]:
    """The Cholesky factor L of I + Λ'Z'WZΛ, and L⁻¹Λ'Z'We."""
    q = len(root)
    factor: Matrix = [[0.0] * q for _ in range(q)]
    solved: list[Tensor] = []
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


def integrated(inputs: Tensors, root: Matrix, error: Tensor, sd: Tensor) -> Tensor:
    """What integrating the effects out adds to the log density of independent errors."""
    q, z = len(root), inputs["z"]

    def by_subject(values: Tensor) -> Tensor:
        return pt.inc_subtensor(inputs["zeros"][inputs["subject"]], values / sd**2)

    products = {(a, b): by_subject(z[a] * z[b]) for a in range(q) for b in range(a + 1)}
    zz = [[products[max(a, b), min(a, b)] for b in range(q)] for a in range(q)]
    factor, solved = _given_data(root, zz, [by_subject(z[a] * error) for a in range(q)])
    return pt.sum(sum(solved[a] ** 2 / 2 - pt.log(factor[a][a]) for a in range(q)))


def sampled(
    inputs: Tensors, root: Matrix, departure: Tensor, count: int
) -> tuple[list[Tensor], Tensor]:
    """Each subject's effects, and their prior density in the sampler's coordinates.

    The coordinates are standardised by the posterior that the starting SDs would give. That is
    only a change of variables, and it suits subjects with much data and with little alike.
    """
    q, weight = len(root), inputs["likelihood_weight"]
    zz = [[weight * inputs["start_zz"][a, b] for b in range(q)] for a in range(q)]
    contrast = pt.concatenate([-departure, np.ones(1)])
    ze = [weight * product(inputs["start_zx"][a], contrast) for a in range(q)]
    factor, solved = _given_data(root, zz, ze)
    coordinates = pm.Flat("effect_z", shape=(q, count))
    u: list[Tensor] = [0.0] * q
    for a in reversed(range(q)):
        later = sum(factor[c][a] * u[c] for c in range(a + 1, q))
        u[a] = (solved[a] + coordinates[a] - later) / factor[a][a]
    density = sum(-(np.log(2 * np.pi) + u[a] ** 2) / 2 - pt.log(factor[a][a]) for a in range(q))
    pm.Potential("effect_prior", pt.sum(density))
    effects = [sum(root[a][b] * u[b] for b in range(a + 1)) for a in range(q)]
    in_users_units = product(inputs["z_map"], pt.stack(effects)).T
    pm.Deterministic("effects", in_users_units, dims=("subject_id", "effect"))
    return effects, density
