"""New data from a fit of an ordinal mixture."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmodels.results import Posterior
from comparisons.studies.conditions import Condition
from comparisons.studies.outcomes import Truth
from heterofit.models import Model, with_response
from heterofit.ordinal.parameters import MixtureParameters, term_names

if TYPE_CHECKING:
    from bayesmodels.ordinal.result import OrdinalPosterior
    from frequentist.ordinal.result import OrdinalFit


def simulate(
    fit: "OrdinalFit | OrdinalPosterior", condition: Condition, rng: np.random.Generator
) -> tuple[Model, Truth]:
    data, true = fit.model.data, fit.view.typical
    if isinstance(fit, Posterior):
        draws = MixtureParameters.of(fit.view.pooled)
        true = draws[int(rng.integers(len(draws.effects)))]
    answers, clusters = true.simulate(data, data.respondents, rng)
    values = dict(zip(term_names(data), true.terms(data), strict=True))
    return with_response(fit.model, answers), Truth(values, pd.Series(clusters + 1, data.subjects))
