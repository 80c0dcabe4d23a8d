"""What the graph and the draws ask of an error family."""

from collections.abc import Callable
from dataclasses import dataclass

from bayesmodels.draws import Point, Tensor, Tensors
from heterofit.growth.data import GrowthData
from heterofit.numerics.arrays import Array


@dataclass(frozen=True)
class Family:
    inputs: Callable[[GrowthData], Point]
    """Whatever else ``declare`` reads."""
    declare: Callable[[Tensors, Tensor, Tensor], Tensor]
    """In the graph: each row's log density, given its measurement less its level, and its SD."""
    observe: Callable[[Tensors, Tensor, Tensor, Array], None]
    """Adds the observed variable ``y``, given the level, the SD and the measurements."""
    log_density: Callable[[Array, Array, Array], Array]
    """The same from draws, given the measurement, the level and the SD."""
    conjugate: bool
    """Whether normal effects integrate out when the SD does not follow them."""
