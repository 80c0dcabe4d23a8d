"""The PyMC engine. The public interface is ``__all__``; submodules are internal."""

from bayesmodels.api import build, fit, load, priors

__all__ = ["build", "fit", "load", "priors"]
