"""The two ways in which units get their variances. Importing this module loads PyMC."""

from typing import Protocol

from bayesmodels.blueprints import pm, pt
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.variance.nesting import Units


class Variances(Protocol):
    names: tuple[str, ...]
    """The variables that a fusion must declare."""

    def log_density(self, terms: Tensors, units: Units) -> Tensor:
        """By unit."""

    def of_new_units(self, terms: Tensors, count: int) -> Tensor:
        """Their log σ²."""

    def report(self, terms: Tensors, units: Units) -> None:
        """Add ``unit_sd`` and ``tau``."""


class Own:
    """Each unit has a value of log σ² to itself."""

    names: tuple[str, ...] = ("log_variance",)

    def log_density(self, terms: Tensors, units: Units) -> Tensor:
        return units.density(terms["log_variance"])

    def of_new_units(self, terms: Tensors, count: int) -> Tensor:
        return terms["log_variance"]

    def report(self, terms: Tensors, units: Units) -> None:
        _report(terms, pt.exp(terms["log_variance"] / 2), terms["log_variance"])


class Shared:
    """Each unit has one of a few values. Which one is summed out."""

    names: tuple[str, ...] = ("shared_log_variance", "weights")

    def log_density(self, terms: Tensors, units: Units) -> Tensor:
        return pt.logsumexp(self._joint(terms, units), axis=1)

    def of_new_units(self, terms: Tensors, count: int) -> Tensor:
        return terms["shared_log_variance"][pm.Categorical.dist(terms["weights"], size=count)]

    def report(self, terms: Tensors, units: Units) -> None:
        """As means over each unit's allocation, since a Deterministic cannot draw it."""
        shares = pt.special.softmax(self._joint(terms, units), axis=1)
        values = terms["shared_log_variance"]
        _report(terms, pt.dot(shares, pt.exp(values / 2)), pt.dot(shares, values))

    def _joint(self, terms: Tensors, units: Units) -> Tensor:
        return units.densities(terms["shared_log_variance"]) + pt.log(terms["weights"])


def _report(terms: Tensors, sd: Tensor, log_variance: Tensor) -> None:
    pm.Deterministic("unit_sd", sd, dims="unit")
    pm.Deterministic("tau", 2 * pt.log(terms["between_sd"]) - log_variance, dims="unit")
