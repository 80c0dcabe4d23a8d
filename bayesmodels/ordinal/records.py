"""What the engine returns for an ordinal mixture."""

from dataclasses import dataclass

from bayesmodels.records import Sample
from heterofit.numerics.arrays import Array

NEGLIGIBLE = 0.01
"""A mode with less of the posterior mass than this is set aside."""


@dataclass(frozen=True, eq=False)
class OrdinalSample(Sample):
    mode_of_chain: Array
    mode_masses: Array
    """Of the modes that hold chains, and then of those set aside."""

    @property
    def held(self) -> int:
        """How many modes hold chains."""
        return int(self.mode_of_chain.max()) + 1
