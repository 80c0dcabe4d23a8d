"""The three priors that draw the units' variances together. Importing this module loads PyMC.

They are on log σ², whose differences are those of τ. That avoids a funnel as σ_v nears zero.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmodels.blueprints import exclusively, pm, pt
from bayesmodels.distributions import Prior, prior
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.variance.counts import default_concentration, prior_counts
from bayesmodels.variance.records import PriorOptions
from bayesmodels.variance.variances import Own, Shared, Variances
from heterofit import limits
from heterofit.errors import ArgumentError

VALUES = 6
"""The mixture's, by default."""
GAMMA = 3.0
KINK = 1e-4
"""|d| is rounded to sqrt(d² + KINK), so that the gradient is continuous."""


@dataclass(frozen=True)
class Fusion:
    declare: Callable[[Tensors, int], None]
    """Adds this many values of log σ²."""
    variances: Variances
    about: str
    spread: float
    """What the normal prior is on, and its default SD."""
    own_priors: Callable[[PriorOptions, int], dict[str, Prior]]
    """Given the number of units."""
    option: str | None
    """The argument of ``fit`` that belongs to this prior alone."""
    limit: limits.Limit

    @property
    def ties(self) -> bool:
        """Whether units share values exactly. If not, a threshold links them."""
        return isinstance(self.variances, Shared)


def _level(terms: Tensors) -> tuple[Tensor, Tensor]:
    return terms["log_variance_mu"], terms["log_variance_sigma"]


def _mixture(terms: Tensors, size: int) -> None:
    pm.Normal("shared_log_variance", *_level(terms), shape=size, dims="value")
    even = terms["weights_concentration"] * np.ones(size)
    pm.Dirichlet("weights", even, shape=size, dims="value")


def _mixture_priors(options: PriorOptions, units: int) -> dict[str, Prior]:
    values = options["values"] or VALUES
    each = default_concentration(values, units)
    alike = prior_counts(each, values, units)[0]
    about = f"the values' shares; all units are alike with probability {alike:.2f}"
    return {"weights": prior("Dirichlet", about, concentration=each)}


def _mcp(terms: Tensors, size: int) -> None:
    """The penalty of objective (4) times a weak proper prior."""
    log_variance = pm.Normal("log_variance", *_level(terms), shape=size, dims="unit")
    lam = terms["lam"]

    def penalty(difference: Tensor) -> Tensor:
        distance = pt.minimum(pt.sqrt(difference**2 + KINK), GAMMA * lam)
        return lam * distance - distance**2 / (2 * GAMMA)

    pm.Potential("penalty", -_over_pairs(penalty, log_variance, size))


def _laplace(terms: Tensors, size: int) -> None:
    """The fused lasso. Rounding λ·d rather than d keeps its normalising constant λ^-(n-1)."""
    lam = pm.LogNormal("lam", terms["lam_mu"], terms["lam_sigma"])
    log_variance = pm.Flat("log_variance", shape=size, dims="unit")
    pm.Potential("level", pm.logp(pm.Normal.dist(*_level(terms)), log_variance.mean()))
    total = _over_pairs(lambda d: pt.sqrt(d**2 + (0.1 / size) ** 2), lam * log_variance, size)
    pm.Potential("penalty", (size - 1) * pt.log(lam) - total)


def _laplace_priors(options: PriorOptions, units: int) -> dict[str, Prior]:
    about = "the fusion's strength; at its median the tau have an SD near 1"
    return {"lam": prior("LogNormal", about, mu=np.log(2 / units), sigma=1.0)}


def _over_pairs(penalty: Callable[[Tensor], Tensor], values: Tensor, units: int) -> Tensor:
    """Sum a function of the difference over i < j. The full square is quicker than indexing."""
    return (penalty(values[:, None] - values).sum() - units * penalty(0.0)) / 2


FUSIONS = {
    "mixture": Fusion(
        _mixture,
        Shared(),
        about="each shared value of the log variance",
        spread=1.5,
        own_priors=_mixture_priors,
        option="values",
        limit=limits.MIXTURE_UNITS,
    ),
    "mcp": Fusion(
        _mcp,
        Own(),
        about="each unit's log variance, times exp(-penalty)",
        spread=3.0,
        own_priors=lambda options, units: {},
        option="lam",
        limit=limits.PAIRWISE_PRIOR_UNITS,
    ),
    "laplace": Fusion(
        _laplace,
        Own(),
        about="the mean log variance over the units",
        spread=1.5,
        own_priors=_laplace_priors,
        option=None,
        limit=limits.PAIRWISE_PRIOR_UNITS,
    ),
}


@exclusively()
def options_of(pymc_model: Any) -> PriorOptions:
    """Those with which a model was built, from the variables that each fusion leaves in it."""
    names = pymc_model.named_vars
    if "shared_log_variance" in names:
        count = int(names["shared_log_variance"].size.eval())
        return PriorOptions(fusion="mixture", lam=None, values=count)
    if "level" in names or "lam" not in names:
        return PriorOptions(fusion="laplace", lam=None, values=None)
    if names["lam"].owner is not None:
        raise ArgumentError(
            "The MCP prior's normalising constant is unknown, so lam must be fixed."
        )
    return PriorOptions(fusion="mcp", lam=float(names["lam"].eval()), values=None)
