"""What the engine is asked, and what it returns, for an ordinal mixture."""

from dataclasses import dataclass
from typing import TypedDict

from frequentist.records import Estimate
from heterofit.ordinal.parameters import Parameters


class Settings(TypedDict):
    method: str
    starts: int | None
    seed: int
    max_iter: int


@dataclass(frozen=True, eq=False)
class OrdinalEstimate(Estimate):
    settings: Settings
    starts: int
    starts_at_best: int
    parameters: Parameters
