"""The PyMC likelihood at a frequentist fit of an ordinal mixture."""

from bayesmodels.ordinal.setup import Setup
from frequentist.ordinal.result import OrdinalFit


def pymc_loglik(fit: OrdinalFit) -> tuple[float, float]:
    """The log-likelihood, and the tolerance within which it should match."""
    setup = Setup.of(fit.model.data)
    point = setup.inner_point(fit.view.estimate.parameters)
    value = setup.blueprint.evaluate("likelihood", point, stable=True)
    return float(value) / setup.data.efficiency, 1e-6
