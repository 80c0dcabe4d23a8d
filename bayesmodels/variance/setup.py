"""Priors, data and starting points for the variance-clustering models."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from bayesmodels import pilot
from bayesmodels.blueprints import Blueprint, Coords
from bayesmodels.draws import Draws, Point
from bayesmodels.prior_distributions import (
    Overrides,
    Prior,
    log_densities,
    prior,
    prior_inputs,
    with_overrides,
)
from bayesmodels.regression import Regression
from bayesmodels.setups import Setup
from bayesmodels.variance.graph import FUSIONS, GLOSSARY, GRAPH, VALUES, VarianceStructure, observe
from bayesmodels.variance.nested import nesting_for
from bayesmodels.variance.nesting import Nesting, NestingShape, inner_coords
from bayesmodels.variance.priors import PriorOptions
from heterofit import limits
from heterofit.errors import ArgumentError, check_choice, check_count, check_positive, plural
from heterofit.numerics.arrays import Array, diagonal, draw_categories, softmax
from heterofit.variance.data import VarianceData
from heterofit.variance.moments import rough_scale


@dataclass(frozen=True)
class VarianceSetup(Setup):
    data: VarianceData
    options: PriorOptions
    nesting: Nesting
    """Of the whitened design and the least-squares residuals."""
    regression: Regression
    own_log_variances: Array
    """Each unit's, from all its rows."""

    @classmethod
    def of(
        cls,
        data: VarianceData,
        *,
        priors: Overrides = None,
        fusion: str = "mixture",
        lam: float | None = None,
        values: int | None = None,
    ) -> "VarianceSetup":
        options = _checked(data, fusion, lam, values)
        regression = Regression.of(data.x, data.working.y, data.whitening, data.design.names)
        layout = NestingShape.of(data)
        nesting = nesting_for(layout).of(data, regression.residuals)
        chosen = with_overrides(_default_priors(data, regression, nesting, options), priors)
        origin, _, root = regression.affine(chosen)
        names = "log_variance", "weights", "lam", "tails"
        named = {name: chosen[name] for name in names if name in chosen}
        inputs = nesting.inputs(diagonal([root, np.eye(1)])) | {
            "least_squares": np.linalg.solve(root, regression.fitted - origin),
            "beta_map": data.whitening.inverse @ np.column_stack([origin, root]),
            **prior_inputs(named | {"between_sd": chosen[data.effect_terms[0]]}),
            "inner_sd_sigma": np.array([chosen[name]["sigma"] for name in data.effect_terms[1:]]),
            "scale_mu": np.array([chosen[name]["mu"] for name in data.scale.terms]),
            "scale_sigma": np.array([chosen[name]["sigma"] for name in data.scale.terms]),
            **({"lam": np.array(float(options["lam"]))} if options["lam"] else {}),
            "seen": np.ones(len(data.units)),
            "likelihood_weight": np.array(1.0),
        }
        count = options["values"]
        coords: Coords = {"term": data.design.names, "unit": list(data.units.ids)}
        coords |= {"value": list(range(1, count + 1))} if count else {}
        coords |= {name: labels for name, labels in inner_coords(data).items() if labels}
        structure = VarianceStructure(fusion, layout, len(root), count or len(data.units))
        observed = partial(observe, data, structure)
        blueprint = Blueprint(
            GRAPH,
            (structure,),
            inputs,
            coords,
            data.mask.index,
            observed,
            structure.given,
            glossary=GLOSSARY,
        )
        return cls(chosen, blueprint, data, options, nesting, regression, nesting.own_log_variances)

    def point(self, beta: Array) -> Array:
        """The sampler's coordinates of some coefficients."""
        origin, _, root = self.regression.affine(self.priors)
        return np.linalg.solve(root, self.data.whitening.root @ beta - origin)

    def start(self, rng: np.random.Generator) -> Point:
        """A point scattered around the units' own variances."""
        own = self.own_log_variances
        z, spread = self.blueprint.data["least_squares"], self.regression.spread
        noise = np.exp(own.min() / 2) / spread / np.sqrt(len(own))
        point = {
            "beta_z": z + noise * rng.standard_normal(len(z)),
            "between_sd": self.regression.residual_sd * rng.uniform(0.2, 1.0),
            "log_variance": own
            + rng.standard_normal(len(own)) * np.sqrt(2 / self.data.units.sizes),
            "lam": np.exp(rng.normal()) / len(own),
        }
        if count := self.options["values"]:
            places = np.quantile(own, rng.permutation(np.linspace(0, 1, count)))
            point["shared_log_variance"] = places + rng.normal(0, 0.3, count)
            point["weights"] = rng.dirichlet(np.full(count, 5.0))
        if inner := len(self.data.levels) - 1:
            point["inner_sd"] = self.regression.residual_sd * rng.uniform(0.2, 1.0, inner)
        if self.data.scale.terms:
            noise = rng.normal(0, 0.1, len(self.data.scale.terms))
            point["scale"] = rough_scale(self.data) + noise / np.ptp(self.data.scale.z, axis=0)
        if self.data.errors == "t":
            point["tails"] = np.array(rng.normal(-1, 0.5))
        return point

    def complete(self, draws: Draws, rng: np.random.Generator, observed: bool = True) -> Draws:
        """Draw what the model sums or integrates out, and keep what is free of labels."""
        contrast, seen = (
            self.regression.contrast(draws["beta"]),
            observed * self.blueprint.data["seen"],
        )
        if self.options["values"]:
            log_variance = self._allocated(draws, contrast, rng, seen)
        else:
            log_variance = draws["log_variance"]
        mean, variance = self.nesting.unit_means(draws, contrast, log_variance)
        between = draws["between_sd"][..., None] ** 2
        shrinkage = seen * between / variance
        noise = np.sqrt(between * np.maximum(1 - shrinkage, 0)) * rng.standard_normal(mean.shape)
        kept = "beta", *NestingShape.of(self.data).variables, "lam"
        return {
            **{name: draws[name] for name in kept if name in draws},
            "unit_sd": np.exp(log_variance / 2),
            "tau": np.log(between) - log_variance,
            "unit_effect": shrinkage * mean + noise,
        }

    def without(self, left_out: Array) -> Self:
        """A unit that loses all its rows keeps them in its statistics, and has no weight."""
        units = self.data.units
        seen = units.total(1.0 * ~left_out) > 0
        kept = ~left_out | ~seen[units.codes]
        some = self.data.among(kept)
        residuals = self.regression.residuals[kept] + (some.working.y - self.data.working.y[kept])
        nesting = self.nesting.on(some, residuals)
        mix = diagonal([self.regression.affine(self.priors)[2], np.eye(1)])
        return self.with_inputs(nesting.inputs(mix) | {"seen": 1.0 * seen}, nesting=nesting)

    def log_priors(self, draws: Draws) -> Draws:
        between, *inner = self.data.effect_terms
        level = draws["shared_log_variance" if self.options["values"] else "log_variance"]
        values = {
            between: draws["between_sd"],
            **{name: draws["inner_sd"][..., k] for k, name in enumerate(inner)},
            **{name: draws["scale"][..., k] for k, name in enumerate(self.data.scale.terms)},
            "log_variance": level.mean(axis=-1) if "lam" in self.priors else level,
            "weights": draws.get("weights"),
            "lam": draws.get("lam"),
            "tails": draws.get("tails"),
        }
        coefficients = self.regression.log_priors(self.priors, draws["beta_z"])
        return coefficients | log_densities(self.priors, values)

    def _allocated(
        self, draws: Draws, contrast: Array, rng: np.random.Generator, seen: Array
    ) -> Array:
        """Draw one of the mixture's values for each unit."""
        shared, weights = draws["shared_log_variance"], np.maximum(draws["weights"], 1e-300)
        allocations = [
            draw_categories(softmax(np.log(weights) - own * deviance / 2), rng)
            for own, deviance in zip(
                seen, self.nesting.deviances(draws, contrast, shared), strict=True
            )
        ]
        return np.take_along_axis(shared, np.stack(allocations, axis=-1), axis=-1)


