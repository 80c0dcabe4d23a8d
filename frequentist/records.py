"""What every part's engine returns."""

from collections.abc import Mapping
from dataclasses import dataclass

from heterofit.numerics.arrays import freeze


@dataclass(frozen=True, eq=False)
class Estimate:
    """In the user's units."""

    settings: Mapping[str, object]
    """The arguments of ``fit`` that repeat the run."""
    loglik: float
    converged: bool

    def __post_init__(self) -> None:
        freeze(vars(self))
