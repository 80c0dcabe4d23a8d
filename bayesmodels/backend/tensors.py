"""PyTensor's operations on tensors: whole, or on the parts that an index picks."""

import math
from collections.abc import Sequence
from functools import singledispatch
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import pytensor.scalar as ps
from pytensor.compile.ops import DeepCopyOp, TypeCastingOp
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic, special, subtensor
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from bayesmodels.backend import arrays as el
from bayesmodels.backend.arrays import (
    IDENTITIES,
    SHORT,
    Array,
    Operand,
    Unsupported,
    blank,
    blank_rows,
    copy,
    in_rows,
    lift,
    reduce,
    reshape,
    write,
)
from bayesmodels.backend.scalars import scalar

_REDUCTIONS = {ps.Add: "add", ps.Mul: "multiply", ps.Maximum: "maximum", ps.Minimum: "minimum"}
_LONGEST_CUMULATION = 500


class Provided(NamedTuple):
    """An output, and what must be true at run time, or PyTensor would raise an error."""

    value: Operand
    conditions: list[Array]


@singledispatch
def lower(op: Any, node: Any, *inputs: Operand) -> Any:
    """The node's output, or a list if it has several. At least one input is an Array."""
    raise Unsupported(str(op))


def known(value: Operand) -> Any:
    """A shape, an axis or a slice's end, as plain numbers."""
    if isinstance(value, Array):
        raise Unsupported("a shape or slice that depends on the inputs")
    return np.asarray(value).tolist()


def _check_broadcast(variable: Any, value: Operand, shape: Sequence[int], core: int = 0) -> None:
    """A gradient is summed only over the axes that were declared to have length one."""
    axes = list(zip(variable.type.broadcastable, value.shape, strict=True))[: value.ndim - core]
    for (declared, length), wanted in zip(reversed(axes), reversed(shape), strict=False):
        if length == 1 and wanted != 1 and not declared:
            raise ValueError(f"The shape {value.shape} may not broadcast to {shape} at run time.")


@lower.register(Elemwise)
def _elemwise(op: Any, node: Any, *inputs: Operand) -> Array:
    shape = np.broadcast_shapes(*(value.shape for value in inputs))
    for variable, value in zip(node.inputs, inputs, strict=True):
        _check_broadcast(variable, value, shape)
    operands = [
        lift(value.item() if isinstance(variable, Constant) and value.size == 1 else value)
        for variable, value in zip(node.inputs, inputs, strict=True)
    ]
    given = [variable.dtype for variable in node.inputs]
    result = scalar(op.scalar_op, operands, given, node.outputs[0].dtype)
    return result.broadcast(shape)


@lower.register(CAReduce)
def _reduction(op: Any, node: Any, x: Array) -> Array:
    kind, axes = type(op.scalar_op), range(x.ndim) if op.axis is None else op.axis
    if kind is ps.Add and tuple(axes) == (0,) and (summed := _sum_of_rows(x)):
        return summed
    if kind in _REDUCTIONS:
        result = reduce(_REDUCTIONS[kind], x, axes)
    elif kind is ps.AND and node.outputs[0].dtype == "bool":
        result = reduce("multiply", el.truth(x), axes)
    elif kind is ps.OR and node.outputs[0].dtype == "bool":
        result = el.truth(reduce("add", el.truth(x), axes))
    else:
        raise Unsupported(str(op))
    return result.arranged(k for k in range(x.ndim) if k not in axes)


@lower.register(CumOp)
def _cumulation(op: Any, node: Any, x: Array) -> Array:
    """A reduction over a triangle, which suits the short vectors of ordered parameters."""
    x, axis = (reshape(x, (x.size,)), 0) if op.axis is None else (x, range(x.ndim)[op.axis])
    operation, length = {"add": "add", "mul": "multiply"}[op.mode], x.shape[axis]
    if length > _LONGEST_CUMULATION:
        raise Unsupported(f"{op} over {length} values")
    terms = x.arranged([*(None if k == axis else k for k in range(x.ndim)), axis])
    included = np.tri(length).reshape(length, *[1] * (x.ndim - axis - 1), length)
    result = reduce(operation, el.where(included, terms, IDENTITIES[operation]), -1)
    return result.arranged(range(x.ndim))


