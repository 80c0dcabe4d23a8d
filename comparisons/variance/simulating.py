"""New data from a fit of variance clusters."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmodels.results import Posterior
from bayesmodels.variance.nesting import parameters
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
        true = parameters({name: draws[k] for name, draws in pooled.items()})
        groups = fit.view.partitions[k]
    else:
        true, groups = fit.view.parameters, fit.view.partition
    y = data.simulate(true, true.effect_sd[0] * rng.standard_normal(len(groups)), rng)
    values = dict(zip(data.terms, np.concatenate(true), strict=True))
    return with_response(fit.model, y), Truth(values, pd.Series(groups, data.units.ids))
