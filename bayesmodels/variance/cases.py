"""The responses of variance clusters: their density, their simulation and their features."""

from functools import partial

import numpy as np
import pandas as pd

from bayesmodels.checks import shape_features
from bayesmodels.draws import Draws
from bayesmodels.inference import Cases
from bayesmodels.variance.nested import nesting_for
from bayesmodels.variance.nesting import NestingShape, parameters
from heterofit.formula.units import Units, measurements
from heterofit.model_data import Grouping
from heterofit.numerics.arrays import Array
from heterofit.variance.data import VarianceData


def of(data: VarianceData) -> Cases:
    measured, jacobian = measurements(Units.of(data.response, data.rows), data.y)
    jacobian = jacobian * (data.side == 0)  # a probability has no units
    nesting = nesting_for(NestingShape.of(data))
    pairs = data.units.split(Grouping.of(data.mask.rows, data.material)) if data.material else None
    return Cases(
        data.mask.index,
        "one measurement at a time, predicted from the rest, those of its own unit included",
        observed=(("case",), data.y),
        log_likelihood=lambda pooled: nesting.pointwise(data, pooled) + jacobian,
        measured=measured,
        responses=pd.Series(data.y, data.mask.index, name=data.response.text),
        simulate=lambda draw, rng: data.simulate(parameters(draw), draw["unit_effect"], rng),
        features=partial(_features, data, pairs),
        transformed=data.response.text not in data.mask.table,
    )


def _features(
    data: VarianceData, pairs: Grouping | None, y: Array, draw: Draws
) -> dict[str, Array]:
    """Errors are taken about their cells' weighted means, which no effect disturbs."""
    at, cells = parameters(draw), data.levels[-1]
    level, sd = data.x @ at.beta, at.unit_sd[data.units.codes] * data.scale.factors(at.scale)
    residuals, shares = (y - level).T, sd**-2 / cells.total(sd**-2)[cells.codes]
    errors = (residuals - cells.total(shares[:, None] * residuals)[cells.codes]).T
    kept = shares < 1 - 1e-9
    features = shape_features(errors[:, kept] / (sd[kept] * np.sqrt(1 - shares[kept])), level[kept])
    means = data.units.mean(residuals)
    features[f"SD of the {data.noun} means"] = means.std(axis=0)
    if pairs is not None:
        crossed = pairs.mean(residuals) - means[pairs.common(data.units.codes)]
        features[f"SD of a {data.noun}'s bias over the materials"] = crossed.std(axis=0)
    return features
