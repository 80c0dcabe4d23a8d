"""A target's log density, its gradient and its reported variables, ready to be compiled."""

from dataclasses import dataclass

import numpy as np
from pytensor.graph import FunctionGraph, rewrite_graph
from pytensor.tensor.rewriting.shape import ShapeFeature

from bayesmodels.blueprints import pt
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.sampling import nuts
from bayesmodels.targets import Target, traced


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
    unwanted = ["local_greedy_distributor"]  # it moves divisions into the widest loops
    rewrite_graph(graph, include=["canonicalize", "stabilize", *also], exclude=unwanted)
    return list(graph.outputs)
