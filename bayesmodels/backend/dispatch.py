"""The function that each of PyTensor's tensor operations registers with."""

from functools import singledispatch
from typing import Any

import numpy as np

from bayesmodels.backend.arrays import Array, Operand, Unsupported


@singledispatch
def lower(op: Any, node: Any, *inputs: Operand) -> Any:
    """The node's output, or a list if it has several. At least one input is an Array."""
    raise Unsupported(str(op))


def known(value: Operand) -> Any:
    """A shape, an axis or a slice's end, as plain numbers."""
    if isinstance(value, Array):
        raise Unsupported("a shape or slice that depends on the inputs")
    return np.asarray(value).tolist()