@lower.register(Dot)
def _matrix_product(op: Any, node: Any, left: Operand, right: Operand) -> Array:
    left, right = lift(left), lift(right)
    if left.shape[-1] != right.shape[-2]:
        raise ValueError(f"The shapes {left.shape} and {right.shape} have no matrix product.")
    rows = left.arranged([*range(left.ndim), None])
    columns = right.arranged([*range(right.ndim - 2), None, -2, -1])
    return reduce("add", rows * columns, -2).arranged([*range(left.ndim - 1), -1])


@lower.register(Blockwise)
def _batched(op: Any, node: Any, *inputs: Operand) -> Array:
    if not isinstance(op.core_op, Dot):
        raise Unsupported(str(op.core_op))
    result = _matrix_product(op.core_op, node, *inputs)
    for variable, value in zip(node.inputs, inputs, strict=True):
        _check_broadcast(variable, value, result.shape[:-2], core=2)
    return result


@lower.register(special.Softmax)
def _softmax(op: Any, node: Any, x: Array) -> Array:
    weights = el.exp(x - reduce("maximum", x, op.axis))
    return weights / reduce("add", weights, op.axis)


@lower.register(special.LogSoftmax)
def _log_softmax(op: Any, node: Any, x: Array) -> Array:
    highest = reduce("maximum", x, op.axis)
    shifted = x - el.where(abs(highest) < math.inf, highest, 0)
    return shifted - el.log(reduce("add", el.exp(shifted), op.axis))


if hasattr(special, "SoftmaxGrad"):  # PyTensor 2

    @lower.register(special.SoftmaxGrad)
    def _softmax_gradient(op: Any, node: Any, gradient: Operand, shares: Operand) -> Array:
        weighted = lift(gradient) * shares
        return weighted - reduce("add", weighted, op.axis) * shares


@lower.register(DimShuffle)
def _dimshuffle(op: Any, node: Any, x: Array) -> Array:
    return x.arranged(None if axis == "x" else axis for axis in op.new_order)


