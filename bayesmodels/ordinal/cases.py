"""The answers of an ordinal mixture: their density, their simulation and their features."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from bayesmodels.draws import Draws
from bayesmodels.inference import Cases
from bayesmodels.ordinal.densities import joint_logs
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.pairs import Pairs
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.ordinal.patterns import Patterns


def of(data: OrdinalData, worst_pair: Callable[[], str] = str) -> Cases:
    """The responses are the answers as they were asked, with no items joined."""
    questions, given, places = data.questions, data.answers >= 0, data.places
    subjects, items = np.nonzero(given)
    keys = [data.subjects[subjects].to_flat_index(), questions.names[items]]
    responses = pd.Series(places[data.answers[given]], pd.MultiIndex.from_arrays(keys))

    def simulate(draw: Draws, rng: np.random.Generator) -> Array:
        return places[questions.unfold(MixtureParameters.of(draw).replicate(data, rng))[given]]

    def features(values: Array, draw: Draws) -> dict[str, Array]:
        found = _of_scale(data, subjects, items, values)
        if len(questions.groups) > 1:
            name = f"largest residual of a pair of items ({worst_pair()})"
            found[name] = _largest_residuals(data, values, MixtureParameters.of(draw))
        return found

    def labels(values: Array) -> Array:
        columns = questions.columns[items[:, None], np.searchsorted(places, values)]
        return pd.Series(questions.labels).to_numpy()[columns]

    return Cases(
        data.subjects,
        "one subject at a time, with all that subject's answers",
        observed=(("case", "answered_item"), np.where(given, places[data.answers], np.nan)),
        log_likelihood=partial(_log_likelihood, data),
        measured=data.answers * data.weights[:, None],
        responses=responses.rename("place on the scale"),
        simulate=simulate,
        features=features,
        level=0.95,
        labels=labels,
    )


def _log_likelihood(data: OrdinalData, pooled: Draws) -> Array:
    patterns, weights = Patterns.of(data), data.weights * data.efficiency
    pieces = joint_logs(data, MixtureParameters.of(pooled), patterns)
    parts = [np.logaddexp.reduce(logs, axis=2) for logs in pieces]
    return np.concatenate(parts)[:, patterns.of_subject] * weights


def _of_scale(data: OrdinalData, subjects: Array, items: Array, places: Array) -> dict[str, Array]:
    """Unordered answers have no means, and those in words of their own no common shares."""

    def means(codes: Array, values: Array) -> Array:
        return np.array([np.bincount(codes, row) for row in values]) / np.bincount(codes)

    if data.questions.nominal.any():
        return {}
    own = means(subjects, places)
    within = means(subjects, (places - own[:, subjects]) ** 2)
    common = data.chosen[: 0 if data.scale.own else None]
    shares = {f"share of answer {data.levels[k]}": (places == k + 1).mean(axis=1) for k in common}
    return shares | {
        "SD of the subjects' means": own.std(axis=1),
        "SD within subjects": np.sqrt(within.mean(axis=1)),
        "SD of the items' means": means(items, places).std(axis=1),
    }


def _largest_residuals(data: OrdinalData, places: Array, draw: MixtureParameters) -> Array:
    """Of each row of responses, as G² over its degrees of freedom."""
    pairs, answers, found = Pairs(data), data.answers.copy(), []
    expected = pairs.expected(draw, draw.priors(data.z)).sum(axis=0, keepdims=True)
    for row in places:
        answers[answers >= 0] = np.searchsorted(data.places, row)
        _, ratio, freedom = pairs.statistics(pairs.observed(answers), expected)
        found.append((ratio / freedom.clip(1)).max())
    return np.array(found)
