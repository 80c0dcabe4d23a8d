"""The families. Each is a symmetric distribution, which a Box-Cox power then skews."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from heterofit.numerics.arrays import Array

_OfTails = Callable[[Array, Array], Array]


def _special() -> Any:
    from scipy import special  # describing a model should not wait for SciPy

    return special


@dataclass(frozen=True)
class Symmetric:
    """Each function takes τ as its second argument."""

    log_density: _OfTails
    above: _OfTails
    """The probability of exceeding a value."""
    exceeded: _OfTails
    """The value that is exceeded with a probability."""


def _student_density(z: Array, tau: Array) -> Array:
    constant = -_special().betaln(tau / 2, 0.5) - np.log(tau) / 2
    return constant - (tau + 1) / 2 * np.log1p(z**2 / tau)


def _width(tau: Array) -> Array:
    """That which gives the power exponential a variance of one."""
    return np.exp((_special().gammaln(1 / tau) - _special().gammaln(3 / tau)) / 2)


def _power_density(z: Array, tau: Array) -> Array:
    width = _width(tau)
    return -np.log(2 * width) - _special().gammaln(1 + 1 / tau) - np.abs(z / width) ** tau


def _power_above(z: Array, tau: Array) -> Array:
    beyond = _special().gammaincc(1 / tau, np.abs(z / _width(tau)) ** tau) / 2
    return np.where(z > 0, beyond, 1 - beyond)


def _power_exceeded(p: Array, tau: Array) -> Array:
    distance = _special().gammainccinv(1 / tau, 2 * np.minimum(p, 1 - p)) ** (1 / tau)
    return np.sign(0.5 - p) * _width(tau) * distance


NORMAL = Symmetric(
    lambda z, tau: -(np.log(2 * np.pi) + z**2) / 2,
    lambda z, tau: _special().ndtr(-z),
    lambda p, tau: -_special().ndtri(p),
)
STUDENT = Symmetric(
    _student_density,
    lambda z, tau: _special().stdtr(tau, -z),
    lambda p, tau: -_special().stdtrit(tau, p),
)
POWER_EXPONENTIAL = Symmetric(_power_density, _power_above, _power_exceeded)

SAFE_SKEW, EXCESS_SKEW_SD = 0.3, 2.2
"""Once σ|ν| passes the first, a Box-Cox family loses a noticeable tail, μ and σ can trade against
each other, and outer centiles kink. Penalised fits and posteriors give each row's excess a
half-normal density with the second as its SD."""

PARAMETERS = ("mean", "sd", "skew", "tails")
"""gamlss's μ, σ, ν and τ. All but ν and the normal family's mean have a log link."""


@dataclass(frozen=True)
class LmsFamily:
    name: str
    title: str
    citation: str
    parameters: tuple[str, ...]
    symmetric: Symmetric
    usual_tails: float = 1.0
    """Where a search for τ starts, and its prior is centred."""
    tails_title: str = ""

    @property
    def box_cox(self) -> bool:
        return "skew" in self.parameters

    @property
    def centre(self) -> str:
        return "median" if self.box_cox else "mean"


_COLE, _RIGBY = "Cole and Green (1992)", "Rigby and Stasinopoulos"
FAMILIES = {
    family.name: family
    for family in (
        LmsFamily("normal", "normal", f"{_RIGBY} (2005)", PARAMETERS[:2], NORMAL),
        LmsFamily("bccg", "Box-Cox normal", _COLE, PARAMETERS[:3], NORMAL),
        LmsFamily(
            "bct",
            "Box-Cox t",
            f"{_RIGBY} (2006)",
            PARAMETERS,
            STUDENT,
            15.0,
            "The number of degrees of freedom in the tails (T)",
        ),
        LmsFamily(
            "bcpe",
            "Box-Cox power exponential",
            f"{_RIGBY} (2004)",
            PARAMETERS,
            POWER_EXPONENTIAL,
            2.0,
            "The power in the tails (T, which is 2 for normal ones)",
        ),
    )
}
