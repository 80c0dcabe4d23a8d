"""New data from a fit of variance clusters."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmodels.results import Posterior
from comparisons.studies.conditions import Condition
from comparisons.studies.outcomes import Truth
from heterofit.models import Model, with_response

if TYPE_CHECKING:
    from bayesmodels.variance.result import VariancePosterior
    from frequentist.variance.result import VarianceFit


def simulate(
    fit: "VarianceFit | VariancePosterior", condition: Condition, rng: np.random.Generator
) -> tuple[Model, Truth]:
    data = fit.model.data
    if isinstance(fit, Posterior):
        pooled, k = fit.view.pooled, rng.integers(fit.view.sample.size)
        beta, between, unit_sd = (pooled[name][k] for name in ("beta", "between_sd", "unit_sd"))
        groups = fit.view.partitions[k]
    else:
        true = fit.view.estimate
        beta, between, unit_sd, groups = true.beta, true.between_sd, true.unit_sd, true.groups
    y = data.simulate(beta, between * rng.standard_normal(len(unit_sd)), unit_sd, rng)
    values = dict(zip(data.terms, np.r_[beta, between, unit_sd], strict=True))
    return with_response(fit.model, y), Truth(values, pd.Series(groups, data.units.ids))
