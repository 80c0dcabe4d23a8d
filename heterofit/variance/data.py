"""The data record of variance clusters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from heterofit.data import Data, Grouping
from heterofit.errors import counted
from heterofit.formula.design import Design, Whitening
from heterofit.formula.expressions import Expression
from heterofit.numerics.arrays import Array
from heterofit.variance.rounding import tied_rows
from heterofit.variance.scale import SdScale


class VarianceParameters(NamedTuple):
    """In the order of the terms."""

    beta: Array
    effect_sd: Array
    """For each level."""
    scale: Array
    unit_sd: Array


@dataclass(frozen=True, eq=False)
class VarianceData(Data):
    response: Expression
    design: Design
    x: Array
    whitening: Whitening
    levels: tuple[Grouping, ...]
    """The random intercepts, outermost first."""
    nesting: tuple[str, ...]
    """The columns that make them."""
    scale: SdScale
    replicates_only: bool
    """Whether an innermost cell's effect takes in the mean of its errors."""
    steps: Array
    """To what each value was rounded, on the response's scale."""
    material: str | None
    """The fixed factor that names what was measured, if there is one."""
    reported: Array
    """Which rows of the table the standard's tables take: also those of units without a spread."""
    misfits: tuple[str, ...] = ()
    """What the table shows that the formula leaves out."""

    @property
    def units(self) -> Grouping:
        """The outermost level, whose members each have an error SD."""
        return self.levels[0]

    @property
    def as_in_paper(self) -> bool:
        """Whether this is equation (1): one effect and one error SD for each unit."""
        return len(self.levels) == 1 and len(self.scale.strata) == 1 and not self.replicates_only

    @property
    def has_covariates(self) -> bool:
        """Whether anything but the material and the nesting sets values apart."""
        return not set(self.design.variables) <= {self.material, *self.nesting}

    @cached_property
    def whitened(self) -> Array:
        return self.x @ self.whitening.inverse

    @cached_property
    def absorbed(self) -> Array:
        """For each level, whether the fixed terms give each of its members a mean of its own."""

        def spanned(level: Grouping) -> bool:
            if len(level) > self.x.shape[1]:
                return False
            explained = (level.total(self.whitened) ** 2).sum(axis=1) / self.n_obs
            return np.allclose(explained, level.sizes, rtol=1e-9)

        return np.array([spanned(level) for level in self.levels])

    @cached_property
    def ties(self) -> Array:
        """The variance of rounding, for the rows whose likelihood would be unbounded without it."""
        inner, strata = self.levels[-1], self.scale.strata
        pairs = [(inner, self.units), *([(inner.split(strata), strata)] if len(strata) > 1 else [])]
        shares = [
            tied_rows(self.y, cells, wholes) * (1 - 1 / cells.sizes[cells.codes])
            for cells, wholes in pairs
        ]
        return np.max(shares, axis=0) * self.steps**2 / 12

    @property
    def effect_terms(self) -> list[str]:
        return [f"sd(1 | {level.name})" for level in self.levels]

    @property
    def unit_terms(self) -> list[str]:
        return [f"unit_sd[{unit}]" for unit in self.units.ids]

    @property
    def terms(self) -> list[str]:
        return [*self.design.names, *self.effect_terms, *self.scale.terms, *self.unit_terms]

    @property
    def size(self) -> str:
        return f"{counted(self.n_obs, 'row')} in {counted(len(self.units), 'unit')}"

    def simulate(self, true: VarianceParameters, effects: Array, rng: np.random.Generator) -> Array:
        """A response for the fitted rows, given each unit's effect. Inner effects are drawn."""
        sd = true.unit_sd[self.units.codes] * self.scale.factors(true.scale)
        errors, cells = sd * rng.standard_normal(self.n_obs), self.levels[-1]
        if self.replicates_only:
            errors -= cells.mean(errors)[cells.codes]
        y = self.x @ true.beta + effects[self.units.codes] + errors
        for level, effect_sd in zip(self.levels[1:], true.effect_sd[1:], strict=True):
            y += effect_sd * rng.standard_normal(len(level))[level.codes]
        return y

    def simulated(self, y: Array) -> Self:
        return replace(self, y=y, steps=np.zeros_like(y), misfits=())

    def without(self, unit: int) -> Self:
        """For an engine alone: the mask and the notes stay those of all the rows."""
        kept = self.units.codes != unit
        return replace(
            self,
            y=self.y[kept],
            x=self.x[kept],
            levels=tuple(level.among(kept) for level in self.levels),
            scale=self.scale.among(kept),
            steps=self.steps[kept],
        )
