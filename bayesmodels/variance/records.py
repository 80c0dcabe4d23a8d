"""What the engine is asked, and what it returns, for variance clusters."""

from dataclasses import dataclass, field
from typing import TypedDict

from bayesmodels.records import Sample, Settings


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
