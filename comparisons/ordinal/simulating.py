"""New data from a fit of an ordinal mixture."""

from typing import Any

import numpy as np
import pandas as pd

from comparisons.studies.outcomes import Truth
from heterofit.models import Model
from heterofit.ordinal.parameters import Parameters, term_names


def simulate(fit: Any, condition: Any, rng: np.random.Generator) -> tuple[Model, Truth]:
    model, true = fit.model, fit._typical()
    if fit.engine == "bayes":
        true = Parameters(**fit._pooled)[int(rng.integers(len(fit._pooled["effects"])))]
    answers, clusters = true.simulate(model._x, model._y >= 0, rng)
    values = dict(zip(term_names(model), true.terms(model), strict=True))
    return model._with_response(answers), Truth(values, pd.Series(clusters + 1, model._subjects))
