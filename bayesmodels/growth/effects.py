"""The random effects in the graph: their covariance, and integrating them out or sampling them.

Matrices of the size of one subject's effects are nested lists of vectors over the subjects, so that
their algebra compiles to plain loops.
"""

import itertools
from typing import NamedTuple

import numpy as np

from bayesmodels.blueprints import distribution, known_as, pm, product, pt
from bayesmodels.draws import Tensor, Tensors

Matrix = list[list[Tensor]]

GLOSSARY = {
    "effect_sd": "of the random effects, made orthogonal",
    "effect_partial": "their partial correlations, which give LKJ",
    "root": "of the effects' covariance",
    "effect_z": "the effects, as the sampler sees them",
    "effects": "Normal(0, root root')",
}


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
    contrast = pt.concatenate([-departure, np.ones(1)])
    given = {
        # From the reported root, so that the effects follow any prior that a user gives it.
        "root": product(terms["z_root"], terms["root"]),
        "zz": weight * terms["start_zz"],
        "ze": pt.stack([weight * product(terms["start_zx"][a], contrast) for a in range(q)]),
    }

    def posterior(given: Tensors) -> tuple[Matrix, list[Tensor]]:
        ze = [given["ze"][a] for a in range(q)]
        return _given_data(_entries(given["root"], q), _entries(given["zz"], q), ze)

    def standard(coordinates: Tensor, given: Tensors) -> tuple[list[Tensor], Tensor]:
        """The effects over their root, and each subject's density."""
        (factor, solved), u = posterior(given), [0.0] * q
        for a in reversed(range(q)):
            later = sum(factor[c][a] * u[c] for c in range(a + 1, q))
            u[a] = (solved[a] + coordinates[a] - later) / factor[a][a]
        logs = (-(np.log(2 * np.pi) + u[a] ** 2) / 2 - pt.log(factor[a][a]) for a in range(q))
        return u, sum(logs)

    def simulate(given: Tensors) -> Tensor:
        (factor, solved), u = posterior(given), pm.Normal.dist(size=shape)
        return pt.stack(
            [sum(factor[c][a] * u[c] for c in range(a, q)) - solved[a] for a in range(q)]
        )

    coordinates = distribution(
        "effect_z",
        "ScaledNormal",
        given,
        lambda value, given: standard(value, given)[1].sum(),
        simulate,
        "effect,subject",
        shape=shape,
        support_point=lambda *_: pt.zeros(shape),
    )
    (u, density), root = standard(coordinates, given), _entries(given["root"], q)
    known_as("effect_prior", density.sum)
    effects = pt.stack([sum(root[a][b] * u[b] for b in range(q)) for a in range(q)])
    pm.Deterministic("effects", product(terms["z_map"], effects).T, dims=("subject_id", "effect"))
    return {"unit_effects": effects, "effect_density": density}
