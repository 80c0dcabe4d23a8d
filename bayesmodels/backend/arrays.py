"""Arrays that record how they are computed. Views are free, and equal work is recorded once."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeAlias
from weakref import WeakValueDictionary

import numpy as np

LANES = 8
"""Rows are padded to a multiple of this, so that a loop can work on whole vectors."""
SHORT = 16
"""Longer axes are sized at run time, so that one piece of code serves data of any length."""

Shape: TypeAlias = tuple[int, ...]
Operand: TypeAlias = Any
"""An Array; a Python number, which goes into the code; or NumPy data, which stay out of it."""
IDENTITIES = {"add": 0.0, "multiply": 1.0, "maximum": -math.inf, "minimum": math.inf}


class Unsupported(NotImplementedError):
    """The graph has something that cannot be lowered."""


class Step(NamedTuple):
    """One loop nest. The sources have its shape, and the strides place each result."""

    kind: str
    """``map`` and ``reduce`` work along unit strides. ``move`` goes anywhere, one by one, and
    ``rows`` does the same with whole rows of arrays that are laid out ``in_rows``."""
    operation: str
    sources: tuple["Array", ...]
    strides: Shape
    offset: int = 0
    phase: int = 0
    """A step follows those of its buffer that have a lower phase."""


@dataclass(eq=False)
class Buffer:
    size: int
    short: bool
    """Whether every axis is."""
    steps: list[Step] = field(default_factory=list)
    data: np.ndarray | None = None
    literal: float | None = None
    origin: object = None
    """Whatever must stay alive for as long as its id finds this buffer."""


@dataclass(frozen=True, eq=False, slots=True)
class Array:
    buffer: Buffer
    shape: Shape
    strides: Shape
    offset: int = 0

    __array_ufunc__ = None  # so that NumPy's operators defer to these

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def key(self) -> Hashable:
        return id(self.buffer), self.shape, self.strides, self.offset

    def arranged(self, order: Iterable[int | None]) -> "Array":
        """With these axes, and a new one for each None. The rest are read at their start."""
        axes = [(1, 0) if k is None else (self.shape[k], self.strides[k]) for k in order]
        shape, strides = zip(*axes, strict=True) if axes else ((), ())
        return Array(self.buffer, shape, strides, self.offset)

    def broadcast(self, shape: Shape) -> "Array":
        if shape == self.shape:
            return self
        if np.broadcast_shapes(self.shape, shape) != shape:
            raise ValueError(f"The shape {self.shape} does not broadcast to {shape}.")
        own = (0 if n == 1 else s for n, s in zip(self.shape, self.strides, strict=True))
        return Array(self.buffer, shape, (0,) * (len(shape) - self.ndim) + (*own,), self.offset)

    def __getitem__(self, index: tuple[int | slice, ...]) -> "Array":
        shape, strides, offset = [], [], self.offset
        whole = (slice(None),) * (self.ndim - len(index))
        for entry, length, stride in zip(index + whole, self.shape, self.strides, strict=True):
            chosen = range(length)[entry]
            if isinstance(chosen, range):
                shape.append(len(chosen))
                strides.append(stride * chosen.step)
            offset += stride * (chosen.start if isinstance(chosen, range) else chosen)
        return Array(self.buffer, tuple(shape), tuple(strides), offset)

    def __add__(self, other: Operand) -> "Array":
        return _with_identity("add", 0, self, other)

    def __mul__(self, other: Operand) -> "Array":
        return _with_identity("multiply", 1, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Operand) -> "Array":
        return apply("subtract", self, other)

    def __rsub__(self, other: Operand) -> "Array":
        return apply("subtract", other, self)

    def __truediv__(self, other: Operand) -> "Array":
        return apply("divide", self, other)

    def __rtruediv__(self, other: Operand) -> "Array":
        return apply("divide", other, self)

    def __neg__(self) -> "Array":
        return apply("negative", self)

    def __abs__(self) -> "Array":
        return apply("abs", self)

    def __lt__(self, other: Operand) -> "Array":
        return apply("less", self, other)

    def __gt__(self, other: Operand) -> "Array":
        return apply("less", other, self)

    def __le__(self, other: Operand) -> "Array":
        return apply("less_equal", self, other)

    def __ge__(self, other: Operand) -> "Array":
        return apply("less_equal", other, self)


_recorded: WeakValueDictionary[Hashable, Buffer] = WeakValueDictionary()


def _once(key: Hashable, make: Callable[[], Buffer]) -> Buffer:
    buffer = _recorded.get(key)
    if buffer is None:
        buffer = _recorded[key] = make()
    return buffer


def _loop_axes(shape: Shape, axes: Iterable[int]) -> list[int]:
    """The longest goes innermost, in loops and in memory alike."""
    return sorted((k for k in axes if shape[k] != 1), key=shape.__getitem__)


def _layout(shape: Shape, axes: Sequence[int], pad: bool = True) -> tuple[Shape, int]:
    """The strides and size of an array that varies along some axes, the outermost first."""
    strides, size = [0] * len(shape), 1
    for k in reversed(axes):
        strides[k] = size
        size *= shape[k] + (-shape[k] % LANES if pad and k == axes[-1] else 0)
    return tuple(strides), size


def _is_short(lengths: Iterable[int]) -> bool:
    return max(lengths, default=0) <= SHORT


def blank(shape: Shape, packed: bool = False) -> Array:
    """An array to ``write`` to. A packed one is in C's order, without padding."""
    axes = range(len(shape)) if packed else _loop_axes(shape, range(len(shape)))
    strides, size = _layout(shape, axes, pad=not packed)
    return Array(Buffer(size, _is_short(shape)), shape, strides)