@lower.register(Reshape)
def _reshape(op: Any, node: Any, x: Operand, shape: Operand) -> Array:
    shape = known(shape)
    given = math.prod(length for length in shape if length != -1)
    return reshape(x, tuple(x.size // given if length == -1 else length for length in shape))


@lower.register(basic.Alloc)
def _alloc(op: Any, node: Any, x: Operand, *shape: Operand) -> Array:
    lengths = tuple(map(known, shape))
    _check_broadcast(node.inputs[0], x, lengths)
    return lift(x).broadcast(lengths)


@lower.register(basic.ExtractDiag)
def _diagonal(op: Any, node: Any, x: Array) -> Array:
    x = x.arranged([op.axis1, op.axis2, *sorted(set(range(x.ndim)) - {op.axis1, op.axis2})])
    x = x[slice(max(-op.offset, 0), None), slice(max(op.offset, 0), None)]
    shape, strides = (*x.shape[2:], min(x.shape[:2])), (*x.strides[2:], sum(x.strides[:2]))
    return Array(x.buffer, shape, strides, x.offset)


@lower.register(Shape)
def _shape(op: Any, node: Any, x: Array) -> np.ndarray:
    return np.array(x.shape, dtype=np.int64)


@lower.register(Shape_i)
def _length(op: Any, node: Any, x: Array) -> np.ndarray:
    return np.array(x.shape[op.i], dtype=np.int64)


@lower.register(SpecifyShape)
def _specified(op: Any, node: Any, x: Operand, *shape: Operand) -> Operand:
    stated = tuple(map(known, shape))
    if any(wanted not in (None, length) for wanted, length in zip(stated, x.shape, strict=True)):
        raise ValueError(f"The shape is {x.shape}, not {stated}.")
    return x


@lower.register(DeepCopyOp)
@lower.register(TypeCastingOp)
@lower.register(basic.ScalarFromTensor)
@lower.register(basic.TensorFromScalar)
def _unchanged(op: Any, node: Any, x: Array) -> Array:
    return x


@lower.register(CheckAndRaise)
def _checked(op: Any, node: Any, x: Operand, *conditions: Operand) -> Provided:
    if not all(isinstance(condition, Array) or condition for condition in conditions):
        raise op.exc_type(op.msg)
    return Provided(x, [condition for condition in conditions if isinstance(condition, Array)])


@lower.register(basic.MakeVector)
def _vector(op: Any, node: Any, *entries: Operand) -> Array:
    return _concatenate([lift(entry).arranged([None]) for entry in entries], 0)


@lower.register(basic.Join)
def _join(op: Any, node: Any, *inputs: Operand) -> Array:
    if hasattr(op, "axis"):  # in PyTensor 2 it is an input
        return _concatenate(inputs, op.axis)
    return _concatenate(inputs[1:], known(inputs[0]))


@lower.register(basic.Split)
def _split(op: Any, node: Any, x: Operand, *inputs: Operand) -> list[Array]:
    axis = op.axis if hasattr(op, "axis") else known(inputs[0])
    return _pieces(lift(x), known(inputs[-1]), axis)


def _pieces(x: Array, lengths: Sequence[int], axis: int) -> list[Array]:
    if sum(lengths) != x.shape[axis] or min(lengths) < 0:
        raise ValueError(f"An axis of {x.shape[axis]} cannot be split into {lengths}.")
    before = (slice(None),) * (axis % x.ndim)
    return [x[(*before, slice(*ends))] for ends in pairwise(accumulate(lengths, initial=0))]


def _concatenate(parts: Sequence[Operand], axis: int) -> Array:
    shape, lengths = list(parts[0].shape), [part.shape[axis] for part in parts]
    shape[axis] = sum(lengths)
    result = blank(tuple(shape))
    for piece, part in zip(_pieces(result, lengths, axis), parts, strict=True):
        write(piece, "copy", part)
    return result


@lower.register(subtensor.Subtensor)
def _view(op: Any, node: Any, x: Operand, *index: Operand) -> Array:
    return lift(x)[_basic(op, index)]


@lower.register(subtensor.IncSubtensor)
def _change_view(op: Any, node: Any, x: Operand, values: Operand, *index: Operand) -> Array:
    result = copy(x)
    write(result[_basic(op, index)], "copy" if op.set_instead_of_inc else "add", values, phase=1)
    return result


@lower.register(subtensor.AdvancedSubtensor)
def _take(op: Any, node: Any, x: Operand, *index: Operand) -> Provided:
    index = _advanced(op, node, index)
    if _picks_rows(x, index):
        start, distances = _locate_rows(in_rows(x), index[0])
        write(result := blank_rows(start.shape), "take", start, distances, kind="rows")
        return Provided(result, [])
    start, distances, valid = _locate(lift(x), index)
    if start.buffer.literal is not None:  # it has no place in memory
        result = start
    else:
        write(result := blank(start.shape), "take", start, distances)
    return Provided(result, valid)


@lower.register(subtensor.AdvancedIncSubtensor)
def _put(op: Any, node: Any, x: Operand, values: Operand, *index: Operand) -> Provided:
    if getattr(op, "ignore_duplicates", False) and not op.set_instead_of_inc:
        raise Unsupported("an increment that ignores repeated indices")
    index = _advanced(op, node, index)
    if _picks_rows(x, index) and not op.set_instead_of_inc:
        write(result := blank_rows(x.shape), "copy", in_rows(x), kind="rows")
        start, distances = _locate_rows(result, index[0])
        _check_broadcast(node.inputs[1], values, start.shape)
        added = in_rows(lift(values).broadcast(start.shape))
        write(start, "add_at", added, distances, phase=1, kind="rows")
        return Provided(result, [])
    result = copy(x)
    start, distances, valid = _locate(result, index)
    _check_broadcast(node.inputs[1], values, start.shape)
    write(start, "put" if op.set_instead_of_inc else "add_at", values, distances, phase=1)
    return Provided(result, valid)


if hasattr(subtensor, "AdvancedSubtensor1"):  # PyTensor 2
    lower.register(subtensor.AdvancedSubtensor1, _take)
    lower.register(subtensor.AdvancedIncSubtensor1, _put)


def _basic(op: Any, index: tuple[Operand, ...]) -> tuple[Any, ...]:
    return subtensor.indices_from_subtensor([known(entry) for entry in index], op.idx_list)


def _advanced(op: Any, node: Any, index: tuple[Operand, ...]) -> tuple[Any, ...]:
    for variable, entry in zip(node.inputs[-len(index) :], index, strict=True):
        if isinstance(entry, Array) and variable.dtype == "bool":
            raise Unsupported("a mask that depends on the inputs")
    if hasattr(op, "idx_list"):  # in PyTensor 2 the slices are inputs
        return subtensor.indices_from_subtensor(index, op.idx_list)
    return index


def _picks_rows(x: Operand, index: tuple[Any, ...]) -> bool:
    """Whether a table's short rows are looked up several at a time. Each then moves as a vector."""
    if x.ndim != 2 or len(index) != 1 or not isinstance(index[0], np.ndarray):
        return False
    return 1 < x.shape[1] <= SHORT and index[0].ndim == 2 and index[0].dtype != bool


def _locate_rows(table: Array, chosen: np.ndarray) -> tuple[Array, np.ndarray]:
    """As ``_locate``, with one distance for each row."""
    distances = table.strides[0] * np.arange(table.shape[0])[chosen]
    return table[(0,)].broadcast((*chosen.shape, table.shape[1])), distances[..., None]


def _sum_of_rows(x: Array) -> Array | None:
    """Along the first axis. If it holds rows that were looked up, they need never be stored."""
    if len(x.buffer.steps) != 1 or x.ndim != 3:
        return None
    (step,) = x.buffer.steps
    whole = (x.shape, x.strides, x.offset) == (step.sources[0].shape, step.strides, 0)
    if (step.kind, step.operation) != ("rows", "take") or not whole:
        return None
    write(total := blank_rows(x.shape[1:]), "copy", 0, kind="rows")
    write(total.broadcast(x.shape), "add_from", *step.sources, phase=1, kind="rows")
    return total


def _locate(x: Array, index: tuple[Any, ...]) -> tuple[Array, Operand, list[Array]]:
    """Where the chosen elements are: a view in their shape, and each one's distance from it.

    The last result says which indices are in range, if that cannot be known beforehand.
    """
    unknown = [axis for axis, entry in enumerate(index) if isinstance(entry, Array)]
    if not unknown:
        along = np.indices(x.shape, sparse=True)
        places = sum(stride * steps for stride, steps in zip(x.strides, along, strict=True))
        distances = np.asarray(np.asarray(places)[index])
        return Array(x.buffer, (), (), x.offset).broadcast(distances.shape), distances, []
    axis, chosen = unknown[0], index[unknown[0]]
    single = axis == 1 and isinstance(index[0], np.ndarray) and index[0].size == 1
    if single and index[0].ndim <= chosen.ndim:
        return _locate(x[(int(index[0].item()),)], index[1:])  # as in a Categorical's density
    if not all(isinstance(entry, slice) or entry is chosen for entry in index) or unknown[1:]:
        raise Unsupported("an index that depends on the inputs, beside another")
    x = x[(*index[:axis], slice(None), *index[axis + 1 :])]
    if not x.shape[axis]:
        raise Unsupported("an index into an empty axis")
    length, stride = (
        n if abs(n) <= SHORT else np.array(n) for n in (x.shape[axis], x.strides[axis])
    )
    chosen = chosen.arranged([*range(chosen.ndim), *[None] * (x.ndim - axis - 1)])
    chosen = el.where(chosen < 0, chosen + length, chosen)
    valid = el.both(chosen >= 0, chosen < length)
    start = x.arranged([*range(axis), *[None] * index[axis].ndim, *range(axis + 1, x.ndim)])
    shape = (*x.shape[:axis], *index[axis].shape, *x.shape[axis + 1 :])
    return start.broadcast(shape), el.where(valid, chosen, 0) * stride, [valid]
