"""Priors, data and starting points for the variance-clustering models."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmodels import pilot
from bayesmodels.blueprints import Blueprint, Point
from bayesmodels.distributions import Overrides, Priors, prior, with_overrides
from bayesmodels.regression import Regression
from bayesmodels.variance.graph import declare
from heterofit import limits
from heterofit.errors import ArgumentError, DataError, check_choice, check_count, check_positive
from heterofit.numerics.arrays import Array, draw_categories, softmax
from heterofit.variance.model import VarianceClusters
from heterofit.variance.moments import Moments

FUSIONS = ("mixture", "mcp", "laplace")
VALUES = 6


@dataclass(frozen=True)
class Setup:
    model: VarianceClusters
    options: dict[str, Any]
    priors: Priors
    blueprint: Blueprint
    moments: Moments
    """Of the whitened design and the least-squares residuals."""
    regression: Regression

    @classmethod
    def of(
        cls,
        model: VarianceClusters,
        *,
        priors: Overrides = None,
        fusion: str = "mixture",
        lam: float | None = None,
        values: int | None = None,
    ) -> "Setup":
        options = _checked(model, fusion, lam, values)
        regression = Regression.of(model._x, model._y, model._whitening, model._design.names)
        moments = Moments.of(model._unit, regression.x, regression.residuals)
        chosen = with_overrides(_default_priors(model, regression, moments, options), priors)
        origin, _, root = regression.affine(chosen)
        mix = np.eye(len(root) + 1)
        mix[:-1, :-1] = root
        fusion_numbers = {
            "mixture": lambda: (chosen["weights"]["concentration"], 0.0),
            "mcp": lambda: (options["lam"], 0.0),
            "laplace": lambda: (chosen["lam"]["mu"], chosen["lam"]["sigma"]),
        }[fusion]()
        level = chosen["log_variance"]
        numbers = chosen[model._between_term]["sigma"], level["mu"], level["sigma"], *fusion_numbers
        data = {
            "sizes": moments.sizes,
            "means": moments.means @ mix,
            "scatter": (mix.T @ moments.scatter @ mix).reshape(len(moments.sizes), -1),
            "least_squares": np.linalg.solve(root, regression.fitted - origin),
            "beta_map": model._whitening.inverse @ np.column_stack([origin, root]),
            "prior": np.array(numbers, dtype=float),
            "likelihood_weight": 1.0,
        }
        count = options["values"] or 0
        coords = {"term": model._design.names, "unit": list(model.units)}
        coords |= {"value": list(range(1, count + 1))} if count else {}
        # With the allocations summed out, one compiled mixture serves any number of units.
        structure = fusion, len(root), 0 if count else len(model.units), count
        blueprint = Blueprint(declare, structure, data, dict(coords))
        return cls(model, options, chosen, blueprint, moments, regression)

    def point(self, beta: Array) -> Array:
        """The sampler's coordinates of some coefficients."""
        origin, _, root = self.regression.affine(self.priors)
        return np.linalg.solve(root, self.model._whitening.root @ beta - origin)

    def start(self, rng: np.random.Generator) -> Point:
        """A point scattered around the units' own variances."""
        own = _own_log_variances(self.moments)
        z, spread = self.blueprint.data["least_squares"], self.regression.spread
        noise = np.exp(own.min() / 2) / spread / np.sqrt(len(own))
        point = {
            "beta_z": z + noise * rng.standard_normal(len(z)),
            "between_sd": self.regression.residual_sd * rng.uniform(0.2, 1.0),
            "log_variance": own + rng.standard_normal(len(own)) * np.sqrt(2 / self.moments.sizes),
            "lam": np.exp(rng.normal()) / len(own),
        }
        if count := self.options["values"]:
            places = np.quantile(own, rng.permutation(np.linspace(0, 1, count)))
            point["shared_log_variance"] = places + rng.normal(0, 0.3, count)
            point["weights"] = rng.dirichlet(np.full(count, 5.0))
        return point

    def complete(self, draws: Point, rng: np.random.Generator, observed: bool = True) -> Point:
        """Draw what the model sums or integrates out, and keep what is free of labels."""
        sizes, means, scatter = self.moments
        whitened = draws["beta"] @ self.model._whitening.root.T
        contrast = np.insert(self.regression.fitted - whitened, whitened.shape[-1], 1.0, axis=-1)
        offset, between = contrast @ means.T, draws["between_sd"][..., None] ** 2
        kept = {name: draws[name] for name in ("beta", "between_sd", "lam") if name in draws}
        if "weights" in draws:
            products = (contrast[..., None] * contrast[..., None, :]).reshape(*offset.shape[:2], -1)
            within = products @ scatter.reshape(len(sizes), -1).T
            shared = draws["shared_log_variance"]
            allocation = np.empty(offset.shape, dtype=np.int64)
            for i, size in enumerate(sizes):
                total = np.exp(shared) + size * between
                deviance = (size - 1) * shared + within[..., i, None] * np.exp(-shared)
                deviance += np.log(total) + size * offset[..., i, None] ** 2 / total
                logs = np.log(np.maximum(draws["weights"], 1e-300)) - observed * deviance / 2
                allocation[..., i] = draw_categories(softmax(logs), rng)
            log_variance = np.take_along_axis(shared, allocation, axis=-1)
        else:
            log_variance = draws["log_variance"]
        shrinkage = observed * between / (between + np.exp(log_variance) / sizes)
        noise = np.sqrt(between * (1 - shrinkage)) * rng.standard_normal(offset.shape)
        return kept | {
            "unit_sd": np.exp(log_variance / 2),
            "tau": np.log(between) - log_variance,
            "unit_effect": shrinkage * offset + noise,
        }


