"""A graph compiled for one set of data."""

import ctypes
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.scalar import Add, Mul
from pytensor.tensor.random.op import RNGConsumerOp

from bayesmodels.backend import machine
from bayesmodels.backend.arrays import (
    LANES,
    Array,
    Operand,
    Shape,
    Unsupported,
    blank,
    both,
    reduce,
    reshape,
    truth,
    where,
    write,
)
from bayesmodels.backend.assembly import assemble
from bayesmodels.backend.schedule import schedule
from bayesmodels.backend.tensors import Provided, lower

_RUN = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


def evaluate(
    outputs: Sequence[Any], given: Mapping[Any, Operand], conditions: list[Array]
) -> list[Operand]:
    """The outputs, given an Array for each input, and NumPy data for any other variables.

    Whatever must hold at run time is added to ``conditions``. Given no Array, PyTensor does it all.
    """
    values, nodes = dict(given), list(toposort(outputs, blockers=given))
    last_use = {variable: node for node in nodes for variable in node.inputs}
    last_use |= dict.fromkeys(outputs)

    def value(variable: Any) -> Operand:
        if variable in values:
            return values[variable]
        if isinstance(variable, SharedVariable):
            return variable.get_value(borrow=True)
        if isinstance(variable, Constant):
            return variable.data
        raise ValueError(f"No value is given for {variable}.")

    for node in nodes:
        results = _evaluate_node(node, [value(variable) for variable in node.inputs], conditions)
        values.update(zip(node.outputs, results, strict=True))
        for variable in node.inputs:
            if last_use[variable] is node:  # or a large table would be in memory many times
                values.pop(variable, None)
    return [value(variable) for variable in outputs]


def _evaluate_node(node: Any, inputs: list[Operand], conditions: list[Array]) -> list[Operand]:
    op = node.op
    if isinstance(op, RNGConsumerOp):
        raise Unsupported(f"the random draw {op}")
    if isinstance(op, OpFromGraph):
        inner = dict(zip(op.inner_inputs, inputs, strict=True))
        return evaluate(op.inner_outputs, inner, conditions)
    if any(isinstance(value, Array) for value in inputs):
        results = lower(op, node, *inputs)
        if isinstance(results, Provided):
            conditions += results.conditions
            return [results.value]
        return results if isinstance(results, list) else [results]
    if len(inputs) > 2 and isinstance(getattr(op, "scalar_op", None), Add | Mul):
        # PyTensor 2 gives NumPy only pairs. It takes more entry by entry, and refuses over 31.
        first, *others = node.inputs
        pairwise = functools.reduce(op, others, first.astype(node.outputs[0].dtype))
        return evaluate([pairwise], dict(zip(node.inputs, inputs, strict=True)), conditions)
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        op.perform(node, inputs, cells)
    return [cell[0] for cell in cells]


def _unless_failed(values: list[Operand], conditions: list[Array]) -> list[Operand]:
    """Compiled code cannot raise. One NaN could be lost in a comparison, so all become NaN."""
    if not conditions:
        return values
    held = [reduce("multiply", truth(condition), None).arranged([]) for condition in conditions]
    valid = functools.reduce(both, held)
    return [where(valid, value, math.nan) for value in values]


@dataclass(frozen=True, eq=False)
class Program:
    """It reads its inputs from one part of a workspace, and leaves its outputs in another.

    Both are flattened and laid end to end. Threads can share a program, but not a workspace.
    """

    code: machine.Code
    """Its function ``run`` takes the addresses of the table, the constants and a workspace."""
    table: np.ndarray
    constants: np.ndarray
    workspace_size: int
    inputs: slice
    outputs: slice
    shapes: list[Shape]
    """Of the outputs."""

    @classmethod
    def of(
        cls, inputs: Mapping[Any, Shape], outputs: Sequence[Any], data: Mapping[Any, Any]
    ) -> "Program":
        """``data`` gives values that stay the same between calls. Shared variables keep theirs."""
        point, parts = _end_to_end(list(inputs.values()))
        given, conditions = {**data, **dict(zip(inputs, parts, strict=True))}, list[Array]()
        values = _unless_failed(evaluate(outputs, given, conditions), conditions)
        shapes = [np.shape(value) for value in values]
        result, parts = _end_to_end(shapes)
        for part, value in zip(parts, values, strict=True):
            write(part, "copy", value)
        plan = schedule(point.buffer, result.buffer)
        assembly, table = assemble(plan, machine.lanes())
        constants = _aligned(plan.constants_size)
        for buffer, start in plan.constants.items():
            constants[start : start + buffer.size] = buffer.data
        first, last = plan.scratch[point.buffer], plan.scratch[result.buffer]
        return cls(
            machine.machine_code(assembly),
            np.array(table, dtype=np.int64),
            constants,
            plan.scratch_size,
            slice(first, first + point.size),
            slice(last, last + result.size),
            shapes,
        )

    def workspace(self) -> np.ndarray:
        return _aligned(self.workspace_size)

    def on_vectors(self) -> Callable[[np.ndarray], np.ndarray]:
        """For many calls from one thread, with the inputs and the outputs laid end to end."""
        workspace, run = self.workspace(), _RUN(self.code.address("run"))
        addresses = [array.ctypes.data for array in (self.table, self.constants, workspace)]

        def call(vector: np.ndarray) -> np.ndarray:
            workspace[self.inputs] = vector
            run(*addresses)
            return workspace[self.outputs].copy()

        return call

    def __call__(self, *inputs: Any) -> list[np.ndarray]:
        vector = np.concatenate([np.ravel(value) for value in inputs])
        return split(self.on_vectors()(vector), self.shapes)


def split(flat: np.ndarray, shapes: Sequence[Shape]) -> list[np.ndarray]:
    """Arrays that lie end to end along the last axis."""
    parts = np.split(flat, np.cumsum([math.prod(shape) for shape in shapes])[:-1], axis=-1)
    return [part.reshape(flat.shape[:-1] + s) for part, s in zip(parts, shapes, strict=True)]


def _end_to_end(shapes: Sequence[Shape]) -> tuple[Array, list[Array]]:
    sizes = [math.prod(shape) for shape in shapes]
    whole, parts, start = blank((sum(sizes),), packed=True), [], 0
    for size, shape in zip(sizes, shapes, strict=True):
        parts.append(reshape(whole[(slice(start, start + size),)], shape))
        start += size
    return whole, parts


def _aligned(size: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    memory = np.zeros(size + LANES)
    start = -memory.ctypes.data // memory.itemsize % LANES
    return memory[start : start + size]
