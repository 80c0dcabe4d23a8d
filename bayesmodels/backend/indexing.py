"""PyTensor's operations that read or change part of a tensor."""

from typing import Any

import numpy as np
from pytensor.tensor import subtensor

from bayesmodels.backend import elementary as el
from bayesmodels.backend.arrays import SHORT, Array, Operand, Unsupported, blank, copy, lift, write
from bayesmodels.backend.dispatch import known, lower


@lower.register(subtensor.Subtensor)
def _view(op: Any, node: Any, x: Operand, *index: Operand) -> Array:
    return lift(x)[_basic(op, index)]


@lower.register(subtensor.IncSubtensor)
def _change_view(op: Any, node: Any, x: Operand, values: Operand, *index: Operand) -> Array:
    result = copy(x)
    write(result[_basic(op, index)], "copy" if op.set_instead_of_inc else "add", values, phase=1)
    return result


@lower.register(subtensor.AdvancedSubtensor)
def _take(op: Any, node: Any, x: Operand, *index: Operand) -> Array:
    start, distances, valid = _locate(lift(x), _advanced(op, node, index))
    if start.buffer.literal is not None:  # it has no place in memory
        result = start
    else:
        write(result := blank(start.shape), "take", start, distances)
    return result if valid is None else el.provided(valid, result)


@lower.register(subtensor.AdvancedIncSubtensor)
def _put(op: Any, node: Any, x: Operand, values: Operand, *index: Operand) -> Array:
    if getattr(op, "ignore_duplicates", False) and not op.set_instead_of_inc:
        raise Unsupported("an increment that ignores repeated indices")
    result = copy(x)
    start, distances, valid = _locate(result, _advanced(op, node, index))
    values = values if valid is None else el.provided(valid, values)
    write(start, "put" if op.set_instead_of_inc else "add_at", values, distances, phase=1)
    return result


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


def _locate(x: Array, index: tuple[Any, ...]) -> tuple[Array, Operand, Array | None]:
    """Where the chosen elements are: a view in their shape, and each one's distance from it.

    The last result says which indices are in range, if that cannot be known beforehand.
    """
    unknown = [axis for axis, entry in enumerate(index) if isinstance(entry, Array)]
    if not unknown:
        along = np.indices(x.shape, sparse=True)
        places = sum(stride * steps for stride, steps in zip(x.strides, along, strict=True))
        distances = np.asarray(np.asarray(places)[index])
        return Array(x.buffer, (), (), x.offset).broadcast(distances.shape), distances, None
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
    return start.broadcast(shape), el.where(valid, chosen, 0) * stride, valid
