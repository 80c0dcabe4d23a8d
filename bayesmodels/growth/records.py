"""What the engine returns for a growth curve."""

from dataclasses import dataclass

from bayesmodels.records import Sample
from heterofit.numerics.splines import Spline


@dataclass(frozen=True, eq=False)
class GrowthSample(Sample):
    spline: Spline | None
    """The SD's."""
