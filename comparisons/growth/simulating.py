"""New data from a fit of a growth curve."""

from typing import TYPE_CHECKING

import numpy as np

from comparisons.studies.conditions import Condition
from comparisons.studies.outcomes import Truth
from heterofit.growth.data import Curves
from heterofit.growth.lms import predictor as lms
from heterofit.growth.lms.data import LmsData
from heterofit.growth.paper.predictor import SplinePredictor
from heterofit.models import Model, with_response

if TYPE_CHECKING:
    from bayesmodels.growth.result import GrowthPosterior
    from frequentist.growth.result import GrowthFit


def simulate(
    fit: "GrowthFit | GrowthPosterior", condition: Condition, rng: np.random.Generator
) -> tuple[Model, Truth]:
    """A refit places its own spline, so the truth has points of the SD curve, not coefficients."""
    data, predictor = fit.model.data, fit.view.predictor
    curves = predictor.curves
    k = slice(draw := rng.integers(len(curves)), draw + 1)
    true = Curves(curves.beta[k], curves.theta[k], curves.root[k], curves.spline)
    if isinstance(data, LmsData):
        values = dict(zip(data.terms(), true.terms()[0], strict=True))
        plain = {term: value for term, value in values.items() if term not in data.minor_terms}
        return with_response(fit.model, lms.simulate(data, true, rng)), Truth(plain)
    assert isinstance(predictor, SplinePredictor)
    places = [f"{value:.6g}" for value in np.quantile(predictor.fitted_index(), [0.1, 0.5, 0.9])]
    values = dict(zip(data.design.names + data.random.terms, true.terms()[0], strict=False))
    values |= {f"sd[{place}]": true.sd(np.array([[float(place)]])).item() for place in places}
    return with_response(fit.model, data.simulate(true, rng)), Truth(values)
