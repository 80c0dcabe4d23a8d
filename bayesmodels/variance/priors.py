"""The choice of fusion prior, and what the mixture's says about the number of groups."""

from dataclasses import dataclass, field
from typing import TypedDict

import numpy as np

from bayesmodels.records import Sample, Settings
from heterofit.numerics.arrays import Array

GAMMA = 3.0
KINK = 1e-4
"""In the MCP, |d| is rounded to sqrt(d² + KINK), so that the gradient is continuous."""
ALIKE = 0.5
"""The default prior probability that all units have one SD."""
_SMALLEST = 0.03
"""Under a smaller concentration the weights underflow. With six values, this one still leaves a
quarter for 5,000 units."""


def prior_counts(concentration: float, values: int, units: int) -> Array:
    """The probabilities of 1, 2, ... groups, from Pólya's urn."""
    used, chances = np.arange(1, values + 1), np.eye(values)[0]
    for seen in range(1, units):
        opened = chances * (values - used) * concentration / (seen + values * concentration)
        chances = chances - opened + np.roll(opened, 1)
    return chances[:units]


def default_concentration(values: int, units: int) -> float:
    seen, (low, high) = np.arange(1, units), (_SMALLEST, 1.0)
    for _ in range(30):
        middle = (low + high) / 2
        alike = np.prod((seen + middle) / (seen + values * middle))
        low, high = (middle, high) if alike > ALIKE else (low, middle)
    return round(low, 4)


class PriorOptions(TypedDict):
    fusion: str
    lam: float | None
    values: int | None


class VarianceSettings(PriorOptions, Settings):
    threshold: float | None


@dataclass(frozen=True, eq=False)
class VarianceSample(Sample):
    settings: VarianceSettings
    counts_bind: bool = field(kw_only=True)
    """Whether the point partition must have a probable number of groups.

    That needs a prior which leaves room for few groups, as the mixture's default does.
    """
