"""The PyMC likelihood at a frequentist fit of variance clusters."""

import numpy as np

from bayesmodels.variance.setup import VarianceSetup
from frequentist.variance.result import VarianceFit


def pymc_loglik(fit: VarianceFit) -> tuple[float, float]:
    """The log-likelihood, and the tolerance within which it should match."""
    setup, estimate = VarianceSetup.of(fit.model.data, fusion="laplace"), fit.view.estimate
    point = {
        "beta_z": setup.point(estimate.beta),
        "between_sd": np.array(estimate.between_sd),
        "log_variance": 2 * np.log(estimate.unit_sd),
    }
    point |= {"inner_sd": estimate.inner_sd} if len(estimate.inner_sd) else {}
    point |= {"scale": estimate.scale} if len(estimate.scale) else {}
    return float(setup.blueprint.evaluate("likelihood", point)), 1e-6