def lift(value: Operand) -> Array:
    if isinstance(value, Array):
        return value
    if type(value) in (bool, int, float):
        number = float(value)
        return Array(_once(number.hex(), lambda: Buffer(0, True, literal=number)), (), ())
    data = np.asarray(value)
    if data.dtype.kind not in "biuf":
        raise Unsupported(f"values of type {data.dtype}")
    stored = blank(data.shape)

    def fill() -> Buffer:
        flat = np.zeros(stored.buffer.size)
        steps = [flat.itemsize * stride for stride in stored.strides]
        np.lib.stride_tricks.as_strided(flat, data.shape, steps)[...] = data
        return Buffer(len(flat), stored.buffer.short, data=flat, origin=value)

    return Array(_once(id(value), fill), stored.shape, stored.strides)


def write(
    target: Array, operation: str, *sources: Operand, phase: int = 0, kind: str = "move"
) -> None:
    """Record a move into a view of a ``blank`` array. ``instructions.MOVES`` lists them."""
    if target.size:
        axes = [k for k, length in enumerate(target.shape) if length != 1]
        read = tuple(lift(source).broadcast(target.shape).arranged(axes) for source in sources)
        strides = target.arranged(axes).strides
        target.buffer.steps.append(Step(kind, operation, read, strides, target.offset, phase))


def copy(x: Operand, packed: bool = False) -> Array:
    result = blank(np.shape(x), packed)
    write(result, "copy", x)
    return result


def blank_rows(shape: Shape) -> Array:
    """An array to ``write`` to, with its last axis innermost however short that is."""
    strides, size = _layout(shape, range(len(shape)))
    return Array(Buffer(size, _is_short(shape)), shape, strides)


def in_rows(x: Operand) -> Array:
    """A copy in that layout. Any other axis along which it only repeats takes no room."""
    x = lift(x)
    once = x[tuple(slice(None if stride else 1) for stride in x.strides[:-1])]
    result = blank_rows(once.shape)
    write(result, "copy", once, kind="move" if once.strides[-1] else "rows")
    return result.broadcast(x.shape)


def _in_loop(x: Array, axes: Sequence[int]) -> Array:
    """As a vector loop reads it: along its innermost axis, either adjacent or all the same."""
    x = x.arranged(axes)
    if not axes or x.strides[-1] in (0, 1):
        return x
    varying = [k for k, stride in enumerate(x.strides) if stride]
    compact = x.arranged(varying)
    buffer = _once(("copy", compact.key), lambda: copy(compact).buffer)
    return Array(buffer, x.shape, _layout(x.shape, varying)[0])


