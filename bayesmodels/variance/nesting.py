"""What the graph and the draws ask of the likelihood, however its effects are nested.

A *contrast* is the least-squares coefficients less the draw's, followed by a one. The columns
(X, least-squares residuals) times it are the draw's marginal residuals.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, Self

import numpy as np

from bayesmodels.draws import Draws, Point, Tensor, Tensors
from heterofit.errors import DataError
from heterofit.numerics.arrays import Array
from heterofit.variance.data import VarianceData, VarianceParameters


class NestingShape(NamedTuple):
    levels: int
    conditions: int
    """The scale's coefficients."""
    as_in_paper: bool
    replicates_only: bool
    whole_cells: bool
    """Whether the scale is the same throughout each innermost cell."""
    t_errors: bool
    censored: bool

    @classmethod
    def of(cls, data: VarianceData) -> "NestingShape":
        whole = data.scale.is_constant_in(data.levels[-1])
        counts = len(data.levels), len(data.scale.terms)
        errors = data.errors == "t", bool(data.side.any())
        return cls(*counts, data.as_in_paper, data.replicates_only, whole, *errors)

    @property
    def variables(self) -> tuple[str, ...]:
        """Those of the effects and the scale."""
        wanted = {"between_sd": True, "inner_sd": self.levels > 1, "scale": self.conditions}
        wanted["error_df"] = self.t_errors
        return tuple(name for name, there in wanted.items() if there)


class Units(NamedTuple):
    """In the graph."""

    density: Callable[[Tensor], Tensor]
    """Each unit's log density, given its own log σ²."""
    densities: Callable[[Tensor], Tensor]
    """The same by unit and value, given values of log σ² that any unit may have."""


class Nesting(Protocol):
    """Sufficient statistics. The static members must work without them, and without PyMC loaded."""

    @classmethod
    def of(cls, data: VarianceData, residuals: Array) -> Self:
        """Of the whitened design and the least-squares residuals."""

    def on(self, data: VarianceData, residuals: Array) -> Self:
        """Of some of the rows, which need not show any spread."""

    @property
    def own_log_variances(self) -> Array:
        """From the regression within cells, which no effect can disturb."""

    def inputs(self, mix: Array) -> Point:
        """For the graph, with the columns multiplied by ``mix``."""

    @staticmethod
    def units(terms: Tensors, layout: NestingShape, contrast: Tensor) -> Units:
        """With the effects integrated out."""

    @staticmethod
    def units_of_rows(terms: Tensors, data: VarianceData, residuals: Tensor) -> Units:
        """The same from the marginal residuals of any response."""

    def deviances(self, draws: Draws, contrast: Array, log_variances: Array) -> Iterator[Array]:
        """For each unit in turn, under each of some values of log σ²."""

    def unit_means(self, draws: Draws, contrast: Array, log_variance: Array) -> tuple[Array, Array]:
        """Each unit's weighted mean residual, and its variance with the unit's effect in it."""

    @staticmethod
    def pointwise(data: VarianceData, draws: Draws) -> Array:
        """Each row's log density given all the others, by pooled draw."""

    @staticmethod
    def row_effects(data: VarianceData, means: Draws) -> Array:
        """The sum of each row's effects, from the posterior means."""


def effect_sds(draws: Draws) -> Array:
    """With the levels along the last axis."""
    between = np.asarray(draws["between_sd"])[..., None]
    return np.concatenate([between, draws.get("inner_sd", between[..., :0])], axis=-1)


def parameters(draws: Draws) -> VarianceParameters:
    """Of one draw, or of many along the first axes."""
    scale = draws.get("scale", draws["beta"][..., :0])
    error_df = np.asarray(draws["error_df"])[..., None] if "error_df" in draws else scale[..., :0]
    return VarianceParameters(draws["beta"], effect_sds(draws), scale, error_df, draws["unit_sd"])


def inner_coords(data: VarianceData) -> dict[str, list[str]]:
    """Of ``inner_sd`` and ``scale``."""
    return {"inner_level": [level.name for level in data.levels[1:]], "condition": data.scale.terms}


def no_spread() -> DataError:
    return DataError(
        "The formula explains all variation within the units, so no spread is left to compare."
    )
