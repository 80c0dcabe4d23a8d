"""The random effects in the graph: their covariance, and integrating them out or sampling them.

Matrices of the size of one subject's effects are nested lists of vectors over the subjects, so that
their algebra compiles to plain loops.
"""

import itertools
from typing import NamedTuple

import numpy as np

from bayesmodels.blueprints import pm, product, pt
from bayesmodels.draws import Tensor, Tensors

Matrix = list[list[Tensor]]


class EffectRows(NamedTuple):
    z: Tensor
    """By effect and row."""
    zeros: Tensor
    """One for each subject."""
    subject: Tensor


def covariance_root(terms: Tensors, q: int) -> Tensor:
    """Half-normal SDs and an LKJ correlation, built from its partial correlations."""
    sds = pm.HalfNormal("effect_sd", terms["effect_sd_sigma"], shape=q)
    if q == 1:
        return sds[:, None] * np.ones((1, 1))
    pairs = list(itertools.combinations(range(q), 2))
    shapes = terms["effect_correlation_eta"] + np.array([(q - 2 - b) / 2 for b, _ in pairs])
    partial = 2 * pm.Beta("effect_partial", shapes, shapes, shape=len(pairs)) - 1
    rows = []
    for a in range(q):
        row, left = [], sds[a]
        for b in range(a):
            row.append(left * partial[pairs.index((b, a))])
            left = left * pt.sqrt(1 - partial[pairs.index((b, a))] ** 2)
        rows.append(pt.stack([*row, left, *[pt.zeros((), "float64")] * (q - a - 1)]))
    return pt.stack(rows)


def _entries(matrix: Tensor, q: int) -> Matrix:
    return [[matrix[a, b] for b in range(q)] for a in range(q)]


def _given_data(root: Matrix, zz: Matrix, ze: list[Tensor]) -> tuple[Matrix, list[Tensor]]:
    """The Cholesky factor L of I + Λ'Z'WZΛ, and L⁻¹Λ'Z'We."""
    q = len(root)
    factor: Matrix = [[0.0] * q for _ in range(q)]
    solved: list[Tensor] = []
    loaded = [[sum(zz[c][d] * root[d][b] for d in range(q)) for b in range(q)] for c in range(q)]
    for a in range(q):
        for b in range(a + 1):
            entry = sum(root[c][a] * loaded[c][b] for c in range(q))
            entry -= sum(factor[a][c] * factor[b][c] for c in range(b))
            factor[a][b] = pt.sqrt(1 + entry) if a == b else entry / factor[b][b]
        entry = sum(root[c][a] * ze[c] for c in range(q))
        solved.append((entry - sum(factor[a][c] * solved[c] for c in range(a))) / factor[a][a])
    return factor, solved


def integrated(rows: EffectRows, root: Tensor, q: int, error: Tensor, sd: Tensor) -> Tensor:
    """What integrating the effects out adds to each subject's log density of independent errors.

    With B = ΛΛ', W = diag 1 / σ² and LL' = I + Λ'Z'WZΛ, that is |L⁻¹Λ'Z'We|² / 2 - log |L|.
    """
    z = rows.z

    def by_subject(values: Tensor) -> Tensor:
        return pt.inc_subtensor(rows.zeros[rows.subject], values / sd**2)

    products = {(a, b): by_subject(z[a] * z[b]) for a in range(q) for b in range(a + 1)}
    zz = [[products[max(a, b), min(a, b)] for b in range(q)] for a in range(q)]
    ze = [by_subject(z[a] * error) for a in range(q)]
    factor, solved = _given_data(_entries(root, q), zz, ze)
    return sum(solved[a] ** 2 / 2 - pt.log(factor[a][a]) for a in range(q))


def sampled(terms: Tensors, departure: Tensor, shape: tuple[int, int]) -> Tensors:
    """Each subject's effects, and their prior density in the sampler's coordinates.

    The coordinates are standardised by the posterior that the starting SDs would give. That is
    only a change of variables, and it suits subjects with much data and with little alike.
    """
    q, weight = shape[0], terms["likelihood_weight"]
    # From the reported root, so that the effects follow any prior that a user gives it.
    root = _entries(product(terms["z_root"], terms["root"]), q)
    zz = _entries(weight * terms["start_zz"], q)
    contrast = pt.concatenate([-departure, np.ones(1)])
    ze = [weight * product(terms["start_zx"][a], contrast) for a in range(q)]
    factor, solved = _given_data(root, zz, ze)
    coordinates = pm.Flat("effect_z", shape=shape)
    u: list[Tensor] = [0.0] * q
    for a in reversed(range(q)):
        later = sum(factor[c][a] * u[c] for c in range(a + 1, q))
        u[a] = (solved[a] + coordinates[a] - later) / factor[a][a]
    density = sum(-(np.log(2 * np.pi) + u[a] ** 2) / 2 - pt.log(factor[a][a]) for a in range(q))
    pm.Potential("effect_prior", pt.sum(density))
    effects = pt.stack([sum(root[a][b] * u[b] for b in range(q)) for a in range(q)])
    pm.Deterministic("effects", product(terms["z_map"], effects).T, dims=("subject_id", "effect"))
    return {"unit_effects": effects, "effect_density": density}
