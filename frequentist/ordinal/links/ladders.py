"""A link's parameters as the kernels take them, and the way back."""

from typing import NamedTuple

import numpy as np

from frequentist.ordinal.links.neighbours import PLAIN, SQUARED, Neighbours
from frequentist.ordinal.links.steps import LinkRecord
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.links import Ladder
from heterofit.ordinal.parameters import MixtureParameters


class Rungs(NamedTuple):
    """They begin every vector and row: the cutpoints, and any coordinates of the steps."""

    data: OrdinalData
    power: int = SQUARED

    @property
    def size(self) -> int:
        return self.data.layout.cuts * (1 + self.data.link.scored)

    def for_errors(self, link: LinkRecord) -> tuple["Rungs", LinkRecord]:
        """In coordinates that leave a step at zero free to move."""
        if not (self.data.link.scored and isinstance(link, Neighbours)):
            return self, link
        return self._replace(power=PLAIN), link._replace(power=PLAIN)

    def named(self, values: Array) -> dict[str, Array]:
        """The fields of ``MixtureParameters``."""
        layout = self.data.layout
        if not self.data.link.scored:
            return {"cutpoints": values[: layout.cuts]}
        weights = values[layout.cuts : self.size] ** self.power
        steps = weights / layout.totals(weights)[layout.owner]
        return {"cutpoints": values[: layout.cuts], "steps": steps}

    def values(self, parameters: MixtureParameters) -> Array:
        return self._values(parameters.ladder(self.data.layout))

    def lowered(self, values: Array, by: Array) -> Array:
        """For levels that are lower by an amount for each scale."""
        named = self.named(values)
        steps = named.get("steps", np.ones(self.data.layout.cuts))
        ladder = Ladder(self.data.layout, named["cutpoints"], steps)
        return self._values(ladder.lowered(by * self.data.unit))

    def loosened(self, vector: Array, far: bool) -> Array:
        """No climb can leave a coordinate of exactly zero, so none starts there."""
        if not self.data.link.scored:
            return vector
        vector, own = vector.copy(), slice(self.data.layout.cuts, self.size)
        vector[own] = np.maximum(np.abs(vector[own]), 0.1 if far else 0.01)
        return vector

    def shaken(self, values: Array, rng: np.random.Generator) -> Array:
        """With steps drawn at random."""
        if not self.data.link.scored:
            return values
        cuts = self.data.layout.cuts
        return np.r_[values[:cuts], np.sqrt(rng.gamma(2.0, 0.5, cuts))]

    def _values(self, ladder: Ladder) -> Array:
        layout, cutpoints, steps = ladder
        if not self.data.link.scored:
            return cutpoints
        return np.r_[cutpoints, (steps * (layout.sizes - 1)[layout.owner]) ** (1 / self.power)]
