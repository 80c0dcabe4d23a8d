"""Surveys whose clusters have profiles, and their likelihood written out subject by subject."""

import numpy as np
import pandas as pd
from scipy import special

from heterofit import OrdinalMixture

SIZES = {"a": 4, "b": 4, "c": 3, "d": 2, "e": 4, "f": 4}
PROFILE = np.array([1.3, -1.3, 1.0, -1.0, 1.3, 0.0])
STRUCTURES = {
    "shared": {"item_effects": "by_cluster", "levels": [1, 2, 3, 4]},
    "alike": {"formula": "~ x", "levels": [1, 2, 3, 4], "reverse": ["b", "d"]},
    "by_item": {"cutpoints": "by_item", "item_effects": "by_cluster"},
    "by_item, one level": {"cutpoints": "by_item", "reverse": ["b", "d"]},
    "by_item, covariate": {"cutpoints": "by_item", "item_effects": "by_cluster", "formula": "~ x"},
    "free": {"cutpoints": "free", "shrinkage": 0},
    "shrunk": {"cutpoints": "free"},
}
EXTRAS = {"membership": "z", "weights": "w"}


def profiled_survey(subjects=400, seed=0, strength=1.0, gaps=0.04):
    """Two opposite clusters on mixed scales. The log odds of the first are 0.4 + z."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, subjects))
    first = rng.random(subjects) < special.expit(0.4 + z)
    latent = np.where(first, strength, -strength)[:, None] * PROFILE
    latent = latent + rng.logistic(size=latent.shape)
    answers = {
        name: 1.0 + np.searchsorted(1.3 * (np.arange(1, size) - size / 2), latent[:, j])
        for j, (name, size) in enumerate(SIZES.items())
    }
    table = pd.DataFrame(answers).mask(rng.random(latent.shape) < gaps)
    outcome = 2.0 * first + rng.normal(size=subjects)
    return table.assign(x=x, z=z, w=rng.integers(1, 4, subjects), first=first, outcome=outcome)


def profiled_model(structure, table=None, **options):
    arguments = {"formula": "~ 1", "items": "a:f", "clusters": 2} | STRUCTURES[structure] | options
    return OrdinalMixture(data=profiled_survey() if table is None else table, **arguments)


def dense_logs(data, found):
    """Each subject's log density, with no code of either engine."""
    odds = np.log(found.proportions) + np.zeros((len(data.y), 1))
    if found.membership is not None:
        odds = found.membership[:, 0] + data.z @ found.membership[:, 1:].T
    logs = special.log_softmax(odds, axis=1)
    for j, answers in enumerate(data.y.T):
        given, scale = answers >= 0, j * data.layout.by_item
        if found.probabilities is not None:
            logs[given] += np.log(found.probabilities[:, j, answers[given]]).T
            continue
        cuts = np.r_[-np.inf, found.cutpoints[data.layout.owner == scale], np.inf]
        own = np.searchsorted(np.flatnonzero(data.layout.offered[scale]), answers[given])[:, None]
        level = data.x[given] @ found.slopes.T + found.effects[:, j % data.effect_columns]
        logs[given] += np.log(
            special.expit(cuts[own + 1] - level) - special.expit(cuts[own] - level)
        )
    return special.logsumexp(logs, axis=1)
