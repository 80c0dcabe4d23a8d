"""Programs that have been held to PyTensor's own evaluation of their graph.

A new release may change what an operation means, and LLVM may go wrong on a processor that we have
never seen. Neither need raise an error.
"""

from collections.abc import Mapping, Sequence
from typing import Any
from weakref import WeakSet

import numpy as np

from bayesmodels.backend.machine import Code
from bayesmodels.backend.program import Program, evaluate

_RELATIVE, _ABSOLUTE = 1e-6, 1e-9
"""The first is of an output's largest entry, since the others may be what is left of a sum."""
_MOVE = 0.01
_passed: WeakSet[Code] = WeakSet()


class MismatchError(ArithmeticError):
    """The machine code does not compute what PyTensor does."""


def checked(point: Mapping[Any, Any], outputs: Sequence[Any], data: Mapping[Any, Any]) -> Program:
    """A program for inputs like this point. Each piece of machine code is tried once, near it."""
    point = {variable: np.asarray(value, variable.dtype) for variable, value in point.items()}
    program = Program.of({variable: x.shape for variable, x in point.items()}, outputs, data)
    for there in (_moved(point), point):
        if program.code in _passed:
            break
        ours = program(*there.values())
        try:
            theirs = evaluate(outputs, {**data, **there}, [])
        except Exception:
            if not all(np.isnan(value).all() for value in ours):
                raise
            continue  # a check or an index has failed in both
        for pair in zip(ours, theirs, strict=True):
            _compare(*pair)
        if all(np.isfinite(value).all() for value in ours):
            _passed.add(program.code)
    return program


def _moved(point: Mapping[Any, np.ndarray]) -> dict[Any, np.ndarray]:
    """Off zeros, ties and maxima, at which a wrong factor would not show."""
    rng, moved = np.random.default_rng(0), dict(point)
    for variable, x in point.items():
        if x.dtype.kind == "f":
            step = rng.uniform(0, _MOVE, x.shape) * np.where(x == 0, 1, x)
            moved[variable] = np.asarray(x + step, x.dtype)
    return moved


def _compare(ours: np.ndarray, theirs: Any) -> None:
    theirs = np.asarray(theirs, float)
    if ours.shape != theirs.shape:
        raise MismatchError(f"it gives the shape {ours.shape}, and PyTensor {theirs.shape}")
    either = np.isfinite(ours) | np.isfinite(theirs)
    ours, theirs = ours[either], theirs[either]
    largest = np.abs(theirs[np.isfinite(theirs)]).max(initial=0)
    wrong = ~(np.abs(ours - theirs) <= _RELATIVE * largest + _ABSOLUTE)
    if wrong.any():
        raise MismatchError(f"it gives {ours[wrong][0]:.8g}, and PyTensor {theirs[wrong][0]:.8g}")
