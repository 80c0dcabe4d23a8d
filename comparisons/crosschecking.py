"""Two likelihoods written independently must agree at the same estimates."""

from dataclasses import dataclass

from comparisons.parts import pymc_loglik
from frequentist.api import AnyFit
from frequentist.results import Fit
from heterofit.errors import ArgumentError
from heterofit.reporting.text import Readable


@dataclass(frozen=True, repr=False)
class Crosscheck(Readable):
    frequentist: float
    bayes: float
    tolerance: float

    @property
    def difference(self) -> float:
        """The absolute difference between the two log-likelihoods."""
        return abs(self.frequentist - self.bayes)

    @property
    def passed(self) -> bool:
        return self.difference < self.tolerance

    def _text(self) -> str:
        return (
            f"The log-likelihoods {'agree' if self.passed else 'DIFFER'}: frequentist "
            f"{self.frequentist:.6f}, PyMC {self.bayes:.6f} (difference {self.difference:.1e}, "
            f"tolerance {self.tolerance:g})."
        )


def crosscheck(fit: AnyFit) -> Crosscheck:
    """Evaluate the PyMC model's likelihood at a frequentist fit's estimates.

    Parameters
    ----------
    fit : VarianceFit, GrowthFit or OrdinalFit

    Returns
    -------
    Crosscheck
        The two log-likelihoods, and whether they agree.

    Examples
    --------
    >>> comparisons.crosscheck(frequentist.fit(labs)).passed
    True
    """
    if not isinstance(fit, Fit):
        raise ArgumentError(f"crosscheck takes a frequentist fit, not {type(fit).__name__}.")
    value, tolerance = pymc_loglik(fit)
    return Crosscheck(fit.loglik, float(value), tolerance)
