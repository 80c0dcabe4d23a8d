"""A chart as its users compute it from L, M and S (Cole and Green 1992).

    z = ((y / M)^L - 1) / (L S)

Unlike the Box-Cox normal family, it does not allow for the tail that is cut off.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from heterofit.numerics.arrays import Array, special


@dataclass(frozen=True)
class ColeGreen:
    power: Array
    median: Array
    spread: Array

    def pooled(self) -> Self:
        return self

    def zscores(self, y: Array) -> Array:
        ratio = y / self.median
        return np.where(self.power == 1, ratio - 1, special.boxcox(ratio, self.power)) / self.spread

    def at(self, z: Any) -> Array:
        """NaN where the formula has no value."""
        reach = self.spread * z
        ratio = np.where(self.power == 1, 1 + reach, special.inv_boxcox(reach, self.power))
        return self.median * ratio


@dataclass(frozen=True)
class Restricted:
    """WHO's rule: beyond 3 SD, each SD is as wide as that from 2 to 3."""

    inner: Any

    def _edge(self, sign: Array) -> tuple[Array, Array]:
        """The line at 3 SD on that side, and the width of an SD beyond it."""
        edge = self.inner.at(3 * sign)
        return edge, np.abs(edge - self.inner.at(2 * sign))

    def zscores(self, y: Array) -> Array:
        z = self.inner.zscores(y)
        edge, width = self._edge(sign := np.where(z > 0, 1.0, -1.0))
        return np.where(np.abs(z) > 3, 3 * sign + (y - edge) / width, z)

    def at(self, z: Any) -> Array:
        edge, width = self._edge(sign := np.where(z > 0, 1.0, -1.0))
        return np.where(np.abs(z) > 3, edge + (z - 3 * sign) * width, self.inner.at(z))
