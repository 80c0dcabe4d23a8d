"""PyMC models split into a structure and its data. Importing this module loads PyMC."""

import dataclasses
import logging
import threading
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmodels.draws import Point, Tensor, Tensors
from heterofit.numerics.arrays import Array

# Without a C++ compiler PyTensor warns on import, but nothing here uses one.
logging.getLogger("pytensor.configdefaults").setLevel(logging.ERROR)
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", module="arviz")
    import nutpie
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

__all__ = ["Blueprint", "exclusively", "nutpie", "pm", "product", "pt", "pytensor"]

Coords = dict[str, Sequence[Hashable]]
_lock = threading.RLock()


@contextmanager
def exclusively() -> Iterator[None]:
    """Hold PyTensor's global settings, with C off: helper functions run once, so it never pays."""
    with _lock, pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


def product(left: Tensor, right: Tensor) -> Tensor:
    """``left @ right`` for a vector or matrix on either side, as a fused loop.

    For thin matrices that is as quick as BLAS, and its machine code can be kept between runs.
    """
    if right.ndim == 1:
        return (left * right).sum(axis=-1)
    return (left[..., None] * right).sum(axis=-2)


@dataclass(frozen=True)
class Blueprint:
    """A PyMC model, split into the structure that is compiled and the data that may change."""

    declare: Callable[..., Tensors | None]
    """Adds the variables, given the data variables by name and then the structure.

    It may return inner terms by name, for ``function`` to reach without their being sampled.
    """
    structure: tuple[Hashable, ...]
    """Everything that shapes the graph, the length of each parameter included."""
    data: Point
    coords: Coords
    low_rank: bool = False
    """Whether the sampler should learn the posterior's correlations."""

    def build(self) -> Any:
        return self._declared()[0]

    def _declared(self) -> tuple[Any, Tensors]:
        with pm.Model(coords=self.coords) as model:
            data = {name: pm.Data(name, value) for name, value in self.data.items()}
            inner = self.declare(data, *self.structure)
        return model, dict(model.named_vars) | (inner or {})

    def prior_only(self) -> "Blueprint":
        return dataclasses.replace(self, data=self.data | {"likelihood_weight": np.array(0.0)})

    def function(self, name: str, inputs: Iterable[str], mode: str | None = None) -> Any:
        """One named term of the model, as a function of others that it depends on."""
        with exclusively():
            terms = self._declared()[1]
            given = [terms[variable] for variable in inputs]
            return pytensor.function(given, terms[name], mode=mode, on_unused_input="ignore")

    def evaluate(self, name: str, point: Point) -> Array:
        return np.asarray(self.function(name, point)(*point.values()))
