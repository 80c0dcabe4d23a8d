"""Functions of the linear predictors, carried with their first two derivatives."""

from dataclasses import dataclass, field

import numpy as np

from heterofit.numerics.arrays import Array


@dataclass(frozen=True)
class Expansion:
    """Sums, products and ``mapped`` follow the rules of calculus. A missing derivative is zero."""

    value: Array
    first: dict[int, Array]
    second: dict[tuple[int, int], Array] = field(default_factory=dict)
    """For pairs in rising order."""

    def __add__(self, other: "Expansion") -> "Expansion":
        first, second = dict(self.first), dict(self.second)
        for a, slope in other.first.items():
            first[a] = first[a] + slope if a in first else slope
        for pair, bend in other.second.items():
            second[pair] = second[pair] + bend if pair in second else bend
        return Expansion(self.value + other.value, first, second)

    def __mul__(self, other: "Expansion") -> "Expansion":
        whole = self.times(other.value) + Expansion(np.zeros(()), other.first, other.second).times(
            self.value
        )
        for a, own in self.first.items():
            for b, theirs in other.first.items():
                pair, product = (min(a, b), max(a, b)), own * theirs
                whole.second[pair] = whole.second.get(pair, 0.0) + (1 + (a == b)) * product
        return whole

    def times(self, factor: Array | float) -> "Expansion":
        """By something that does not depend on the predictors."""
        first = {a: factor * slope for a, slope in self.first.items()}
        second = {pair: factor * bend for pair, bend in self.second.items()}
        return Expansion(factor * self.value, first, second)

    def mapped(self, value: Array, slope: Array, bend: Array) -> "Expansion":
        """Through a function with that value and those two derivatives here: the chain rule."""
        second = {pair: slope * own for pair, own in self.second.items()}
        for a, own in self.first.items():
            bent = bend * own
            for b in (b for b in self.first if a <= b):
                product = bent * self.first[b]
                second[a, b] = second[a, b] + product if (a, b) in second else product
        return Expansion(value, {a: slope * own for a, own in self.first.items()}, second)


def predictor(k: int, eta: Array) -> Expansion:
    """The kth itself."""
    return Expansion(eta, {k: np.ones(1)})


def exponential(k: int, eta: Array, rate: float = 1.0) -> Expansion:
    """exp(rate × η), for the kth."""
    value = np.exp(rate * eta)
    return Expansion(value, {k: rate * value}, {(k, k): rate**2 * value})
