"""Chains for a target with discrete variables: a Hamiltonian step, and then Gibbs steps.

nutpie runs whole chains, so nothing can be drawn between its steps. The Hamiltonian step here tunes
itself as Stan does: the step size by dual averaging (Hoffman and Gelman 2014), and a dense metric
in growing windows.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayesmodels.draws import Point
from bayesmodels.records import Sampler
from bayesmodels.sampling.graphs import Functions, graphs_of
from bayesmodels.targets import Target, flat, unconstrained
from heterofit.numerics.arrays import Array

Density = Callable[[Array], tuple[float, Array]]
"""The log density and its gradient."""
_CERTAIN = 1e-4
_SELDOM = 20
"""A variable that was never less certain than that in the warm-up is drawn once in so many."""
_SETTLED, _WINDOWS = 0.04, (0.1, 0.2, 0.4, 0.8)
"""Shares of the warm-up: when draws begin to count for the metric, and when it is learnt."""
_FIRST_SIZE = 0.3
_LONGEST = 2.4
"""A path's time is drawn up to this. For a standard normal, π / 2 gives an independent draw."""
_MOST_LEAPS = 100
_DIVERGENT = 1000.0


@dataclass
class _StepSize:
    """Its log is steered to a rate of acceptance, and averaged to give the one that is kept."""

    count: int = 0
    shortfall: float = 0.0
    mean: float = 0.0

    def next(self, shortfall: float) -> float:
        self.count += 1
        self.shortfall += (shortfall - self.shortfall) / (self.count + 10)
        log = min(math.log(2 * _FIRST_SIZE) - math.sqrt(self.count) / 0.05 * self.shortfall, 1.0)
        self.mean += (log - self.mean) * self.count**-0.75
        return math.exp(log)


class Hamiltonian:
    def __init__(
        self, size: int, tune: int, target_accept: float, rng: np.random.Generator
    ) -> None:
        self._tune, self._target, self._rng, self._count = tune, target_accept, rng, 0
        self._root, self._seen = 0.1 * np.eye(size), list[tuple[Array, Array]]()
        self._size, self._tuner = _FIRST_SIZE, _StepSize()

    def step(self, density: Density, position: Array) -> tuple[Array, dict[str, float]]:
        """The next position, and the statistics that nutpie would give."""
        leaps = min(math.ceil(self._rng.uniform(0.5, _LONGEST) / self._size), _MOST_LEAPS)
        momentum, (logp, gradient) = self._rng.standard_normal(len(position)), density(position)
        energy, leap = float(momentum @ momentum / 2 - logp), self._size * self._root
        there, logp_there, loss = position, logp, 0.0
        with np.errstate(all="ignore"):
            push = gradient @ leap / 2
            for _ in range(leaps):
                momentum = momentum + push
                there = there + leap @ momentum
                logp_there, slope = density(there)
                push = slope @ leap / 2
                momentum = momentum + push
                loss = float(momentum @ momentum / 2 - logp_there - energy)
                if not loss < _DIVERGENT:
                    break
        diverging = not -math.inf < loss < _DIVERGENT
        chance = 0.0 if diverging else math.exp(-max(loss, 0.0))
        if self._count < self._tune:
            self._adapt(chance, position, gradient)
        if self._rng.random() < chance:
            position, logp, energy = there, logp_there, energy + loss
        return position, {"diverging": diverging, "energy": energy, "lp": logp, "n_steps": leaps}

    def _adapt(self, chance: float, position: Array, gradient: Array) -> None:
        self._count, self._size = self._count + 1, self._tuner.next(self._target - chance)
        if self._count > _SETTLED * self._tune:
            self._seen.append((position, gradient))
        if self._count in (round(share * self._tune) for share in _WINDOWS):
            positions, gradients = map(np.array, zip(*self._seen, strict=True))
            if (positions.std(axis=0) * gradients.std(axis=0) > 0).all():
                self._root = _metric_root(positions, gradients)
                self._size, self._tuner = _FIRST_SIZE, _StepSize()
            self._seen.clear()
        if self._count == self._tune:
            self._size = math.exp(self._tuner.mean)


def _metric_root(positions: Array, gradients: Array) -> Array:
    """Of the geometric mean of the draws' covariance and the inverse of the gradients'.

    For a normal density that is its covariance, however little the draws have moved.
    """
    scale = np.sqrt(positions.std(axis=0) / gradients.std(axis=0))
    ridge = 1e-3 * np.eye(len(scale))
    draws, slopes = (np.cov(part.T) + ridge for part in (positions / scale, gradients * scale))
    root, inverse = _power(slopes, 0.5), _power(slopes, -0.5)
    return scale[:, None] * _power(inverse @ _power(root @ draws @ root, 0.5) @ inverse, 0.5)


def _power(matrix: Array, power: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values.clip(1e-12) ** power @ vectors.T


class Alternating:
    """A compiled target. Its chains share a workspace, so they must run in one thread."""

    def __init__(self, target: Target, start: Point) -> None:
        assert target.gibbs is not None
        self._gibbs, self._weight = target.gibbs, float(target.data["likelihood_weight"])
        self.transforms = graphs_of(target).transforms
        like = unconstrained(start, self.transforms)
        self._compiled = Functions(target, like)
        marks = {name: np.full(np.shape(v), name == self._gibbs.name) for name, v in like.items()}
        self._discrete = flat(marks)

    def chain(
        self, start: Point, sampler: Sampler, rng: np.random.Generator
    ) -> Iterator[tuple[Point, dict[str, float]]]:
        """Each draw and its statistics, those of the warm-up included, without end."""
        vector, smooth = flat(unconstrained(start, self.transforms)), ~self._discrete
        position, doubts = vector[smooth], np.zeros(self._discrete.sum())
        mover = Hamiltonian(len(position), sampler.tune, sampler.target_accept, rng)

        def density(values: Array) -> tuple[float, Array]:
            vector[smooth] = values
            outputs = self._compiled.density(vector)
            return outputs[-1], outputs[:-1]

        for number in itertools.count():
            position, stats = mover.step(density, position)
            vector[smooth] = position
            point = self._compiled.reported(vector)
            point[self._gibbs.name] = point[self._gibbs.name].astype(np.int8)
            yield point, stats
            if len(which := np.flatnonzero((doubts > _CERTAIN) | (number % _SELDOM == 0))):
                vector[~smooth], found = self._gibbs.sweep(point, which, self._weight, rng)
                if number < sampler.tune:  # afterwards, the plan must not depend on the draws
                    doubts[which] = np.maximum(doubts[which], found)
