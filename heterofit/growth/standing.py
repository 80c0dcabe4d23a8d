"""A growth curve at one value of the parameters, as ``derive`` hands it to a function."""

import pickle
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from heterofit.deriving import At, Scatter, Standing, certain
from heterofit.growth.data import CurveData, Curves
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictor import Predictor
from heterofit.growth.result import GrowthMembers
from heterofit.numerics.arrays import Array

_KEPT = 32


@dataclass(frozen=True, eq=False)
class GrowthStanding(Standing):
    data: CurveData
    predictor: Predictor
    points: dict[Hashable, Points]
    """Shared by all the draws."""

    def varied(self, most: int = 1) -> Curves:
        return self.predictor.curves

    def interval(
        self, index: pd.Index, values: Array, estimate: Array, level: float, positive: bool = False
    ) -> pd.DataFrame:
        return certain(index, estimate)

    def face(self, model: Any) -> At:
        return GrowthAt(model, self)


class GrowthAt(GrowthMembers, At):
    inference: GrowthStanding

    def _points(self, new: Any, subject: Subject, spread: bool, response: bool) -> Points:
        """A function asks of the same rows at every draw, and reading them takes longest."""
        read = partial(super()._points, new, subject, spread, response)
        if not isinstance(new, dict | pd.DataFrame):
            return read()
        key, known = (pickle.dumps(new), subject, spread, response), self.inference.points
        if key not in known and len(known) < _KEPT:
            known[key] = read()
        return known[key] if key in known else read()


def scatter_of(like: Predictor, sets: Curves, effects: Callable[[int], Array]) -> Scatter:
    """``effects`` gives the subjects' under one of the sets."""
    data, terms = like.data, sets.terms()
    names, points = pd.Index(data.terms(sets.spline), name="term"), dict[Hashable, Points]()

    def at(k: int) -> Standing:
        one, own = sets.one(k), effects(k) if data.random else np.zeros((1, 0))
        predictor = replace(
            like,
            curves=one,
            effects=own[None],
            effect_roots=None,
            mean_coefficients=one.beta[0],
            mean_effects=own,
        )
        return GrowthStanding(names, terms[k], data, predictor, points)

    return Scatter(pd.DataFrame(terms, columns=names), at)
