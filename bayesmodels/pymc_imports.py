"""PyMC and PyTensor, loaded and set up without a C++ compiler."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version

import numpy as np

from bayesmodels.draws import Tensor
from bayesmodels.importing import import_arviz, import_pytensor
from heterofit.numerics.arrays import Array

# Without a C++ compiler PyTensor warns on import, but nothing here uses one.
logging.getLogger("pytensor.configdefaults").setLevel(logging.ERROR)
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", module="arviz")
    if version("pymc").startswith("5."):  # which would import it anyway
        import_arviz()
    import_pytensor()
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

__all__ = ["evaluated", "exclusively", "pm", "pt", "pytensor"]

_lock = threading.RLock()


@contextmanager
def exclusively() -> Iterator[None]:
    """Hold PyTensor's global settings, with C off: helper functions run once, so it never pays."""
    with _lock, pytensor.config.change_flags(cxx="", mode="FAST_COMPILE", floatX="float64"):
        yield


def evaluated(
    inputs: list[Tensor],
    outputs: list[Tensor],
    values: list[Array],
    rewrites: str | None = "stabilize",
) -> list[Array]:
    function = pytensor.function(
        inputs,
        outputs,
        mode=pytensor.compile.Mode("py", rewrites),
        on_unused_input="ignore",
        allow_input_downcast=True,
        accept_inplace=True,
    )
    with np.errstate(all="ignore"):
        return [np.asarray(value) for value in function(*values)]
