"""The answers of an ordinal mixture: their density, their simulation and their features."""

from functools import partial

import numpy as np
import pandas as pd

from bayesmodels.draws import Draws
from bayesmodels.inference import Cases
from bayesmodels.ordinal.densities import joint_logs
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.ordinal.patterns import Patterns


def of(data: OrdinalData) -> Cases:
    subjects, items = np.nonzero(data.given)
    index = pd.MultiIndex.from_arrays([data.subjects[subjects].to_flat_index(), data.items[items]])

    def simulate(draw: Draws, rng: np.random.Generator) -> Array:
        return data.places[MixtureParameters.of(draw).replicate(data, rng)[data.given]]

    return Cases(
        data.subjects,
        "one subject at a time, with all that subject's answers",
        observed=(("case", "answered_item"), np.where(data.given, data.places[data.y], np.nan)),
        log_likelihood=partial(_log_likelihood, data),
        measured=data.y * data.weights[:, None],
        responses=pd.Series(data.places[data.y[data.given]], index, name="place on the scale"),
        simulate=simulate,
        features=lambda places, draw: _features(data, subjects, items, places),
        level=0.95,
        labels=lambda places: pd.Series(data.levels).to_numpy()[places - 1],
    )


def _log_likelihood(data: OrdinalData, pooled: Draws) -> Array:
    patterns, weights = Patterns.of(data), data.weights * data.efficiency
    pieces = joint_logs(data, MixtureParameters.of(pooled), patterns)
    parts = [np.logaddexp.reduce(logs, axis=2) for logs in pieces]
    return np.concatenate(parts)[:, patterns.of_subject] * weights


def _features(data: OrdinalData, subjects: Array, items: Array, places: Array) -> dict[str, Array]:
    def means(codes: Array, values: Array) -> Array:
        return np.array([np.bincount(codes, row) for row in values]) / np.bincount(codes)

    own = means(subjects, places)
    within = means(subjects, (places - own[:, subjects]) ** 2)
    names = (f"share of answer {data.levels[k]}" for k in data.chosen)
    shares = ((places == place).mean(axis=1) for place in data.places)
    return dict(zip(names, shares, strict=True)) | {
        "SD of the subjects' means": own.std(axis=1),
        "SD within subjects": np.sqrt(within.mean(axis=1)),
        "SD of the items' means": means(items, places).std(axis=1),
    }