def _record(
    kind: str, operation: str, sources: list[Array], axes: list[int], kept: list[int]
) -> Array:
    shape = sources[0].shape
    strides, size = _layout(shape, kept)
    read = tuple([_in_loop(source, axes) for source in sources])
    step = Step(kind, operation, read, tuple([strides[k] for k in axes]))
    key = (operation, step.strides, *[source.key for source in read])
    buffer = _once(key, lambda: Buffer(size, _is_short(shape[k] for k in kept), [step]))
    return Array(buffer, shape, strides)


def _together(operands: Iterable[Operand]) -> list[Array]:
    arrays = [lift(operand) for operand in operands]
    shapes = {array.shape for array in arrays} - {()}
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    return [array.broadcast(shape) for array in arrays]


def apply(operation: str, *operands: Operand) -> Array:
    """An operation of ``instructions``, computed along only those axes on which it can vary."""
    arrays = _together(operands)
    shape = arrays[0].shape
    if 0 in shape:
        return lift(0).broadcast(shape)
    axes = _loop_axes(shape, (k for k in range(len(shape)) if any(a.strides[k] for a in arrays)))
    return _record("map", operation, arrays, axes, axes)


def _with_identity(operation: str, identity: float, *operands: Operand) -> Array:
    left, right = _together(operands)
    if left.buffer.literal == identity:
        return right
    return left if right.buffer.literal == identity else apply(operation, left, right)


def reduce(operation: str, x: Array, over: int | Iterable[int] | None) -> Array:
    """By one of ``IDENTITIES``. The axes that it runs over stay, with length one."""
    every = range(x.ndim)
    over = every if over is None else [every[k] for k in np.array(over, int, ndmin=1)]
    shape = tuple(1 if k in over else length for k, length in enumerate(x.shape))
    if not x.size:
        return lift(IDENTITIES[operation]).broadcast(shape)
    if shape == x.shape:
        return x
    axes = _loop_axes(x.shape, every)
    result = _record("reduce", operation, [x], axes, [k for k in axes if k not in over])
    return Array(result.buffer, shape, result.strides)


def reshape(x: Array, shape: Shape) -> Array:
    """A view if it only splits axes, and otherwise a packed copy."""
    if math.prod(shape) != x.size:
        raise ValueError(f"An array of shape {x.shape} cannot take the shape {shape}.")
    if not x.size:
        return lift(0).broadcast(shape)
    axes = iter((n, s) for n, s in zip(x.shape, x.strides, strict=True) if n != 1)
    strides, left, stride = [], 1, 0
    for length in shape:
        if length != 1 and left == 1:
            left, stride = next(axes)
        if left % length:
            return Array(copy(x, packed=True).buffer, shape, blank(shape, packed=True).strides)
        left //= length
        strides.append(left * stride)
    return Array(x.buffer, shape, tuple(strides), x.offset)


where = partial(apply, "where")
equal = partial(apply, "equal")
both = partial(apply, "and")
maximum = partial(apply, "maximum")
minimum = partial(apply, "minimum")
floor = partial(apply, "floor")
sqrt = partial(apply, "sqrt")
exp = partial(apply, "exp")
log = partial(apply, "log")


def truth(x: Operand) -> Array:
    return apply("not_equal", x, 0)


def log1p(x: Array) -> Array:
    """The logarithm of the rounded sum, corrected for the rounding."""
    rounded = 1 + x
    correction = (x - (rounded - 1)) / rounded
    return log(rounded) + where(abs(correction) < 1, correction, 0)


def expm1(x: Array) -> Array:
    """Kahan's way: the rounding of exp(x) cancels between the difference and its logarithm."""
    rounded = exp(x)
    near_zero = where(equal(rounded, 1), x, (rounded - 1) * (x / log(rounded)))
    return where(abs(x) < 1, near_zero, rounded - 1)
