"""The responses of a growth curve: their density, their simulation and their features."""

from functools import partial

import numpy as np
import pandas as pd

from bayesmodels.checks import correlation, shape_features
from bayesmodels.draws import Draws
from bayesmodels.inference import Cases
from heterofit.formula.units import measurements
from heterofit.growth import recording
from heterofit.growth.chart_grid import ChartGrid
from heterofit.growth.data import CurveData, Curves, GrowthData
from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.distributions.base import Distribution
from heterofit.growth.lms.distributions.normal import Normal
from heterofit.growth.lms.predictor import distribution
from heterofit.growth.points import Points
from heterofit.numerics.arrays import Array
from heterofit.numerics.splines import Spline

_STRETCHES = 10


def as_curves(pooled: Draws, spline: Spline | None) -> Curves:
    root = pooled.get("root", np.zeros((len(pooled["beta"]), 0, 0)))
    return Curves(pooled["beta"], pooled["theta"], root, spline)


def given_effects(
    data: CurveData, points: Points, curves: Curves, effects: Array | None
) -> Distribution:
    """Of each fitted row under each set, given its subject's effects."""
    random = data.random
    shift = np.zeros(())
    if effects is not None:
        shift = (effects[:, random.subjects.codes] * random.z).sum(axis=2)
    if isinstance(data, LmsData):
        found = distribution(data, curves, points)
        return found if effects is None else found.moved(shift, 0.0)
    assert isinstance(data, GrowthData)
    marginal = curves.beta @ data.x.T
    sd = curves.sd(data.sd.index(marginal, marginal + shift, data.sd.column))
    return Normal(marginal + shift, sd, np.ones(()), np.ones(()))


def of(data: CurveData, spline: Spline | None) -> Cases:
    measured, jacobian = measurements(data.units, data.y)
    measured = np.where(data.blurred, data.measured, measured)
    points, weights = Points.fitted(data), 1.0 if data.weights is None else data.weights

    def given(pooled: Draws) -> Distribution:
        return given_effects(data, points, as_curves(pooled, spline), pooled.get("effects"))

    def single(draw: Draws) -> Distribution:
        return given({name: values[None] for name, values in draw.items()})

    def simulate(draw: Draws, rng: np.random.Generator) -> Array:
        return data.written(single(draw).at(rng.standard_normal(data.n_obs))[0])[0]

    features = partial(_features, data, np.argsort(ChartGrid.of(data).positions, kind="stable"))
    own = ", those of its own subject included" if data.random else ""
    own += "" if data.weights is None else ", and counted by its weight"
    return Cases(
        data.mask.index,
        f"one measurement at a time, predicted from the rest{own}",
        observed=(("case",), data.y),
        log_likelihood=lambda pooled: (
            weights * recording.log_likelihoods(given(pooled), data.y, data.ends, jacobian)
        ),
        measured=weights * measured,
        responses=pd.Series(data.y, data.mask.index, name=data.response.text),
        simulate=simulate,
        features=lambda y, draw: features(single(draw), y),
        transformed=data.response.text not in data.mask.table,
    )


def _features(data: CurveData, order: Array, given: Distribution, y: Array) -> dict[str, Array]:
    """``order`` runs along the chart."""
    z = np.vstack([recording.zscores(given, *data.written(row), spread=True) for row in y])
    stretches = np.array_split(z[:, order], min(_STRETCHES, data.n_obs), axis=1)
    features = shape_features(z, given.values[0][0])
    features["SD of the mean error along the chart"] = np.std(
        [s.mean(axis=1) for s in stretches], axis=0
    )
    if data.censored.any():
        ends = (data.written(row)[1] for row in y)
        shares = [0.0 if own is None else np.isinf(own).any(axis=1).mean() for own in ends]
        features["share at or beyond a limit"] = np.array(shares)
    elif (data.y >= 0).all() and data.response.text in data.mask.table:
        features["share of negative values"] = (y < 0).mean(axis=1)
    if data.random:
        visits = order[np.argsort(data.random.subjects.codes[order], kind="stable")]
        same = np.diff(data.random.subjects.codes[visits]) == 0
        if same.sum() > 2:
            pairs = z[:, visits[:-1][same]], z[:, visits[1:][same]]
            features["correlation of the errors at successive visits"] = correlation(*pairs)
    return features
