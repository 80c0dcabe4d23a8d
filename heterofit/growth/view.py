"""What each engine knows about a growth curve, and the tables that follow from it."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError
from heterofit.growth import adequacy
from heterofit.growth.curves import Curves
from heterofit.growth.data import GrowthData
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictor import Predictor
from heterofit.numerics.arrays import Array

CENTILES = (0.03, 0.1, 0.5, 0.9, 0.97)


class GrowthView(Protocol):
    @property
    def data(self) -> GrowthData: ...

    @property
    def predictor(self) -> Predictor: ...

    def varied(self, most: int = ...) -> Curves:
        """Parameter sets whose scatter is the uncertainty, thinned to ``most`` if possible."""

    def interval(
        self, index: pd.Index, values: Array, estimate: Array, level: float
    ) -> pd.DataFrame:
        """The errors and intervals of quantities, given their values under the varied sets."""


def coverage(view: GrowthView, probs: Sequence[float] = CENTILES) -> pd.DataFrame:
    return adequacy.shares_below(view.predictor.zscores(Points.fitted(view.data)), list(probs))


def random_effects(view: GrowthView) -> pd.DataFrame:
    random = view.data.random
    effects = view.predictor.mean_effects[: len(random.subjects)]
    return pd.DataFrame(effects, random.subjects.ids, random.names, copy=True)


def mean_band(view: GrowthView, points: Points, level: float) -> pd.DataFrame:
    draws = view.varied().beta

    def values(piece: Points) -> tuple[Array, Array]:
        return draws @ piece.x.T, view.predictor.mean(piece, Subject.POPULATION)

    return _band(view, points, level, values)


def sd_band(view: GrowthView, index: Any = None, level: float = 0.95) -> pd.DataFrame:
    if index is None:
        fitted = view.predictor.fitted_index()
        index = np.linspace(fitted.min(), fitted.max(), 101)
    values, varied = np.array(index, dtype=float, ndmin=1), view.varied()
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ArgumentError("index must be a list of finite numbers.")
    draws = varied.sd(np.broadcast_to(values, (len(varied), len(values))))
    labels = pd.Index(values, name=view.data.sd.index_name)
    return view.interval(labels, draws, view.predictor.sd(values), level).clip(lower=0)


def centile_band(
    view: GrowthView, points: Points, prob: float, level: float, sets: Curves
) -> pd.DataFrame:
    def values(piece: Points) -> tuple[Array, Array]:
        varied = view.predictor.predictive(sets, piece, Subject.NEW).quantile(prob)
        return varied, view.predictor.centiles(piece, [prob])[:, 0]

    return _band(view, points, level, values)


def _band(
    view: GrowthView, points: Points, level: float, values: Callable[[Points], tuple[Array, Array]]
) -> pd.DataFrame:
    """``values`` gives a quantity under the varied sets, and its estimate."""

    def work(piece: Points) -> Array:
        return view.interval(piece.index, *values(piece), level).to_numpy()

    table = points.spread(view.predictor.in_pieces(points, len(view.varied()), work))
    return pd.DataFrame(table, points.index, ["estimate", "se", "lower", "upper"])
