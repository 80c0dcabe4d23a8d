"""Priors, data and starting points for the ordinal-mixture model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from bayesmodels.blueprints import Blueprint
from bayesmodels.draws import Draws, Point
from bayesmodels.ordinal import graph
from bayesmodels.ordinal.graph import GRAPH, observe
from bayesmodels.ordinal.items import Assigner
from bayesmodels.ordinal.links import LINKS
from bayesmodels.ordinal.structure import MixtureStructure, coordinates
from bayesmodels.prior_distributions import (
    Overrides,
    Prior,
    log_densities,
    prior,
    prior_inputs,
    with_overrides,
)
from bayesmodels.setups import Setup
from heterofit.numerics.arrays import Array, softmax, sum_to_zero
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import MixtureParameters, distinct_rows, mean_proportions
from heterofit.ordinal.patterns import Patterns, Standardiser

_PRIOR_IS_ON = {
    "gap": "gaps",
    "steps": "steps",
    "cluster": "level",
    "item": "item_z",
    "interaction": "interaction_z",
    "shrinkage": "shrinkage",
    "item_proportions": "item_proportions",
    "membership": "membership_z",
}


_FEW_PARAMETERS, _MOST_CLUSTERS = 40, 4


def is_large(data: OrdinalData) -> bool:
    """Its warm-up is then worth shortening. A small mixture is quick, but far from normal."""
    return data.n_parameters > _FEW_PARAMETERS and not data.structure.groups_items


def default_priors(structure: MixtureStructure, unit: float) -> dict[str, Prior]:
    """Logits have no units and covariates are standardised, so these suit any data.

    ``unit`` is the effect that can make a difference of one logit.
    """
    priors = _ordinal_priors(structure, unit) if structure.ordinal else {}
    if not structure.ordinal:
        priors["answers"] = prior("Dirichlet", "a cluster's answers to an item", concentration=1)
    if structure.shrunk and not structure.fixed_shrinkage:
        about = "how many answers the ordinal model is worth"
        priors["shrinkage"] = prior("LogNormal", about, median=20, sigma=1)
    if structure.clusters > 1:
        priors["proportions"] = prior("Dirichlet", "keeps clusters from emptying", concentration=4)
    if structure.item_clusters > 1:
        about = "keeps item clusters from emptying"
        priors["item_proportions"] = prior("Dirichlet", about, concentration=4)
    if structure.membership:
        priors["membership"] = prior("Normal", "the log odds for one SD of a covariate", sigma=1.5)
    return priors


def _ordinal_priors(structure: MixtureStructure, unit: float) -> dict[str, Prior]:
    priors = {}
    if (cuts := int(np.delete(structure.layout.sizes, structure.unordered).max()) - 1) > 1:
        priors["gap"] = LINKS[structure.link].gap_prior(cuts)
    if structure.scored:
        priors["steps"] = prior("Dirichlet", "the gaps between the scores", concentration=1)
    about = "a cluster's level at the mean covariates"
    priors["cluster"] = prior("Normal", about, sigma=3 * unit)
    if structure.own + structure.shared:
        priors["slope"] = prior("StudentT", "the effect of one SD of a covariate", nu=4, sigma=unit)
    if structure.items > 1:
        priors["item"] = prior("ZeroSumNormal", "the item effects", sigma=1.5 * unit)
    if structure.by_cluster:
        priors["interaction"] = prior("ZeroSumNormal", "a cluster's own item effects", sigma=unit)
    return priors


@dataclass(frozen=True)
class OrdinalSetup(Setup):
    data: OrdinalData
    standardiser: Standardiser

    @property
    def jumps(self) -> bool:
        """Whether jumps between humps can be made, and are likely to be accepted."""
        small = 1 < self.data.clusters <= _MOST_CLUSTERS and not is_large(self.data)
        return small and not (self.changed or self.blueprint.gibbs)

    @classmethod
    def of(cls, data: OrdinalData, *, priors: Overrides = None) -> "OrdinalSetup":
        return cls._weighted(data, priors, data.weights)

    def without(self, left_out: Array) -> "OrdinalSetup":
        return self._weighted(self.data, self.priors, self.data.weights * ~left_out)

    @classmethod
    def _weighted(cls, data: OrdinalData, priors: Overrides, weights: Array) -> "OrdinalSetup":
        structure = MixtureStructure.of(data)
        patterns = Patterns.of(data, data.respondents._replace(weights=weights))
        chosen = with_overrides(default_priors(structure, data.reach), priors)
        standardiser = Standardiser.of(data.x_rows, structure.own)
        # Unequal weights carry less evidence than their sum.
        patterns = replace(patterns, weights=patterns.weights * data.efficiency)
        if structure.tabular:
            inputs = graph.cell_inputs(patterns, data.questions)
        else:
            inputs = LINKS[data.link.name].inputs(patterns, data.layout)
        inputs |= {
            "weights": patterns.weights,
            **prior_inputs(chosen),
            "likelihood_weight": np.array(1.0),
        }
        if count := data.x.shape[2]:
            x = standardiser.apply(data.x_of_items if structure.of_items else patterns.x).T.reshape(
                count, -1
            )
            inputs |= {"x": x, "slope_map": standardiser.inverse}
            inputs["centre"] = standardiser.centre
        if structure.membership:
            inputs |= _membership_inputs(data, patterns)
        if structure.shrunk:
            inputs |= graph.references(patterns, data.layout)
            inputs["fixed_shrinkage"] = np.array(data.structure.shrinkage or np.nan)
        correlated = (structure.by_cluster and structure.ordinal) or structure.scored
        blueprint = Blueprint(
            GRAPH,
            (structure,),
            inputs,
            {name: list(labels) for name, labels in coordinates(data).items() if len(labels)},
            range(data.given.sum()),
            partial(observe, data, structure),
            structure.given,
            low_rank=correlated and not is_large(data),
            gibbs=Assigner.of(data, patterns) if data.structure.groups_items else None,
            whitened=is_large(data),
            glossary=graph.GLOSSARY,
        )
        return cls(chosen, blueprint, data, standardiser)

    def inner_point(self, parameters: MixtureParameters) -> Point:
        """Some parameters, as the terms that the graph's likelihood reads."""
        data = self.data
        if parameters.probabilities is None:
            point = self._ordinal_point(parameters)
        else:
            point = {"cell_logs": np.log(parameters.probabilities[:, data.layout.offered])}
        if parameters.membership is not None:
            point["standard_membership"] = parameters.membership @ np.linalg.inv(_to_plain(data))
        elif data.clusters > 1:
            point["proportions"] = parameters.proportions
        return point

    def _ordinal_point(self, parameters: MixtureParameters) -> Point:
        layout, level = self.data.layout, parameters.slopes @ self.standardiser.centre
        ladder = parameters.ladder(layout)
        effects = parameters.effects + level[:, None] - ladder.middle
        optional = {
            "gaps": np.diff(ladder.lowered(ladder.middle).cutpoints)[layout.inner - 1],
            "steps": ladder.steps if self.data.structure.scored else np.zeros(0),
            "standard_slopes": parameters.slopes @ self.standardiser.root.T,
        }
        return {"centred_effects": effects} | {k: v for k, v in optional.items() if v.size}

    def start(self, rng: np.random.Generator, near: MixtureParameters | None = None) -> Point:
        """A point scattered around some parameters, with any extreme ones drawn in."""
        data, near = self.data, near or _neutral(self.data)
        size = 1 / np.sqrt(data.n_obs / data.clusters)

        def scattered(values: Array, most: float) -> Array:
            return np.clip(values, -most, most) + size * rng.standard_normal(values.shape)

        shares = softmax(scattered(np.log(np.maximum(near.proportions, 0.01)), np.inf))
        point = {"proportions": shares, "central_proportions": shares}
        if near.cutpoints.size:
            point |= self._ordinal_start(near, scattered)
        if near.item_proportions is not None and near.assignment is not None:
            logs = np.log(np.maximum(near.item_proportions, 0.01))
            point["item_proportions"] = softmax(scattered(logs, np.inf))
            point["assignment"] = near.assignment
        if near.probabilities is not None:
            cells = near.probabilities[:, data.layout.offered] + 1 / len(data.y)
            point["shares"] = special.expit(
                scattered(special.logit(graph.shares_of(cells, data.layout)), 8.0)
            )
        if data.structure.shrunk:
            logs, inputs = scattered(np.log(cells), np.inf), self.blueprint.data
            point["answer_base"] = base = logs[:, inputs["commonest"]]
            point["answer_ratios"] = logs[:, inputs["other_cells"]] - base[:, data.layout.owner]
            point["shrinkage"] = np.exp(rng.normal(np.log(20), 0.2, ()))
        if near.membership is not None:
            odds = (near.membership - near.membership.mean(axis=0)) @ np.linalg.inv(_to_plain(data))
            point["central_proportions"] = softmax(scattered(odds[:, 0], 3.0))
            point["membership_z"] = scattered(odds[:, 1:], 4.0)
        return point

    def _ordinal_start(
        self, near: MixtureParameters, scattered: Callable[[Array, float], Array]
    ) -> Point:
        data, own, unit = self.data, len(self.data.own_names), self.data.reach
        inner = self._ordinal_point(
            near if near.blocks is None else replace(near, effects=near.blocks)
        )
        effects, gaps = inner["centred_effects"], inner.get("gaps", np.zeros(0))
        slopes = near.slopes @ self.standardiser.root.T
        contrasts = effects @ sum_to_zero(effects.shape[1]).T
        if LINKS[data.link.name].ordered:
            gaps = np.exp(scattered(np.log(gaps), 2.0 + 2 * data.layout.by_item))
        else:
            gaps = scattered(gaps, 6.0)
        point = {
            "gaps": gaps,
            "level": scattered(effects.mean(axis=1), 10.0 * unit),
            "item_z": scattered(contrasts.mean(axis=0), 6.0 * unit),
            "interaction_z": scattered(contrasts - contrasts.mean(axis=0), 4.0 * unit),
            "own_z": scattered(slopes[:, :own], 6.0 * unit),
            "shared_z": scattered(slopes[0, own:], 6.0 * unit),
        }
        if data.structure.scored:
            shares = graph.shares_of(inner["steps"] + 0.01, data.layout.of_steps)
            point["step_shares"] = special.expit(scattered(special.logit(shares), 8.0))
        return point

    def complete(
        self, draws: Draws, rng: np.random.Generator | None = None, observed: bool = True
    ) -> Draws:
        """Keep what is reported, with the parts that a small model lacks filled in."""
        data = self.data
        lead = draws["probabilities" if data.structure.free else "effects"].shape[:3]
        kept = {
            "cutpoints": draws.get("cutpoints", np.zeros((*lead[:2], 0))),
            "effects": draws.get("effects", np.zeros((*lead, 0))),
            "slopes": draws.get("slopes", np.zeros((*lead, 0))),
            "proportions": draws.get("proportions", np.ones(lead)),
        }
        if data.predicts_membership:
            kept["membership"] = draws["membership"]
            rows = distinct_rows(data.z, data.weights)
            kept["proportions"] = mean_proportions(draws["membership"], *rows)
        if data.structure.free:
            kept["probabilities"] = draws["probabilities"]
        if data.structure.shrunk:
            kept["shrinkage"] = draws.get(
                "shrinkage", np.full(lead[:2], data.structure.shrinkage or np.nan)
            )
        optional = "steps", "blocks", "item_proportions", "assignment"
        return kept | {name: draws[name] for name in optional if name in draws}

    def log_priors(self, draws: Draws) -> Draws:
        values = {name: draws.get(variable) for name, variable in _PRIOR_IS_ON.items()}
        values["proportions"] = draws.get("central_proportions", draws.get("proportions"))
        if slopes := [draws[name] for name in ("own_z", "shared_z") if name in draws]:
            values["slope"] = np.dstack([z.reshape(*z.shape[:2], -1) for z in slopes])
        if self.data.structure.free:
            values["answers"] = draws["probabilities"][..., self.data.layout.offered]
        return log_densities(self.priors, values)


