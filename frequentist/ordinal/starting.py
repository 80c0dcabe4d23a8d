"""A user's start, from the terms that ``estimates`` reports."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, listing, suggestion
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import MixtureParameters, term_names


def given_terms(start: Any, data: OrdinalData) -> dict[str, float]:
    """From a result of either engine, its table of estimates, or values by term."""
    if data.structure.groups_items or data.structure.shrunk:
        raise ArgumentError(
            "start is not taken with item clusters or with shrunk probabilities, whose terms do "
            "not hold all that a fit needs. Use starts, or the default search."
        )
    if callable(getattr(start, "estimates", None)):
        start = start.estimates()
    if isinstance(start, pd.DataFrame) and "estimate" in start:
        start = start["estimate"]
    try:
        given = {str(term): float(value) for term, value in start.items()}
    except (AttributeError, TypeError, ValueError):
        given = {}
    if not given or not np.isfinite(list(given.values())).all():
        raise ArgumentError(
            "start must be a fit, or finite numbers by term, as in {'cluster[1]': 2, "
            "'cluster[2]': -2}."
        )
    known = term_names(data)
    for term in given.keys() - set(known):
        raise ArgumentError(
            f"start has the term {term!r}, which this model lacks.{suggestion(term, known)} Its "
            f"terms are {listing(known, 12)}."
        )
    return given


def parameters_at(given: Mapping[str, float], data: OrdinalData) -> MixtureParameters:
    """Under any identification. An effect that is not given is zero, and the rest are even."""
    count, layout = data.clusters, data.layout

    def block(name: str, default: Any = 0.0) -> Array:
        names = data.terms.get(name, [])
        defaults: Any = np.broadcast_to(default, len(names)) if names else []
        return np.array([given.get(t, d) for t, d in zip(names, defaults, strict=True)], float)

    shares = block("proportions", 1 / count) if count > 1 else np.ones(1)
    if (shares <= 0).any():
        raise ArgumentError("The proportions in start must be above zero.")
    named = {"proportions": shares / shares.sum()}
    if data.predicts_membership:
        at_start = np.r_[np.log(shares), np.zeros(count * data.z.shape[1])]
        named["membership"] = block("membership", at_start).reshape(-1, count).T
    if data.structure.free:
        table = np.zeros((count, *layout.offered.shape))
        even = np.tile(1 / layout.sizes.repeat(layout.sizes), count)
        table[:, layout.offered] = block("answers", even).reshape(count, -1).clip(1e-9)
        named["probabilities"] = table / table.sum(axis=2, keepdims=True)
        return MixtureParameters(np.empty(0), np.empty((count, 0)), np.empty((count, 0)), **named)
    effects = np.zeros((count, data.structure.effect_columns))
    for name, rows in (("clusters", count), ("items", 1), ("crossed", count)):
        if data.terms[name]:
            effects += block(name).reshape(rows, -1)
    slopes = np.hstack([block("own").reshape(-1, count).T, np.tile(block("shared"), (count, 1))])
    places = np.arange(layout.cuts) - layout.first[layout.owner] + 1
    sizes = layout.sizes[layout.owner]
    cutpoints = np.log(places / (sizes - places))
    if not data.link.scored:
        cutpoints = block("cutpoints", cutpoints)
    else:  # it is reported by intercepts and scores, which add up the steps
        cutpoints = -_steps(block("cutpoints"), data)
        if data.structure.scored:
            scores = places / (sizes - 1)
            scores[layout.inner - 1] = block("scores", scores[layout.inner - 1])
            named["steps"] = _steps(scores, data)
    rising = _steps(cutpoints, data)[layout.inner] > 0 if data.link.name == "logit" else True
    if not np.all(rising) or (named.get("steps", np.ones(1)) < 0).any():
        raise ArgumentError("The cutpoints and scores in start must rise. Give all or none.")
    return MixtureParameters(cutpoints, effects, slopes, **named)


def _steps(sums: Array, data: OrdinalData) -> Array:
    """Within each scale, from zero."""
    steps = np.diff(sums, prepend=0.0)
    steps[data.layout.first] = sums[data.layout.first]
    return steps
