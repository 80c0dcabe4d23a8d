"""What the graph and the draws ask of the likelihood, however its effects are nested.

A *contrast* is the least-squares coefficients less the draw's, followed by a one. The columns
(X, least-squares residuals) times it are the draw's marginal residuals.
"""

from collections.abc import Callable, Iterator
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from bayesmodels.draws import Draws, Point, Tensor, Tensors
from heterofit.data import Grouping
from heterofit.numerics.arrays import Array
from heterofit.variance.data import VarianceData
from heterofit.variance.moments import Moments


class Units(NamedTuple):
    """In the graph."""

    density: Callable[[Tensor], Tensor]
    """Each unit's log density, given its own log σ²."""
    densities: Callable[[Tensor], Tensor]
    """The same by unit and value, given values of log σ² that any unit may have."""


class Nesting(Protocol):
    """Sufficient statistics. The static members must work without them, and without PyMC loaded."""

    VARIABLES: ClassVar[tuple[str, ...]]
    """The effects' SDs in the graph."""

    @classmethod
    def of(cls, levels: tuple[Grouping, ...], x: Array, y: Array) -> Self: ...

    @property
    def moments(self) -> Moments:
        """By unit."""

    def inputs(self, mix: Array) -> Point:
        """For the graph, with the columns multiplied by ``mix``."""

    @staticmethod
    def declare(terms: Tensors) -> None:
        """Add those SDs."""

    @staticmethod
    def units(terms: Tensors, contrast: Tensor) -> Units:
        """With the effects integrated out."""

    @staticmethod
    def units_of_rows(terms: Tensors, levels: tuple[Grouping, ...], residuals: Tensor) -> Units:
        """The same from the marginal residuals of any response."""

    @staticmethod
    def new_effects(terms: Tensors, levels: tuple[Grouping, ...]) -> Tensor:
        """Random ones, summed for each row."""

    def deviances(self, draws: Draws, contrast: Array, log_variances: Array) -> Iterator[Array]:
        """For each unit in turn, under each of some values of log σ², up to a constant."""

    def draw_effects(
        self,
        draws: Draws,
        contrast: Array,
        log_variance: Array,
        rng: np.random.Generator,
        observed: bool,
    ) -> Draws:
        """Given the data, or from the prior if they are not ``observed``."""

    @staticmethod
    def pointwise(data: VarianceData, draws: Draws) -> Array:
        """Each row's log density given all the others, by pooled draw."""
