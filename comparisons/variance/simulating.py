"""New data from a fit of variance clusters."""

from typing import Any

import numpy as np
import pandas as pd

from comparisons.studies.outcomes import Truth
from heterofit.models import Model


def simulate(fit: Any, condition: Any, rng: np.random.Generator) -> tuple[Model, Truth]:
    model = fit.model
    if fit.engine == "bayes":
        k = rng.integers(len(fit._pooled["beta"]))
        beta, between, unit_sd = (fit._pooled[n][k] for n in ("beta", "between_sd", "unit_sd"))
        groups = fit._partitions[k]
    else:
        beta, between, groups = fit._beta, fit._between_sd, fit._groups
        unit_sd = fit._group_sd[groups]
    y = model._simulate(beta, between * rng.standard_normal(len(unit_sd)), unit_sd, rng)
    values = dict(zip(model._terms, np.r_[beta, between, unit_sd], strict=True))
    return model._with_response(y), Truth(values, pd.Series(groups, model.units))
