"""What is sampled, and the sampler's coordinates for it."""

import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Protocol

import numpy as np

from bayesmodels.draws import Draws, Point
from heterofit.numerics.arrays import Array


class Gibbs(Protocol):
    """Steps for a vector of discrete variables, which gradients cannot move."""

    @property
    def name(self) -> str: ...

    def sweep(
        self, point: Point, which: Array, weight: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draw some of them in turn, each given all else, under a weight on the likelihood.

        Returns the vector, and for each the probability of any but its likeliest value.
        """


class Target(Protocol):
    """A ``Blueprint``, or a model that the user has changed."""

    @property
    def key(self) -> Hashable:
        """Targets with one key differ only in their data."""

    @property
    def data(self) -> Point: ...

    @property
    def low_rank(self) -> bool: ...

    @property
    def whitened(self) -> bool: ...

    @property
    def gibbs(self) -> Gibbs | None: ...

    def model(self) -> Any: ...

    def transforms(self, model: Any) -> dict[str, str]:
        """In the order of the sampler's vector: each part's name in a start, and its transform."""

    def start(self, point: Point, rng: np.random.Generator) -> Point:
        """A setup's start, with whatever it lacks."""

    def completed(self, draws: Draws) -> Draws:
        """With anything that a result needs and the model holds constant."""


FORWARD: dict[str, Callable[[Array], Array]] = {
    "": np.asarray,
    "log": np.log,
    "softplus": lambda x: x + np.log(-np.expm1(-x)),
    "logodds": lambda p: np.log(p / (1 - p)),
    "simplex": lambda p: (np.log(p) - np.log(p).mean(axis=-1, keepdims=True))[..., :-1],
}


def coordinate(model: Any, rv: Any) -> tuple[str, str]:
    """Its name in a start, and its transform. Under any other, a start is already transformed."""
    way = getattr(model.rvs_to_transforms[rv], "name", "")
    return (rv.name, way) if way in FORWARD else (model.rvs_to_values[rv].name, "")


def named_transforms(model: Any) -> dict[str, str]:
    return dict(coordinate(model, rv) for rv in model.free_RVs)


def unconstrained(point: Point, transforms: dict[str, str]) -> Point:
    return {name: FORWARD[transform](point[name]) for name, transform in transforms.items()}


def flat(point: Point, lead: tuple[int, ...] = ()) -> Array:
    """A point as one vector; or points, if ``lead`` is the shape of their first axes."""
    return np.concatenate([np.reshape(part, (*lead, -1)) for part in point.values()], axis=-1)


def split(vectors: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    """The parts that lie end to end along the last axis."""
    ends, lead = itertools.accumulate(map(math.prod, shapes), initial=0), vectors.shape[:-1]
    spans = zip(itertools.pairwise(ends), shapes, strict=True)
    return [vectors[..., start:end].reshape(lead + shape) for (start, end), shape in spans]


def traced(model: Any) -> list[Any]:
    """The variables whose draws are kept."""
    return [v for v in model.free_RVs + model.deterministics if v.name != "likelihood"]
