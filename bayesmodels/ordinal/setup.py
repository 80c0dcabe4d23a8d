"""Priors, data and starting points for the ordinal-mixture model."""

from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
from scipy import special

from bayesmodels.blueprints import Blueprint, Coords
from bayesmodels.distributions import Overrides, Prior, prior, prior_inputs, with_overrides
from bayesmodels.draws import Draws, Point
from bayesmodels.ordinal.graph import GRAPH, Structure, observe, sum_to_zero
from bayesmodels.ordinal.links import LINKS
from bayesmodels.setups import AnySetup
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import Parameters
from heterofit.ordinal.patterns import Patterns, Standardiser


@dataclass(frozen=True)
class Setup(AnySetup):
    data: OrdinalData
    standardiser: Standardiser

    @classmethod
    def of(cls, data: OrdinalData, *, priors: Overrides = None) -> "Setup":
        items, levels = data.effect_columns, len(data.chosen)
        structure = Structure(
            data.clusters,
            levels - 1,
            len(data.own_names),
            len(data.shared_names),
            items,
            data.item_effects.by_cluster and items > 1 and data.clusters > 1,
            data.link.name,
        )
        chosen = with_overrides(_default_priors(structure), priors)
        standardiser = Standardiser.of(data.x, structure.own)
        patterns = Patterns.of(data, data.y, data.x)
        inputs = LINKS[data.link.name].inputs(patterns) | {
            "weights": patterns.weights,
            **prior_inputs(chosen),
            "likelihood_weight": np.array(1.0),
        }
        coords: Coords = {
            "cutpoint": range(1, levels),
            "cluster": range(1, data.clusters + 1),
            "item": list(data.items) if items > 1 else ["all"],
        }
        if data.x.shape[1]:
            coords["covariate"] = data.own_names + data.shared_names
            inputs |= {"x": standardiser.apply(patterns.x).T, "slope_map": standardiser.inverse}
            inputs["centre"] = standardiser.centre
        observed = partial(observe, data, structure)
        blueprint = Blueprint(
            GRAPH, (structure,), inputs, coords, range(data.n_obs), observed, structure.given
        )
        return cls(chosen, blueprint, data, standardiser)

    def inner_point(self, parameters: Parameters) -> Point:
        """Some parameters, as the graph's inner terms."""
        level = parameters.slopes @ self.standardiser.centre - parameters.cutpoints.mean()
        point = {"centred_effects": parameters.effects + level[:, None]}
        optional = {
            "gaps": np.diff(parameters.cutpoints),
            "standard_slopes": parameters.slopes @ self.standardiser.root.T,
            "proportions": parameters.proportions if self.data.clusters > 1 else np.empty(0),
        }
        return point | {name: value for name, value in optional.items() if value.size}

    def start(self, rng: np.random.Generator, near: Parameters | None = None) -> Point:
        """A point scattered around some parameters, with any extreme ones drawn in."""
        clusters, cuts, own, shared, items, *_ = cast(Structure, self.blueprint.structure[0])
        if near is None:
            cutpoints = special.logit(np.arange(1, cuts + 1) / (cuts + 1))
            near = Parameters(
                cutpoints,
                np.zeros((clusters, items)),
                np.zeros((clusters, own + shared)),
                np.full(clusters, 1 / clusters),
            )
        effects = self.inner_point(near)["centred_effects"]
        slopes, contrasts = near.slopes @ self.standardiser.root.T, effects @ sum_to_zero(items).T
        size = 1 / np.sqrt(self.data.n_obs / clusters)

        def scattered(values: Array, most: float) -> Array:
            return np.clip(values, -most, most) + size * rng.standard_normal(values.shape)

        shares = np.exp(scattered(np.log(np.maximum(near.proportions, 0.01)), np.inf))
        return {
            "gaps": np.exp(scattered(np.log(np.diff(near.cutpoints)), 2.0)),
            "level": scattered(effects.mean(axis=1), 10.0),
            "item_z": scattered(contrasts.mean(axis=0), 6.0),
            "interaction_z": scattered(contrasts - contrasts.mean(axis=0), 4.0),
            "own_z": scattered(slopes[:, :own], 6.0),
            "shared_z": scattered(slopes[0, own:], 6.0),
            "proportions": shares / shares.sum(),
        }

    def complete(
        self, draws: Draws, rng: np.random.Generator | None = None, observed: bool = True
    ) -> Draws:
        """Keep what is reported, with the parts that a small model lacks filled in."""
        lead = draws["effects"].shape[:-1]
        return {
            "cutpoints": draws["cutpoints"],
            "effects": draws["effects"],
            "slopes": draws.get("slopes", np.zeros((*lead, 0))),
            "proportions": draws.get("proportions", np.ones(lead)),
        }


def _default_priors(structure: Structure) -> dict[str, Prior]:
    """Logits have no units and covariates are standardised, so these suit any data."""
    priors = {}
    if structure.cuts > 1:
        mean = min(2.0, 10 / structure.cuts)
        priors["gap"] = prior("Gamma", "each gap between cutpoints", shape=2, mean=mean)
    priors["cluster"] = prior("Normal", "a cluster's level at the mean covariates", sigma=3)
    if structure.own + structure.shared:
        priors["slope"] = prior("StudentT", "the effect of one SD of a covariate", nu=4, sigma=1)
    if structure.items > 1:
        priors["item"] = prior("ZeroSumNormal", "the item effects", sigma=1.5)
    if structure.by_cluster:
        priors["interaction"] = prior("ZeroSumNormal", "a cluster's own item effects", sigma=1)
    if structure.clusters > 1:
        priors["proportions"] = prior("Dirichlet", "keeps clusters from emptying", concentration=4)
    return priors
