"""The PyMC likelihood at a frequentist fit of variance clusters."""

import numpy as np

from bayesmodels.variance.setup import Setup
from frequentist.variance.result import VarianceFit


def pymc_loglik(fit: VarianceFit) -> tuple[float, float]:
    """The log-likelihood, and the tolerance within which it should match."""
    setup = Setup.of(fit.model, fusion="laplace")
    point = {
        "beta_z": setup.point(fit._beta),
        "between_sd": np.array(fit._between_sd),
        "log_variance": 2 * np.log(fit._group_sd[fit._groups]),
    }
    return float(setup.blueprint.evaluate("likelihood", point)), 1e-6
