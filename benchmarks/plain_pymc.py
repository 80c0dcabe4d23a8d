"""The models as a competent user would write them in PyMC, row by row, with similar priors."""

from typing import Any

import numpy as np

from bayesmodels.blueprints import pm, pt
from bayesmodels.variance.priors import default_concentration
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters
from heterofit.growth.data import GrowthData
from heterofit.numerics.splines import Spline


def _coefficients(x: np.ndarray, y: np.ndarray) -> Any:
    """Autoscaled normal priors, with the first column an intercept."""
    scales = 2.5 * y.std() / np.r_[1.0, x[:, 1:].std(axis=0)]
    return pm.Normal("beta", np.r_[y.mean(), np.zeros(x.shape[1] - 1)], scales)


def variance(model: VarianceClusters, fusion: str, lam: float) -> tuple[Any, list[str]]:
    x, y, unit, n = model.data.x, model.data.y, model.data.units.codes, len(model.units)
    centre, (i, j) = np.log(np.var(y - x @ np.linalg.lstsq(x, y)[0]) / 2), np.triu_indices(n, 1)
    with pm.Model() as built:
        between = pm.HalfNormal("between", 2.5 * np.exp(centre / 2))
        # Centred, since every unit has plenty of data.
        mean = pt.dot(x, _coefficients(x, y)) + pm.Normal("effect", 0, between, shape=n)[unit]
        if fusion == "mixture":
            values = pm.Normal("values", centre, 1.5, shape=6)
            logs = pm.logp(pm.Normal.dist(mean[:, None], pt.exp(values / 2)), y[:, None])
            weights = pm.Dirichlet("w", np.full(6, default_concentration(6, n)))
            joint = pt.inc_subtensor(pt.zeros((n, 6))[unit], logs) + pt.log(weights)
            pm.Potential("y", pt.logsumexp(joint, axis=1).sum())
            pm.Deterministic("sd", pt.special.softmax(joint, axis=1) @ pt.exp(values / 2))
        else:
            logs = pm.Normal("log_variance", centre, 3, shape=n)
            size = pt.sqrt((logs[i] - logs[j]) ** 2 + 1e-4)
            if fusion == "mcp":
                size = pt.minimum(size, 3 * lam)
                pm.Potential("penalty", -(lam * size - size**2 / 6).sum())
            else:
                rate = pm.LogNormal("lam", np.log(2 / n), 1)
                pm.Potential("penalty", (n - 1) * pt.log(rate) - rate * size.sum())
            pm.Normal("y", mean, pm.Deterministic("sd", pt.exp(logs / 2))[unit], observed=y)
    return built, ["beta", "between", "effect", "sd"]


def growth(model: GrowthCurve, spline: Spline) -> tuple[Any, list[str]]:
    """One random effect, and a quadratic I-spline in the mean written with truncated powers."""
    assert isinstance(model.data, GrowthData)
    x, y, z = model.data.x, model.data.y, model.data.random.z[:, 0]

    def powers(u: Any, library: Any) -> Any:
        cut = [library.maximum(u - knot, 0) ** 2 for knot in (0.0, *spline.unit_knots)]
        return library.stack([u, *cut], axis=1)

    grid = np.linspace(0, 1, 200)
    basis = spline.basis(spline.lower + spline.width * grid)
    to_powers = np.linalg.lstsq(powers(grid, np), basis)[0]
    with pm.Model() as built:
        between = pm.HalfNormal("between", y.std() / np.sqrt(np.mean(z**2)))
        marginal = pt.dot(x, _coefficients(x, y))
        effects = pm.Normal("effect", 0, between, shape=len(model.data.random.subjects))
        own = marginal + z * effects[model.data.random.subjects.codes]
        theta = pm.Exponential("theta", 10 / y.std(), shape=to_powers.shape[1] + 1)
        index = own if model.data.sd.conditional else marginal
        place = pt.clip((index - spline.lower) / spline.width, 0, 1)
        pm.Normal("y", own, theta[0] + powers(place, pt) @ (to_powers @ theta[1:]), observed=y)
    return built, ["beta", "between", "effect", "theta"]


def ordinal(model: OrdinalMixture) -> tuple[Any, list[str]]:
    """One covariate and no gaps. Ordered slopes keep the labels from switching."""
    answers, x, count = model.data.y.astype(int), model.data.x_rows[:, 0], model.clusters

    def ordered(size: int) -> dict[str, Any]:
        transform = pm.distributions.transforms.ordered
        return {"shape": size, "transform": transform, "initval": np.linspace(-1, 1, size)}

    with pm.Model() as built:
        cutpoints = pm.Normal("cutpoints", 0, 3, **ordered(len(model.levels) - 1))
        slopes = pm.StudentT("slopes", 4, sigma=1, **ordered(count))
        level = pm.ZeroSumNormal("level", 3, shape=count) + x[:, None] * slopes
        answer = pm.OrderedLogistic.dist(eta=level[:, None], cutpoints=cutpoints)
        logs = pm.logp(answer, answers[..., None])
        shares = pm.Dirichlet("shares", np.full(count, 4.0))
        pm.Potential("y", pt.logsumexp(logs.sum(axis=1) + pt.log(shares), axis=1).sum())
    return built, ["cutpoints", "slopes", "level", "shares"]
