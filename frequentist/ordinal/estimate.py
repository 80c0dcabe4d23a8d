"""What the engine is asked, and what it returns, for an ordinal mixture."""

from dataclasses import dataclass
from typing import NamedTuple, NotRequired, TypedDict

from frequentist.base import Estimate
from heterofit.numerics.arrays import Array
from heterofit.ordinal.parameters import MixtureParameters

RIDGE = 1 / 3**2
"""The weak penalty is that of a normal prior with an SD of 3 logits."""


class OrdinalSettings(TypedDict):
    method: str
    starts: int | None
    seed: int
    max_iter: int
    penalty: NotRequired[str]
    start: NotRequired[dict[str, float]]
    tolerance: NotRequired[float]


class Placing(NamedTuple):
    """What variational EM adds."""

    bound: float
    item_membership: Array


@dataclass(frozen=True, eq=False)
class OrdinalEstimate(Estimate):
    """``loglik`` is NaN if there are too many ways of assigning the items to sum over."""

    settings: OrdinalSettings
    starts: int
    starts_at_best: int
    parameters: MixtureParameters
    placing: Placing | None = None


class Curvature(NamedTuple):
    """Of the likelihood, with any penalty."""

    information: Array
    unsampled: Array
    """The part that owes nothing to the subjects. It counts in a sandwich's middle, as a prior's
    would."""


class Climb(NamedTuple):
    """Where a climb of the likelihood from one start ended."""

    vector: Array
    value: float
    converged: bool
