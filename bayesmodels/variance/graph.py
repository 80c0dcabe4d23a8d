"""The PyMC models for variance clusters, with the unit effects integrated out.

They sample log σ², whose differences are those of τ. That avoids a funnel as σ_v nears zero.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesmodels.blueprints import pm, product, pt

GAMMA = 3.0
KINK = 1e-4
"""|d| is rounded to sqrt(d² + KINK), so that the gradient is continuous."""


def declare(data: dict[str, Any], fusion: str, terms: int, units: int, values: int) -> None:
    z = pm.Normal("beta_z", shape=terms)
    beta = data["beta_map"][:, 0] + product(data["beta_map"][:, 1:], z)
    pm.Deterministic("beta", beta, dims="term")
    between_scale, centre, spread, fusion_first, fusion_second = (
        data["prior"][k] for k in range(5)
    )
    between_sd = pm.HalfNormal("between_sd", between_scale)

    contrast = pt.concatenate([data["least_squares"] - z, np.ones(1)])
    products = (contrast[:, None] * contrast).ravel()
    within, offset = product(data["scatter"], products), product(data["means"], contrast)
    sizes = data["sizes"]

    if fusion == "mixture":
        log_variance = pm.Normal("shared_log_variance", centre, spread, shape=values, dims="value")
        weights = pm.Dirichlet(
            "weights", fusion_first * np.ones(values), shape=values, dims="value"
        )
        each = _log_density(
            sizes[:, None], within[:, None], offset[:, None], between_sd, log_variance
        )
        by_unit = pt.logsumexp(each + pt.log(weights), axis=1)
    else:
        if fusion == "mcp":
            log_variance = _mcp(units, centre, spread, lam=fusion_first)
        else:
            log_variance = _laplace(units, centre, spread, fusion_first, fusion_second)
        pm.Deterministic("tau", 2 * pt.log(between_sd) - log_variance, dims="unit")
        by_unit = _log_density(sizes, within, offset, between_sd, log_variance)
    pm.Potential("likelihood", data["likelihood_weight"] * by_unit.sum())


def _log_density(sizes: Any, within: Any, offset: Any, between_sd: Any, log_variance: Any) -> Any:
    """A unit's mean residual and its deviations from that mean are independent normals."""
    mean_variance = between_sd**2 + pt.exp(log_variance) / sizes
    deviations = (sizes - 1) * log_variance + within * pt.exp(-log_variance)
    mean = pt.log(sizes * mean_variance) + offset**2 / mean_variance
    return -(sizes * np.log(2 * np.pi) + deviations + mean) / 2


def _over_pairs(penalty: Callable[[Any], Any], values: Any, units: int) -> Any:
    """Sum a function of the difference over i < j. The full square is quicker than indexing."""
    return (penalty(values[:, None] - values).sum() - units * penalty(0.0)) / 2


def _mcp(units: int, centre: Any, spread: Any, lam: Any) -> Any:
    """The penalty of objective (4) times a weak proper prior."""
    log_variance = pm.Normal("log_variance", centre, spread, shape=units, dims="unit")

    def penalty(difference: Any) -> Any:
        size = pt.minimum(pt.sqrt(difference**2 + KINK), GAMMA * lam)
        return lam * size - size**2 / (2 * GAMMA)

    pm.Potential("penalty", -_over_pairs(penalty, log_variance, units))
    return log_variance


def _laplace(units: int, centre: Any, spread: Any, lam_mu: Any, lam_sigma: Any) -> Any:
    """The fused lasso. Rounding λ·d rather than d keeps its normalising constant λ^-(n-1)."""
    lam = pm.LogNormal("lam", lam_mu, lam_sigma)
    log_variance = pm.Flat("log_variance", shape=units, dims="unit")
    pm.Potential("level", pm.logp(pm.Normal.dist(centre, spread), log_variance.mean()))
    total = _over_pairs(lambda d: pt.sqrt(d**2 + (0.1 / units) ** 2), lam * log_variance, units)
    pm.Potential("penalty", (units - 1) * pt.log(lam) - total)
    return log_variance
