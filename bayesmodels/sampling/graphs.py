"""A target's log density, its gradient and its reported variables, ready to be compiled."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.graph import FunctionGraph, rewrite_graph
from pytensor.tensor.rewriting.shape import ShapeFeature

from bayesmodels.blueprints import exclusively, notice, pt, pytensor
from bayesmodels.draws import Draws, Point, Tensor, Tensors
from bayesmodels.sampling import nuts
from bayesmodels.targets import Target, split, traced
from heterofit.numerics.arrays import Array


@dataclass(frozen=True)
class Graphs:
    """Functions of the unconstrained variables. They serve data of any shape."""

    transforms: dict[str, str]
    inputs: list[Tensor]
    data: Tensors
    gradient_and_logp: list[Tensor]
    """The gradient leaves out any discrete variable."""
    reported: Tensors


@nuts.once_for_each_structure
def graphs_of(target: Target) -> Graphs:
    model = target.model()
    inputs, transforms = model.value_vars, target.transforms(model)
    checks = "check_parameter_to_ninf_switch" if model.check_bounds else "remove_check_parameter"
    (logp,) = _rewritten([model.logp()], f"local_{checks}")
    gradient = pt.grad(logp, model.continuous_value_vars, disconnected_inputs="ignore")
    variables = traced(model)
    outputs = [*gradient, logp, *model.replace_rvs_by_values(variables)]
    # Again, or NaN in a switch's other branch can reach the gradient.
    outputs = _rewritten(outputs, f"local_{checks}")
    reported = dict(zip(transforms, inputs, strict=True))
    reported |= dict(zip((v.name for v in variables), outputs[len(gradient) + 1 :], strict=True))
    data = {name: model[name] for name in target.data if name in model.named_vars}
    for variable in data.values():  # the first table must not stay in memory with the structure
        variable.set_value(np.zeros((0,) * variable.ndim, variable.dtype))
    return Graphs(transforms, inputs, data, outputs[: len(gradient) + 1], reported)


def _rewritten(outputs: list[Tensor], *also: str) -> list[Tensor]:
    """A copy in PyTensor's stable forms. Its rewrites for speed take longer than they save."""
    graph = FunctionGraph(outputs=outputs, clone=True, copy_inputs=False, copy_orphans=False)
    graph.attach_feature(ShapeFeature())  # without it, some rewrites go round for ever
    # One moves divisions into the widest loops, and the other forgets what is not differentiated.
    unwanted = ["local_greedy_distributor", "local_view_op"]
    rewrite_graph(graph, include=["canonicalize", "stabilize", *also], exclude=unwanted)
    return list(graph.outputs)


class Functions:
    """A target for calls from Python, in one thread. A point is its parts laid end to end."""

    def __init__(self, target: Target, like: Point, gradient: bool = True) -> None:
        graphs = graphs_of(target)
        data = {v: np.asarray(target.data[name], v.dtype) for name, v in graphs.data.items()}
        inputs = dict(zip(graphs.inputs, like.values(), strict=True))
        outputs = graphs.gradient_and_logp if gradient else graphs.gradient_and_logp[-1:]
        with exclusively():
            self.density, _ = _function(inputs, outputs, data)
            """Any gradient, and then the log density."""
            self._reported, self._shapes = _function(inputs, [*graphs.reported.values()], data)
        self._names = list(graphs.reported)

    def reported(self, points: Array) -> Draws:
        """At a point, or at each along the last axis."""
        values = np.array([self._reported(x) for x in points.reshape(-1, points.shape[-1])])
        parts = split(values.reshape(*points.shape[:-1], -1), self._shapes)
        return dict(zip(self._names, parts, strict=True))


def _function(
    inputs: dict[Tensor, Array], outputs: list[Tensor], data: dict[Tensor, Any]
) -> tuple[Callable[[Array], Array], list[tuple[int, ...]]]:
    """With the shapes of its outputs."""
    try:
        from bayesmodels.backend.checking import checked

        program = checked(inputs, outputs, data)
        return program.on_vectors(), program.shapes
    except Exception as error:
        notice(error)
    known = {variable: variable.type.make_constant(value) for variable, value in data.items()}
    slow = pytensor.function(list(inputs), outputs, "NUMBA", givens=known, on_unused_input="ignore")

    def values(vector: Array) -> list[Array]:
        parts = zip(inputs, split(vector, [*map(np.shape, inputs.values())]), strict=True)
        return slow(*(part.astype(variable.dtype) for variable, part in parts))

    shapes = [
        np.shape(value) for value in values(np.concatenate([*map(np.ravel, inputs.values())]))
    ]
    return lambda vector: np.concatenate([*map(np.ravel, values(vector))]), shapes
