"""The PyMC engine. The public interface is ``__all__``; submodules are internal."""

from bayesmodels.api import build, fit, load, prior_check, prior_predictive, priors
from bayesmodels.selection import select

__all__ = ["build", "fit", "load", "prior_check", "prior_predictive", "priors", "select"]
