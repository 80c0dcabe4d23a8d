"""The log density of each prior at the draws, less its constant, for power-scaling.

Gamma, lognormal and Dirichlet densities are those of the logarithm. Doubling one then doubles its
shape, precision or concentration. On its plain scale a sparse Dirichlet would turn improper.
"""

from collections.abc import Callable, Mapping

import numpy as np

from bayesmodels.distributions import Prior, Priors
from bayesmodels.draws import Draws
from heterofit.numerics.arrays import Array


def safe_log(values: Array) -> Array:
    return np.log(np.maximum(values, 1e-300))


def _normal(prior: Prior, x: Array) -> Array:
    return -(((x - prior.parameters.get("mu", 0.0)) / prior["sigma"]) ** 2) / 2


def _lognormal(prior: Prior, x: Array) -> Array:
    return _normal(prior, safe_log(x / prior.parameters.get("median", 1.0)))


def _gamma(prior: Prior, x: Array) -> Array:
    shape = prior.parameters.get("shape") or prior["concentration"]
    return shape * (safe_log(x) - x / prior.parameters.get("mean", 1.0))


def _student(prior: Prior, x: Array) -> Array:
    return -(prior["nu"] + 1) / 2 * np.log1p((x / prior["sigma"]) ** 2 / prior["nu"])


def _lkj(prior: Prior, x: Array) -> Array:
    """Of partial correlations that are mapped to the unit interval."""
    return (prior["eta"] - 1) * safe_log(4 * x * (1 - x))


_KERNELS: dict[str, Callable[[Prior, Array], Array]] = {
    **dict.fromkeys(("Normal", "HalfNormal", "ZeroSumNormal"), _normal),
    "LogNormal": _lognormal,
    "Gamma": _gamma,
    "StudentT": _student,
    "HalfCauchy": lambda prior, x: -np.log1p((x / prior["beta"]) ** 2),
    "Dirichlet": lambda prior, x: prior["concentration"] * safe_log(x),
    "LKJ": _lkj,
}


def by_draw(values: Array) -> Array:
    return values.reshape(*values.shape[:2], -1).sum(axis=-1)


def at(priors: Priors, values: Mapping[str, Array | None]) -> Draws:
    """``values`` has the draws of what each prior is on. Those that the model lacks are skipped."""
    return {
        name: by_draw(_KERNELS[priors[name].family](priors[name], drawn))
        for name, drawn in values.items()
        if name in priors and drawn is not None
    }
