"""What the graph asks of a distribution. ``eta`` has the linear predictors, by parameter."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from bayesmodels.blueprints import pm, pt
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.prior_distributions import Prior, prior

Lookup = Callable[[Tensor], Tensor]
"""From values by cell to values by row."""
_LEAST = 1e-150


class Density(NamedTuple):
    """A row's log density is its own part and its cell's, before any random effects."""

    by_row: Tensor
    by_cell: Tensor
    deviation: Tensor
    """What random effects add to."""


class Tails(NamedTuple):
    """Some ends of intervals."""

    linked: Tensor
    side: Tensor
    """-1 for all that lies below one, and 1 for all above."""


class GraphFamily(ABC):
    excess_skew: ClassVar[tuple[str, float, float] | None] = None
    """What ``skewness`` is called, how much of it is safe, and the SD of any more."""

    @abstractmethod
    def density(self, linked: Tensor, eta: Tensors, by_row: Lookup, effects: bool) -> Density:
        """``linked`` is y under the mean's link."""

    @abstractmethod
    def beyond(self, tails: Tails, eta: Tensors, by_row: Lookup) -> Tensor:
        """Their probabilities, before any truncation."""

    def lost(self, side: Tensor, eta: Tensors, by_row: Lookup) -> Tensor:
        """What the family cuts off on that side."""
        return 0.0

    def kept(self, eta: Tensors) -> Tensor:
        """By cell, the logarithm of what is left."""
        return 0.0

    def open_mass(self, tails: Tails, eta: Tensors, by_row: Lookup) -> Tensor:
        """The log probability of lying beyond a limit."""
        mass = self.beyond(tails, eta, by_row) - self.lost(tails.side, eta, by_row)
        return pt.log(pt.maximum(mass, _LEAST))

    def closed_mass(self, low: Tensor, high: Tensor, eta: Tensors, by_row: Lookup) -> Tensor:
        """That of lying between two ends, from the tails that keep its precision."""
        side = pt.switch(low > by_row(eta["mean"]), 1.0, -1.0)
        first, last = (self.beyond(Tails(end, side), eta, by_row) for end in (low, high))
        return pt.log(pt.maximum(side * (first - last), _LEAST))

    @abstractmethod
    def simulate(self, eta: Tensors, rows: int, effects: Tensor | None) -> Tensor: ...

    def skewness(self, eta: Tensors) -> Tensor:
        return pt.abs(eta["skew"])

    def priors(self) -> dict[str, Prior]:
        """The defaults that ``guard`` reads."""
        if self.excess_skew is None:
            return {}
        what, safe, sd = self.excess_skew
        about = f"a further factor for each row, on what {what} has over {safe}"
        return {"excess_skew": prior("HalfNormal", about, sigma=sd)}

    def guard(self, eta: Tensors, terms: Tensors) -> None:
        """Declare the prior that keeps the skew where the family is sound."""
        if self.excess_skew is not None:
            excess = pt.maximum(self.skewness(eta) - self.excess_skew[1], 0.0)
            squares = terms["cell_weights"] * (excess / terms["excess_skew_sigma"]) ** 2
            pm.Potential("excess_skew_prior", -squares.sum() / 2)


class Standard(NamedTuple):
    """A variable Z that is symmetric about zero. Each function takes τ last."""

    constant: Callable[[Tensor], Tensor]
    kernel: Callable[[Tensor, Tensor], Tensor]
    """With the constant, the log density of Z / width."""
    width: Callable[[Tensor], Tensor]
    draw: Callable[[tuple[int, int], Tensor], Tensor]
    """Of Z / width."""
    above: Callable[[Tensor, Tensor], Tensor]
    """The probability that Z / width exceeds a value."""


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

    def beyond(self, tails: Tails, eta: Tensors, by_row: Lookup) -> Tensor:
        (scale, tau), deviation = self.scale(eta), tails.linked - by_row(eta["mean"])
        return self.standard.above(tails.side * deviation * by_row(1 / scale), by_row(tau))

    def deviations(self, eta: Tensors, size: tuple[int, int], effects: Tensor | None) -> Tensor:
        scale, tau = self.scale(eta)
        errors = scale * self.standard.draw(size, tau)
        return errors if effects is None else errors + effects

    def simulate(self, eta: Tensors, rows: int, effects: Tensor | None) -> Tensor:
        return eta["mean"] + self.deviations(eta, (1, rows), effects)[0]
