"""The tables that are published with a chart, and reading a chart backwards."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError
from heterofit.growth.layout import ChartGrid
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictor import Predictor
from heterofit.numerics.arrays import Array
from heterofit.runtime.notes import warn

_SCAN = 400


def _placed(predictor: Predictor, ages: Any) -> tuple[ChartGrid, pd.DataFrame, Points]:
    layout = ChartGrid.of(predictor.data)
    grid = layout.grid(ages)
    points = Points.of(predictor.data, grid, Subject.NEW)
    warn(points.notes)
    return layout, grid, points


def lms(predictor: Predictor, points: Points) -> pd.DataFrame:
    found = predictor.lms(points)
    return pd.DataFrame({name: points.spread(v) for name, v in found.items()}, points.index)


def lms_table(predictor: Predictor, ages: Any = None) -> pd.DataFrame:
    layout, grid, points = _placed(predictor, ages)
    return layout.indexed(lms(predictor, points), grid)


def centile_table(predictor: Predictor, probs: Sequence[float], ages: Any = None) -> pd.DataFrame:
    layout, grid, points = _placed(predictor, ages)
    values = points.spread(predictor.centiles(points, probs, scale="original"))
    return layout.indexed(pd.DataFrame(values, columns=[f"P{100 * p:g}" for p in probs]), grid)


def ages_at(predictor: Predictor, value: float, prob: float) -> pd.DataFrame:
    """A row for each crossing in each panel. A panel without one has a row with a gap."""
    layout, found = ChartGrid.of(predictor.data), []
    if (x := layout.x) is None:
        raise ArgumentError("The model has no age, nor anything else continuous.")
    for panel in layout.panels(_SCAN):

        def above(ages: Array, like: pd.DataFrame = panel.grid) -> Array:
            grid = like.iloc[[0] * len(ages)].assign(**{x: ages})
            points = Points.of(predictor.data, grid, Subject.NEW)
            return predictor.centiles(points, [prob], scale="original")[:, 0] > value

        ages = panel.grid[x].to_numpy()
        sides = above(ages)
        places = np.flatnonzero(sides[1:] != sides[:-1])
        low, high, rising = ages[places], ages[places + 1], sides[places + 1]
        for _ in range(25 * bool(len(places))):
            past = above(middle := (low + high) / 2) == rising
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        courses = np.where(rising, "rising", "falling")
        crossings = list(zip((low + high) / 2, courses, strict=True))
        never = (np.nan, "always above" if sides[0] else "always below")
        setting = panel.grid.drop(columns=x).iloc[:1].to_dict("list").items()
        found += [
            {**{name: held for name, (held,) in setting}, x: age, "centile is": str(course)}
            for age, course in crossings or [never]
        ]
    return pd.DataFrame(found)
