"""New data from a fit of a growth curve."""

from typing import Any

import numpy as np

from comparisons.studies.outcomes import Truth
from heterofit.growth.curves import Curves
from heterofit.growth.model import GrowthCurve
from heterofit.growth.points import Points
from heterofit.models import Model
from heterofit.numerics.arrays import Array


def simulate(fit: Any, condition: Any, rng: np.random.Generator) -> tuple[Model, Truth]:
    """A refit places its own spline, so the truth has points of the SD curve, not coefficients."""
    model, curves = fit.model, fit._curves()
    k = slice(draw := rng.integers(len(curves)), draw + 1)
    true = Curves(curves.beta[k], curves.theta[k], curves.root[k], curves.spline)
    places = [f"{value:.6g}" for value in np.quantile(fit._fitted_index(), [0.1, 0.5, 0.9])]
    values = dict(zip(model.mean_terms + model._random_terms, true.terms()[0], strict=False))
    values |= {f"sd[{place}]": true.sd(np.array([[float(place)]])).item() for place in places}
    return model._with_response(response(model, true, rng)), Truth(values)


def response(model: GrowthCurve, true: Curves, rng: np.random.Generator) -> Array:
    effects = rng.standard_normal((model._subject.max() + 1, model._z.shape[1])) @ true.root[0].T
    marginal, column = model._x @ true.beta[0], Points.fitted(model).column
    own = marginal + (model._z * effects[model._subject]).sum(axis=1)
    mean = own if model._index == "conditional_mean" else marginal
    index = mean if column is None else column
    return rng.normal(own, true.sd(index[None])[0])
