"""Simulated ring tests, and their likelihood written out with whole matrices."""

import numpy as np
import pandas as pd

NESTED = "y ~ C(material) + (1 | lab/material/day)"
CELLS = "y ~ C(material) + (1 | lab/material)"


def simulated_ring(
    sds=(1,) * 8, materials=3, days=1, replicates=3, effects=(2, 1, 0), kept=1.0, seed=0
):
    """`effects` are the SDs between labs, their materials and their days."""
    rng, shape = np.random.default_rng(seed), (len(sds), materials, days, replicates)
    y = np.reshape(sds, (-1, 1, 1, 1)) * rng.standard_normal(shape)
    for depth, sd in enumerate(effects, 1):
        y += sd * rng.standard_normal(shape[:depth] + (1,) * (4 - depth))
    lab, material, day, replicate = np.indices(shape).reshape(4, -1) + 1
    table = pd.DataFrame(
        {"lab": [f"L{k}" for k in lab], "material": material, "day": day, "replicate": replicate}
    )
    table = table.assign(y=40.0 * material + y.ravel(), x=rng.standard_normal(len(lab)))
    return table[rng.random(len(lab)) < kept]


def indicators(table, nesting):
    """For each level, which rows are in which cell."""
    codes = [table.groupby(list(nesting[: k + 1])).ngroup() for k in range(len(nesting))]
    return [pd.get_dummies(code).to_numpy(float) for code in codes]


def covariance(table, nesting, effect_sds, row_sd, replicates_only=False):
    levels, errors = indicators(table, nesting), np.diag(np.asarray(row_sd) ** 2)
    if replicates_only:  # the errors of a cell's mean are part of its effect
        last = levels[-1]
        errors = errors @ (np.eye(len(table)) - last @ np.linalg.pinv(last))
    return errors + sum(sd**2 * z @ z.T for sd, z in zip(effect_sds, levels, strict=True))


def gls(x, y, v):
    """The coefficients, their covariance, and the ML and REML log-likelihoods."""
    inverse = np.linalg.inv(v)
    information = x.T @ inverse @ x
    beta = np.linalg.solve(information, x.T @ inverse @ y)
    e, constant = y - x @ beta, np.log(2 * np.pi)
    ml = -(np.linalg.slogdet(v)[1] + e @ inverse @ e + len(y) * constant) / 2
    reml = ml - (np.linalg.slogdet(information)[1] - len(beta) * constant) / 2
    return beta, np.linalg.inv(information), ml, reml


def flat(text):
    return " ".join(text.split())


def notes_of(result):
    return " ".join(result.notes)
