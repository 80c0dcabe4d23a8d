"""The PyMC likelihood at a frequentist fit of an ordinal mixture."""

from bayesmodels.ordinal.setup import Setup
from frequentist.ordinal.result import OrdinalFit


def pymc_loglik(fit: OrdinalFit) -> tuple[float, float]:
    """The log-likelihood, and the tolerance within which it should match."""
    setup = Setup.of(fit.model)
    return float(setup.blueprint.evaluate("likelihood", setup.inner_point(fit._estimate))), 1e-6
