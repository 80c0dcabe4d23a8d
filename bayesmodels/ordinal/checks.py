"""The posterior predictive check of an ordinal mixture."""

import numpy as np
import pandas as pd

from heterofit.errors import listing
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.reporting.report import Check


def predictive_check(
    data: OrdinalData, draws: MixtureParameters, rng: np.random.Generator
) -> Check:
    answers = (draws[k].replicate(data, rng) for k in range(len(draws.proportions)))
    replicated = pd.DataFrame(_features(data, each) for each in answers)
    table = replicated.quantile([0.025, 0.975]).T.set_axis(["lower", "upper"], axis=1)
    table.insert(0, "observed", pd.Series(_features(data, data.y)))
    missed = table.index[~table["observed"].between(table["lower"], table["upper"])]
    sentence = f"The posterior does not reproduce: {listing(missed)}."
    if not len(missed):
        sentence = "The posterior reproduces each of these features of the data."
    return Check(not len(missed), sentence, table.rename_axis("feature"))


def _features(data: OrdinalData, answers: Array) -> dict[str, float]:
    scores = np.ma.masked_array(data.chosen[answers], answers < 0)
    shares = np.bincount(answers[answers >= 0], minlength=len(data.chosen)) / data.n_obs
    names = (f"share of answer {data.levels[k]}" for k in data.chosen)
    return dict(zip(names, shares, strict=True)) | {
        "SD of the subjects' means": scores.mean(axis=1).std(),
        "SD within subjects": np.sqrt(scores.var(axis=1).mean()),
        "SD of the items' means": scores.mean(axis=0).std(),
    }
