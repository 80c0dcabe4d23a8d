"""The three priors that draw the units' variances together. Importing this module loads PyMC.

They are on log σ², whose differences are those of τ. That avoids a funnel as σ_v nears zero.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesmodels.blueprints import pm, pt
from bayesmodels.distributions import Prior, Priors, prior
from bayesmodels.draws import Tensor
from bayesmodels.variance.nesting import Units
from bayesmodels.variance.records import PriorOptions
from heterofit import limits

VALUES = 6
"""The mixture's, by default."""
GAMMA = 3.0
KINK = 1e-4
"""|d| is rounded to sqrt(d² + KINK), so that the gradient is continuous."""


class Hyperparameters(NamedTuple):
    """In the graph: the normal prior of log σ², and the fusion's own two numbers."""

    centre: Tensor
    spread: Tensor
    first: Tensor
    second: Tensor


@dataclass(frozen=True)
class Fusion:
    declare: Callable[[Units, Hyperparameters, int], Tensor]
    """Adds this many values of log σ², and returns each unit's log density."""
    about: str
    spread: float
    """What the normal prior is on, and its default SD."""
    own_priors: Callable[[PriorOptions, int], dict[str, Prior]]
    """Given the number of units."""
    numbers: Callable[[PriorOptions, Priors], tuple[float, float]]
    option: str | None
    """The argument of ``fit`` that belongs to this prior alone."""
    ties: bool
    """Whether units share values exactly. If not, a threshold links them."""
    limit: limits.Limit


def _mixture(units: Units, given: Hyperparameters, size: int) -> Tensor:
    """A few shared values, with the units' allocations summed out."""
    values = pm.Normal("shared_log_variance", given.centre, given.spread, shape=size, dims="value")
    weights = pm.Dirichlet("weights", given.first * np.ones(size), shape=size, dims="value")
    return pt.logsumexp(units.densities(values) + pt.log(weights), axis=1)


def _mixture_priors(options: PriorOptions, units: int) -> dict[str, Prior]:
    # More values keep the same total, so that they do not by themselves make more groups.
    each = 0.5 * min(1.0, VALUES / (options["values"] or VALUES))
    return {"weights": prior("Dirichlet", "the shares of the values", concentration=each)}


def _mcp(units: Units, given: Hyperparameters, size: int) -> Tensor:
    """The penalty of objective (4) times a weak proper prior."""
    log_variance = pm.Normal("log_variance", given.centre, given.spread, shape=size, dims="unit")
    lam = given.first

    def penalty(difference: Tensor) -> Tensor:
        distance = pt.minimum(pt.sqrt(difference**2 + KINK), GAMMA * lam)
        return lam * distance - distance**2 / (2 * GAMMA)

    pm.Potential("penalty", -_over_pairs(penalty, log_variance, size))
    return _with_own_values(units, log_variance)


def _laplace(units: Units, given: Hyperparameters, size: int) -> Tensor:
    """The fused lasso. Rounding λ·d rather than d keeps its normalising constant λ^-(n-1)."""
    lam = pm.LogNormal("lam", given.first, given.second)
    log_variance = pm.Flat("log_variance", shape=size, dims="unit")
    pm.Potential("level", pm.logp(pm.Normal.dist(given.centre, given.spread), log_variance.mean()))
    total = _over_pairs(lambda d: pt.sqrt(d**2 + (0.1 / size) ** 2), lam * log_variance, size)
    pm.Potential("penalty", (size - 1) * pt.log(lam) - total)
    return _with_own_values(units, log_variance)


def _laplace_priors(options: PriorOptions, units: int) -> dict[str, Prior]:
    about = "the fusion's strength; at its median the τ have an SD near 1"
    return {"lam": prior("LogNormal", about, mu=np.log(2 / units), sigma=1.0)}


def _over_pairs(penalty: Callable[[Tensor], Tensor], values: Tensor, units: int) -> Tensor:
    """Sum a function of the difference over i < j. The full square is quicker than indexing."""
    return (penalty(values[:, None] - values).sum() - units * penalty(0.0)) / 2


def _with_own_values(units: Units, log_variance: Tensor) -> Tensor:
    pm.Deterministic("tau", 2 * pt.log(units.between_sd) - log_variance, dims="unit")
    return units.density(log_variance)


FUSIONS = {
    "mixture": Fusion(
        _mixture,
        about="each shared value of log σ²",
        spread=1.5,
        own_priors=_mixture_priors,
        numbers=lambda options, priors: (priors["weights"]["concentration"], 0.0),
        option="values",
        ties=True,
        limit=limits.MIXTURE_UNITS,
    ),
    "mcp": Fusion(
        _mcp,
        about="each unit's log σ², times exp(-penalty)",
        spread=3.0,
        own_priors=lambda options, units: {},
        numbers=lambda options, priors: (options["lam"] or 0.0, 0.0),
        option="lam",
        ties=False,
        limit=limits.PAIRWISE_PRIOR_UNITS,
    ),
    "laplace": Fusion(
        _laplace,
        about="the mean of log σ² over the units",
        spread=1.5,
        own_priors=_laplace_priors,
        numbers=lambda options, priors: (priors["lam"]["mu"], priors["lam"]["sigma"]),
        option=None,
        ties=False,
        limit=limits.PAIRWISE_PRIOR_UNITS,
    ),
}
