"""What the graph asks of a distribution. ``eta`` has the linear predictors, by parameter."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from bayesmodels.blueprints import pt
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.prior_distributions import Prior

Lookup = Callable[[Tensor], Tensor]
"""From values by cell to values by row."""


class Density(NamedTuple):
    """A row's log density is its own part and its cell's, before any random effects."""

    by_row: Tensor
    by_cell: Tensor
    deviation: Tensor
    """What random effects add to."""


class GraphFamily(ABC):
    @abstractmethod
    def density(self, linked: Tensor, eta: Tensors, by_row: Lookup, effects: bool) -> Density:
        """``linked`` is y under the mean's link."""

    @abstractmethod
    def simulate(self, eta: Tensors, rows: int, effects: Tensor | None) -> Tensor: ...

    def priors(self) -> dict[str, Prior]:
        """The defaults that ``guard`` reads."""
        return {}

    def guard(self, eta: Tensors, terms: Tensors) -> None:  # noqa: B027
        """Declare any prior on the parameters together."""


class Standard(NamedTuple):
    """A variable Z that is symmetric about zero. Each function takes τ last."""

    constant: Callable[[Tensor], Tensor]
    kernel: Callable[[Tensor, Tensor], Tensor]
    """With the constant, the log density of Z / width."""
    width: Callable[[Tensor], Tensor]
    draw: Callable[[tuple[int, int], Tensor], Tensor]
    """Of Z / width."""


@dataclass(frozen=True)
class Symmetric(GraphFamily):
    """y = μ + σZ. A family of this form need only give its Z."""

    standard: Standard

    def scale(self, eta: Tensors) -> tuple[Tensor, Tensor]:
        """σ times the width, and τ."""
        tau = pt.exp(eta.get("tails", 0.0))
        return pt.exp(eta["sd"]) * self.standard.width(tau), tau

    def density(self, linked: Tensor, eta: Tensors, by_row: Lookup, effects: bool) -> Density:
        (scale, tau), deviation = self.scale(eta), linked - by_row(eta["mean"])
        kernel = self.standard.kernel(deviation * by_row(1 / scale), by_row(tau))
        return Density(kernel, self.standard.constant(tau) - pt.log(scale), deviation)

    def deviations(self, eta: Tensors, size: tuple[int, int], effects: Tensor | None) -> Tensor:
        scale, tau = self.scale(eta)
        errors = scale * self.standard.draw(size, tau)
        return errors if effects is None else errors + effects

    def simulate(self, eta: Tensors, rows: int, effects: Tensor | None) -> Tensor:
        return eta["mean"] + self.deviations(eta, (1, rows), effects)[0]