def _to_plain(data: OrdinalData) -> Array:
    """From standardised coefficients of membership to the user's."""
    standardiser, change = Standardiser.of(data.z, 0), np.eye(1 + data.z.shape[1])
    change[1:, 1:] = standardiser.inverse.T
    change[1:, 0] = -standardiser.inverse.T @ standardiser.centre
    return change


def _membership_inputs(data: OrdinalData, patterns: Patterns) -> Point:
    change, (rows, shares) = _to_plain(data), distinct_rows(patterns.z, patterns.weights)
    z, groups = (change @ np.insert(part, 0, 1.0, axis=1).T for part in (patterns.z, rows))
    weights = shares * patterns.weights.sum()
    return {"z": z, "groups": groups, "group_weights": weights, "membership_map": change}


def _neutral(data: OrdinalData) -> MixtureParameters:
    """No effects, and every answer as likely as any other."""
    layout, clusters = data.layout, data.clusters
    even = layout.offered / layout.sizes[:, None]
    found = MixtureParameters(
        special.logit(even.cumsum(axis=1)[layout.owner, layout.lower]),
        np.zeros((clusters, data.structure.effect_columns)),
        np.zeros((clusters, data.x.shape[2])),
        np.full(clusters, 1 / clusters),
        np.zeros((clusters, 1 + data.z.shape[1])) if data.predicts_membership else None,
        np.tile(even, (clusters, 1, 1)) if data.structure.free else None,
        steps=1 / (layout.sizes - 1)[layout.owner] if data.structure.scored else None,
    )
    if not data.structure.groups_items:
        return found
    count = data.structure.item_clusters
    items = {"item_proportions": np.full(count, 1 / count), "blocks": np.zeros((clusters, count))}
    return replace(found, **items).assigned(np.arange(len(data.items)) % count)