def _checked(model: VarianceClusters, fusion: str, lam: Any, values: Any) -> dict[str, Any]:
    check_choice("fusion", fusion, FUSIONS)
    for name, value, owner in (("lam", lam, "mcp"), ("values", values, "mixture")):
        if value is not None and fusion != owner:
            raise ArgumentError(f"{name} belongs to fusion {owner!r}, not {fusion!r}.")
    if fusion == "mcp":
        lam = pilot.selected_lam(model) if lam is None else lam
        check_positive("lam", lam)
    if fusion == "mixture":
        values = VALUES if values is None else values
        check_count("values", values, 2)
        limits.CLUSTERS.check(values, "The mixture")
    return {"fusion": fusion, "lam": lam, "values": values}


def _own_log_variances(moments: Moments) -> Array:
    """From the regression within units, which the unit effects cannot disturb."""
    pooled = moments.scatter.sum(axis=0)
    inner = np.linalg.pinv(pooled[:-1, :-1] + 1e-9 * np.eye(len(pooled) - 1), hermitian=True)
    contrast = np.r_[-inner @ pooled[:-1, -1], 1.0]
    within = moments.scatter @ contrast @ contrast
    if within.sum() <= 1e-11 * pooled[-1, -1]:
        raise DataError(
            "The formula explains all variation within the units, so no spread is left to compare."
        )
    return np.log(np.maximum(within, 1e-12 * within.mean()) / (moments.sizes - 1))


def _default_priors(
    model: VarianceClusters, regression: Regression, moments: Moments, options: dict[str, Any]
) -> dict[str, Any]:
    fusion, centre = options["fusion"], float(np.median(_own_log_variances(moments)))
    about, spread = {
        "mixture": ("each shared value of log σ²", 1.5),
        "mcp": ("each unit's log σ², times exp(-penalty)", 3.0),
        "laplace": ("the mean of log σ² over the units", 1.5),
    }[fusion]
    priors = regression.default_priors()
    between_scale = 2.5 * regression.residual_sd
    priors[model._between_term] = prior("HalfNormal", "the SD between units", sigma=between_scale)
    priors["log_variance"] = prior("Normal", about, mu=centre, sigma=spread)
    if fusion == "mixture":
        # More values keep the same total, so that they do not by themselves make more groups.
        each = 0.5 * min(1.0, VALUES / options["values"])
        priors["weights"] = prior("Dirichlet", "the shares of the values", concentration=each)
    if fusion == "laplace":
        about = "the fusion's strength; at its median the τ have an SD near 1"
        priors["lam"] = prior("LogNormal", about, mu=np.log(2 / len(model.units)), sigma=1.0)
    return priors
