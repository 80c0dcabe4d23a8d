"""The data record of variance clusters."""

from dataclasses import dataclass

import numpy as np

from heterofit.data import Data, Grouping
from heterofit.errors import counted
from heterofit.formula.design import Design, Whitening
from heterofit.formula.expressions import Expression
from heterofit.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class VarianceData(Data):
    response: Expression
    design: Design
    x: Array
    whitening: Whitening
    levels: tuple[Grouping, ...]
    """The random intercepts, outermost first. Their number selects each engine's nesting."""

    @property
    def units(self) -> Grouping:
        """The outermost level, whose members each have an error SD."""
        return self.levels[0]

    @property
    def between_term(self) -> str:
        return f"sd(1 | {self.units.name})"

    @property
    def unit_terms(self) -> list[str]:
        return [f"unit_sd[{unit}]" for unit in self.units.ids]

    @property
    def terms(self) -> list[str]:
        return [*self.design.names, self.between_term, *self.unit_terms]

    @property
    def size(self) -> str:
        return f"{counted(self.n_obs, 'row')} in {counted(len(self.units), 'unit')}"

    def simulate(
        self, beta: Array, effects: Array, unit_sd: Array, rng: np.random.Generator
    ) -> Array:
        """A response for the fitted rows, given each unit's effect and SD."""
        noise = unit_sd[self.units.codes] * rng.standard_normal(self.n_obs)
        return self.x @ beta + effects[self.units.codes] + noise