def _checked(data: VarianceData, fusion: str, lam: Any, values: Any) -> PriorOptions:
    check_choice("fusion", fusion, FUSIONS)
    owners = {entry.option: name for name, entry in FUSIONS.items()}
    for name, value in (("lam", lam), ("values", values)):
        if value is not None and fusion != owners[name]:
            raise ArgumentError(f"{name} belongs to fusion {owners[name]!r}, not {fusion!r}.")
    if fusion == owners["lam"]:
        lam = pilot.selected_lam(data) if lam is None else lam
        check_positive("lam", lam)
    if fusion == owners["values"]:
        values = VALUES if values is None else values
        check_count("values", values, 2)
        limits.CLUSTERS.check(values, "The mixture")
    return PriorOptions(fusion=fusion, lam=lam, values=values)


def _default_priors(
    data: VarianceData, regression: Regression, nesting: Nesting, options: PriorOptions
) -> dict[str, Prior]:
    fusion, centre = FUSIONS[options["fusion"]], float(np.median(nesting.own_log_variances))
    priors = regression.default_priors()
    between_scale = 2.5 * regression.residual_sd
    for k, term in enumerate(data.effect_terms):
        about = "the SD between cells" if k else f"the SD between {plural(data.noun, 2)}"
        priors[term] = prior("HalfNormal", about, sigma=between_scale)
    for term, reach in zip(data.scale.terms, np.ptp(data.scale.z, axis=0), strict=True):
        priors[term] = prior("Normal", "the log of a ratio of SDs", mu=0, sigma=2.5 / reach)
    if data.errors == "t":
        about = "the logit of where log(error_df) lies from log 3 to log 100; its median is near 8"
        priors["tails"] = prior("Normal", about, mu=-1.0, sigma=1.5)
    priors["log_variance"] = prior("Normal", fusion.about, mu=centre, sigma=fusion.spread)
    return priors | fusion.own_priors(options, len(data.units))
