"""Chains for a target with discrete variables: a Hamiltonian step, and then Gibbs steps."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesmodels.blueprints import exclusively, notice, pytensor
from bayesmodels.draws import Point, Tensor
from bayesmodels.records import Sampler
from bayesmodels.sampling.graphs import graphs_of
from bayesmodels.sampling.hamiltonian import Hamiltonian
from bayesmodels.targets import Target, flat, unconstrained
from heterofit.numerics.arrays import Array

_CERTAIN = 1e-4
_SELDOM = 20
"""A variable that was never less certain than that in the warm-up is drawn once in so many."""


class _Function(NamedTuple):
    call: Callable[[Array], Array]
    """From the inputs laid end to end, to the outputs likewise."""
    shapes: list[tuple[int, ...]]


class Alternating:
    """A compiled target. Its chains share a workspace, so they must run in one thread."""

    def __init__(self, target: Target, start: Point) -> None:
        assert target.gibbs is not None
        graphs, self._gibbs = graphs_of(target), target.gibbs
        self.transforms, self._names = graphs.transforms, list(graphs.reported)
        self._weight = float(target.data["likelihood_weight"])
        like = unconstrained(start, self.transforms)
        data = {v: np.asarray(target.data[name], v.dtype) for name, v in graphs.data.items()}
        inputs = dict(zip(graphs.inputs, like.values(), strict=True))
        with exclusively():
            self._density = _compiled(inputs, graphs.gradient_and_logp, data)
            self._reported = _compiled(inputs, list(graphs.reported.values()), data)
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
            outputs = self._density.call(vector)
            return outputs[-1], outputs[:-1]

        for number in itertools.count():
            position, stats = mover.step(density, position)
            vector[smooth] = position
            parts = _parts(self._reported.call(vector), self._reported.shapes)
            point = dict(zip(self._names, parts, strict=True))
            point[self._gibbs.name] = point[self._gibbs.name].astype(np.int8)
            yield point, stats
            if len(which := np.flatnonzero((doubts > _CERTAIN) | (number % _SELDOM == 0))):
                vector[~smooth], found = self._gibbs.sweep(point, which, self._weight, rng)
                if number < sampler.tune:  # afterwards, the plan must not depend on the draws
                    doubts[which] = np.maximum(doubts[which], found)


def _compiled(
    inputs: dict[Tensor, Array], outputs: list[Tensor], data: dict[Tensor, Any]
) -> _Function:
    shapes = {variable: np.shape(value) for variable, value in inputs.items()}
    try:
        from bayesmodels.backend.program import Program

        program = Program.of(shapes, outputs, data)
        return _Function(program.on_vectors(), program.shapes)
    except Exception as error:
        notice(error)
    known = {variable: variable.type.make_constant(value) for variable, value in data.items()}
    slow = pytensor.function(list(inputs), outputs, "NUMBA", givens=known, on_unused_input="ignore")

    def values(vector: Array) -> list[Array]:
        parts = zip(inputs, _parts(vector, list(shapes.values())), strict=True)
        return slow(*(part.astype(variable.dtype) for variable, part in parts))

    sizes = [np.shape(value) for value in values(np.concatenate([*map(np.ravel, inputs.values())]))]
    return _Function(lambda vector: np.concatenate([*map(np.ravel, values(vector))]), sizes)


def _parts(vector: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    ends = itertools.accumulate(map(math.prod, shapes), initial=0)
    spans = zip(itertools.pairwise(ends), shapes, strict=True)
    return [vector[start:end].reshape(shape) for (start, end), shape in spans]
