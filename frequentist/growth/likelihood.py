"""What every error family's likelihood takes and gives, and the steps that it supplies."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from frequentist.growth.mixed import Rows
from frequentist.growth.spread import Spread
from heterofit.numerics.arrays import Array

Errors: TypeAlias = tuple[float, ...]
"""A family's NamedTuple of constants. Its class selects the compiled steps below."""


class Parameters(NamedTuple):
    """On the problem's scale, with θ for the basis on the unit range."""

    beta: Array
    theta: Array
    root: Array


class Likelihood(NamedTuple):
    value: float
    d_mean: Array
    """The gradient in each row's marginal mean."""
    d_theta: Array
    d_root: Array
    effects: Array
    """Each subject's mean given the data. The quadrature's are those of u, where b = root @ u."""
    covariances: Array


@dataclass(frozen=True)
class Family:
    methods: tuple[str, ...]
    """Those that can fit it."""
    errors: Errors
    closed_form: Callable[[Rows, Spread, Array, Array, Array], Likelihood] | None
    """Given the marginal means, θ and the root, unless the SD follows the conditional mean.

    Without one, the effects are always integrated out by quadrature.
    """
    information: Callable[[Rows, Spread, Parameters, Array, bool, Array | float], Array]
    """Of β, θ and the lower triangle of the effects' covariance, given the SD's index.

    Then come whether to count what the spread says about β, and a factor for each row's SD.
    """


def row_density(errors: Errors, y: float, level: float, sd: float) -> tuple[float, float]:
    """A row's density as ``exp(first) / second``. The seconds share one logarithm."""
    raise NotImplementedError


def row_scores(errors: Errors, y: float, level: float, sd: float) -> tuple[float, float]:
    """The derivatives of its logarithm in the level and in the SD."""
    raise NotImplementedError


def row_from_noise(errors: Errors, level: float, sd: float, noise: float) -> float:
    """The measurement whose z-score is ``noise``."""
    raise NotImplementedError
