"""Priors, data and starting points for an LMS model."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from bayesmodels import pilot
from bayesmodels.blueprints import Blueprint, Coords
from bayesmodels.draws import Draws, Point, pool
from bayesmodels.growth.cases import as_curves
from bayesmodels.growth.lms import standardising
from bayesmodels.growth.lms.distributions import GRAPH_FAMILIES
from bayesmodels.growth.lms.graph import GLOSSARY, GRAPH, LmsStructure, observe, row_inputs
from bayesmodels.growth.lms.standardising import Layout
from bayesmodels.prior_distributions import (
    Overrides,
    Prior,
    log_densities,
    prior,
    prior_inputs,
    with_overrides,
)
from bayesmodels.setups import Setup
from heterofit.growth.data import Curves
from heterofit.growth.lms.data import LmsData, prefix_of
from heterofit.growth.lms.predictor import distribution
from heterofit.growth.points import Points
from heterofit.growth.predictor import given_rows
from heterofit.numerics.arrays import Array, diagonal

_CELLS = 1_000_000


@dataclass(frozen=True)
class LmsSetup(Setup):
    data: LmsData
    centre: Curves
    smooth_sds: Array
    """With the centre, what the chains start around."""

    @classmethod
    def of(cls, data: LmsData, *, priors: Overrides = None) -> "LmsSetup":
        chosen, q = with_overrides(_default_priors(data), priors), len(data.random.names)
        centre, information, smooth_sds = pilot.lms_start(data)
        weights = np.ones(data.n_obs) if data.weights is None else data.weights
        stated = prior_inputs({name: p for name, p in chosen.items() if name not in data.smooths})
        stated["smooth_beta"] = np.array([chosen[name]["beta"] for name in data.smooths])
        guesses, u = dict(zip(data.smooths, smooth_sds, strict=True)), _coordinates(data, centre)
        inputs = {
            "beta_map": data.regressors[0].basis,
            "theta_map": diagonal([r.basis for r in data.regressors[1:]]),
            "linked": data.linked,
            "cell": data.cell,
            "weights": weights,
            "cell_weights": np.bincount(data.cell, weights),
            "likelihood_weight": np.array(1.0),
            **(_effect_inputs(data, weights) if q else {}),
        }
        inputs |= (by_kind := {} if data.ends is None else row_inputs(data))
        kinds = tuple(dict.fromkeys(name.partition("_")[0] for name in by_kind)) or ("exact",)
        for r, own in zip(data.regressors, data.places, strict=True):
            sd = np.full(len(r.basis), chosen[r.parameter]["sigma"])
            for name, place in r.smooths.items():
                sd[place] = guesses[name]
            mean = chosen[r.parameter]["mu"] * r.level
            found = standardising.inputs(r, mean, sd, u[own], information[own, own])
            found |= {"columns": np.ascontiguousarray((r.x @ r.basis).T), "level": r.level}
            inputs |= {f"{r.parameter}_{word}": values for word, values in found.items()}
        structure = LmsStructure(data.family.name, tuple(map(Layout.of, data.regressors)), q, kinds)
        coords: Coords = {"term": data.design.names, "sd_term": data.theta_terms}
        coords |= {"smooth": list(data.smooths)} if data.smooths else {}
        coords |= {"effect": data.random.names, "axis": range(1, q + 1)} if q else {}
        blueprint = Blueprint(
            GRAPH,
            (structure,),
            inputs | stated,
            coords,
            data.mask.index,
            partial(observe, data, structure),
            structure.given,
            low_rank=bool(len(data.constraints) or q),
            whitened=True,
            glossary=GLOSSARY,
            hidden=inputs.keys(),
        )
        return cls(chosen, blueprint, data, centre, smooth_sds)

    def inner_point(self, curves: Curves) -> Point:
        """Some parameters, as the graph's inner terms."""
        root = np.tril(self.data.random.whitening.root @ curves.root[0])
        return {"u": _coordinates(self.data, curves)} | ({"unit_root": root} if len(root) else {})

    def start(self, rng: np.random.Generator) -> Point:
        def scattered(values: Array) -> Array:
            return values * np.exp(0.3 * rng.standard_normal(len(values)))

        sds = np.linalg.norm(self.inner_point(self.centre).get("unit_root", np.eye(0)), axis=1)
        point: Point = {}
        for r in self.data.regressors:
            z = rng.normal(0, 0.5, len(r.basis))
            point |= standardising.start(f"{r.parameter}_coefficients", z)
        return point | {
            "smooth_sd": scattered(self.smooth_sds),
            "effect_sd": scattered(np.maximum(sds, 0.01 * self.data.linked.std())),
            "effect_partial": rng.uniform(0.3, 0.7, len(sds) * (len(sds) - 1) // 2),
        }

    def complete(self, draws: Draws, rng: np.random.Generator, observed: bool = True) -> Draws:
        """Keep what is reported, and draw the effects."""
        kept, random = {name: draws[name] for name in self.blueprint.given}, self.data.random
        if not random:
            return kept
        pooled, size, parts = pool(kept), max(1, _CELLS // random.z.size), []
        points, subjects = Points.fitted(self.data), random.subjects
        z = random.z * (self.blueprint.data["weights"] > 0)[:, None]
        for start in range(0, len(pooled["beta"]), size):
            curves = as_curves({k: v[start : start + size] for k, v in pooled.items()}, None)
            standard = rng.standard_normal((len(curves), len(subjects), random.z.shape[1], 1))
            if observed:
                found = distribution(self.data, curves, points)
                rows = found.deviation(self.data.y), found.sigma
                mean, spread = given_rows(curves.root, z, subjects.codes, len(subjects), *rows)
                standard = mean[..., None] + spread @ standard
            parts.append((curves.root[:, None] @ standard)[..., 0])
        return kept | {
            "effects": np.concatenate(parts).reshape(*kept["beta"].shape[:2], len(subjects), -1)
        }

    def without(self, left_out: Array) -> Self:
        inputs, kept = self.blueprint.data, ~left_out
        weights = inputs["weights"] * kept
        changed = {"weights": weights, "cell_weights": np.bincount(self.data.cell, weights)}
        if self.data.random:
            changed["effect_columns"] = inputs["effect_columns"] * kept
        return self.with_inputs(changed)

    def log_priors(self, draws: Draws) -> Draws:
        """Without the guard on the skew, which would take a pass over the rows for each draw."""
        data = self.data
        u = np.dstack([draws["beta"], draws["theta"]]) @ np.linalg.inv(data.basis).T
        values = {name: draws["smooth_sd"][..., k] for k, name in enumerate(data.smooths)}
        for r, place in zip(data.regressors, data.places, strict=True):
            # As if each had the prior's own mean, which only the level has.
            offset = self.priors[r.parameter]["mu"] * (1 - r.level[r.unpenalised])
            values[r.parameter] = u[..., place][..., r.unpenalised] + offset
        effects = {"effect_sd": "effect_sd", "effect_correlation": "effect_partial"}
        return log_densities(self.priors, values | {k: draws.get(v) for k, v in effects.items()})


def _coordinates(data: LmsData, curves: Curves) -> Array:
    return np.linalg.solve(data.basis, np.r_[curves.beta[0], curves.theta[0]])


def _default_priors(data: LmsData) -> dict[str, Prior]:
    """A parameter's prior is on the level and each orthogonal contrast of its linear predictor."""
    level, spread, family = data.linked.mean(), data.linked.std(), data.family
    priors = {}
    for regressor, (name, parameter) in zip(
        data.regressors, family.parameters.items(), strict=True
    ):
        what, scale = parameter.predictor, spread if name == "mean" else 1.0
        if parameter.usual is None:
            mu = level if name == "mean" else np.log(spread)
        else:
            mu = float(parameter.link.forward(parameter.usual))
        about = f"the level of {what}; about zero, the RMS of each unpenalised effect on it"
        priors[name] = prior("Normal", about, mu=mu, sigma=parameter.prior_sd * scale)
        about = f"the RMS by which {what} departs from a straight line"
        priors |= {smooth: prior("HalfCauchy", about, beta=scale) for smooth in regressor.smooths}
        for sites in regressor.design.sites:
            about = f"the RMS by which {what} differs between sites"
            priors[prefix_of(name) + sites.text] = prior("HalfCauchy", about, beta=scale)
    priors |= GRAPH_FAMILIES[family.name].priors()
    if data.random:
        about = "the RMS that each orthogonalised random effect adds to a deviation"
        priors["effect_sd"] = prior("HalfNormal", about, sigma=spread)
    if len(data.random.names) > 1:
        priors["effect_correlation"] = prior("LKJ", "the correlations of those effects", eta=2.0)
    return priors


def _effect_inputs(data: LmsData, weights: Array) -> Point:
    random = data.random
    return {
        "effect_columns": np.ascontiguousarray((random.z @ random.whitening.inverse).T),
        "subject": random.subjects.codes,
        "subject_weights": random.subjects.common(weights),
        "zeros": np.zeros(len(random.subjects)),
        "z_map": random.whitening.inverse,
    }
