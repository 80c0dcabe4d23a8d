"""Walk a graph, computing what is known and recording the rest."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.random.op import RNGConsumerOp

from bayesmodels.backend import indexing, tensors  # noqa: F401 - they register the operations
from bayesmodels.backend.arrays import Array, Operand, Unsupported
from bayesmodels.backend.dispatch import lower


def evaluate(outputs: Sequence[Any], given: Mapping[Any, Operand]) -> list[Operand]:
    """The outputs, given an Array for each input, and NumPy data for any other variables."""
    values = dict(given)

    def value(variable: Any) -> Operand:
        if variable in values:
            return values[variable]
        if isinstance(variable, SharedVariable):
            return variable.get_value(borrow=True)
        if isinstance(variable, Constant):
            return variable.data
        raise ValueError(f"No value is given for {variable}.")

    for node in toposort(outputs, blockers=given):
        results = _evaluate_node(node, [value(variable) for variable in node.inputs])
        values.update(zip(node.outputs, results, strict=True))
    return [value(variable) for variable in outputs]


def _evaluate_node(node: Any, inputs: list[Operand]) -> list[Operand]:
    op = node.op
    if isinstance(op, RNGConsumerOp):
        raise Unsupported(f"the random draw {op}")
    if isinstance(op, OpFromGraph):
        return evaluate(op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)))
    if any(isinstance(value, Array) for value in inputs):
        results = lower(op, node, *inputs)
        return results if isinstance(results, list) else [results]
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        op.perform(node, inputs, cells)
    return [cell[0] for cell in cells]
