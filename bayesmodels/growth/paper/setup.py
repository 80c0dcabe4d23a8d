"""Priors, data and starting points for the growth-curve model."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from bayesmodels import pilot
from bayesmodels.blueprints import Blueprint, Coords
from bayesmodels.draws import Draws, Point, pool
from bayesmodels.growth import slacks
from bayesmodels.growth.paper.graph import GLOSSARY, GRAPH, PaperStructure, observe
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
from heterofit.growth.constraints import Constraints
from heterofit.growth.data import Curves, GrowthData
from heterofit.numerics.arrays import Array, sum_by
from heterofit.numerics.splines import Spline

_NAMED_PRIORS = ("slack", "sd_scale", "sd_slack", "effect_sd", "effect_correlation")
_CELLS = 500_000


@dataclass(frozen=True)
class PaperSetup(Setup):
    data: GrowthData
    regression: Regression
    centre: Curves
    """The point that the chains start around. Its spline is the one that is fitted."""
    start_sd: Array
    """Each row's, there."""

    @classmethod
    def of(cls, data: GrowthData, *, priors: Overrides = None) -> "PaperSetup":
        regression = Regression.of(data.x, data.y, data.whitening, data.design.names)
        constraints = slacks.independent(data.constraints, "the mean")
        centre, start_sd = pilot.growth_start(data)
        spline, q = centre.spline, len(data.random.names)
        sd_origin, sd_along, sd_free, lift = slacks.sd_map(data, spline)
        defaults = _default_priors(data, regression, constraints, sd_along.shape[1])
        chosen = with_overrides(defaults, priors)

        origin, along, root = regression.affine(chosen, constraints.ui)
        # The sampler's unit for a slack is a share of its rough standard error.
        error = regression.residual_sd / np.sqrt(data.n_obs)
        unit = 0.5 * error * np.linalg.norm(constraints.ui @ data.whitening.inverse, axis=1)
        whitened = np.column_stack([origin + along @ constraints.ci, along * unit, root])
        departure = whitened.copy()
        departure[:, 0] -= regression.fitted
        inputs = {
            "x": np.ascontiguousarray(regression.x.T),
            "residual": regression.residuals,
            "beta_map": data.whitening.inverse @ whitened,
            "departure_map": departure,
            "theta_map": np.column_stack([sd_origin, sd_along, sd_free]),
            "heights": slacks.heights(spline),
            **prior_inputs({name: chosen[name] for name in _NAMED_PRIORS if name in chosen}),
            "slack_unit": unit * np.linalg.norm(along, axis=0),
            "seen": np.ones(data.n_obs),
            "likelihood_weight": np.array(1.0),
            **({} if lift is None else {"lift": lift}),
            **_sd_inputs(data, spline, data.y - regression.residuals),
            **(_effect_inputs(data, regression, start_sd, np.ones(data.n_obs)) if q else {}),
        }
        structure = PaperStructure(
            free=root.shape[1],
            slacks=len(constraints),
            sd_slacks=sd_along.shape[1],
            sd_free=sd_free.shape[1],
            lifted=lift is not None,
            pieces=spline.pieces.shape[:2] if spline and data.sd.follows_mean else None,
            conditional=data.sd.conditional,
            effects=q,
            sampled_subjects=len(data.random.subjects) if samples_effects(data) else 0,
        )
        coords: Coords = {
            "term": data.design.names,
            "sd_term": data.sd.terms[: len(sd_origin)],
        }
        coords |= {"effect": data.random.names, "axis": range(1, q + 1)} if q else {}
        coords |= {"subject_id": list(data.random.subjects.ids)} if samples_effects(data) else {}
        # Learned correlations help greatly, except among slacks, where they bring divergences.
        low_rank, observed = not len(constraints), partial(observe, data, structure)
        blueprint = Blueprint(
            GRAPH,
            (structure,),
            inputs,
            coords,
            data.mask.index,
            observed,
            structure.given,
            low_rank,
            whitened=low_rank,
            glossary=GLOSSARY,
        )
        return cls(chosen, blueprint, data, regression, centre, start_sd)

    def inner_point(self, curves: Curves) -> Point:
        """Some parameters, as the graph's inner terms."""
        data = self.data
        point = {
            "departure": data.whitening.root @ curves.beta[0] - self.regression.fitted,
            "unit_theta": curves.theta[0] * self.blueprint.data["heights"],
        }
        root = np.tril(data.random.whitening.root @ curves.root[0])
        return point | ({"unit_root": root} if data.random else {})

    def start(self, rng: np.random.Generator) -> Point:
        """A point scattered around the centre, inside every constraint."""
        inputs, (structure,) = self.blueprint.data, self.blueprint.structure
        assert isinstance(structure, PaperStructure)
        inner, q = self.inner_point(self.centre), structure.effects
        error = self.regression.residual_sd / np.sqrt(self.data.n_obs)
        departure = inner["departure"] + 0.3 * error * rng.standard_normal(len(inner["departure"]))
        mean = _coordinates(inputs["departure_map"], departure)
        steps = _coordinates(inputs["theta_map"], inner["unit_theta"])
        effect_sd = np.linalg.norm(inner.get("unit_root", np.eye(0)), axis=1)
        typical = np.abs(steps).mean() + 0.01 * self.regression.residual_sd

        def scattered(values: Array, least: float) -> Array:
            return np.maximum(values, least) * np.exp(0.3 * rng.standard_normal(np.shape(values)))

        return {
            "slack": np.maximum(mean[: structure.slacks], rng.uniform(0.1, 1, structure.slacks)),
            "beta_z": mean[structure.slacks :],
            "sd_scale": scattered(typical, 0.0),
            "sd_slack": scattered(steps[: structure.sd_slacks], 0.03 * typical),
            "sd_free": steps[structure.sd_slacks :],
            "effect_sd": scattered(effect_sd, error),
            "effect_partial": rng.uniform(0.3, 0.7, q * (q - 1) // 2),
            "effect_z": 0.5 * rng.standard_normal((q, structure.sampled_subjects)),
        }

    def complete(self, draws: Draws, rng: np.random.Generator, observed: bool = True) -> Draws:
        """Keep what is reported, and draw the effects where they were integrated out."""
        kept = {name: draws[name] for name in self.blueprint.given}
        if self.data.random and "effects" not in kept:
            pooled, size = pool(kept), max(1, _CELLS // self.data.random.z.size)
            parts = [
                self._effects(
                    {k: v[start : start + size] for k, v in pooled.items()}, rng, observed
                )
                for start in range(0, len(pooled["beta"]), size)
            ]
            kept["effects"] = np.concatenate(parts).reshape(
                *kept["beta"].shape[:2], *parts[0].shape[1:]
            )
        return kept

    def without(self, left_out: Array) -> Self:
        """An effect does not reach a row whose z is zero."""
        inputs = {"seen": 1.0 * ~left_out}
        if self.data.random:
            inputs |= _effect_inputs(self.data, self.regression, self.start_sd, ~left_out)
        return self.with_inputs(inputs)

    def log_priors(self, draws: Draws) -> Draws:
        slack, z = draws.get("slack"), draws.get("beta_z")
        values = {
            "slack": None if slack is None else slack * self.blueprint.data["slack_unit"],
            "sd_scale": draws["sd_scale"],
            "sd_slack": draws["sd_slack"] / draws["sd_scale"][..., None],
            "effect_sd": draws.get("effect_sd"),
            "effect_correlation": draws.get("effect_partial"),
        }
        coefficients = {} if z is None else self.regression.log_priors(self.priors, z)
        return coefficients | log_densities(self.priors, values)

    def _effects(self, some: Draws, rng: np.random.Generator, observed: bool) -> Array:
        """By pooled draw, subject and effect."""
        data, root, subjects = self.data, some["root"], self.data.random.subjects
        mean, z = some["beta"] @ data.x.T, data.random.z
        curves = Curves(some["beta"], some["theta"], root, self.centre.spline)
        sd = curves.sd(data.sd.index(mean, mean, data.sd.column))
        order = np.argsort(subjects.codes, kind="stable")
        firsts = np.searchsorted(subjects.codes[order], range(len(subjects)))

        def by_subject(values: Array) -> Array:
            return np.add.reduceat(values[:, order], firsts, axis=1)

        weighted, root = (
            (observed * self.blueprint.data["seen"] / sd**2)[..., None] * z,
            root[:, None],
        )
        zz = by_subject(weighted[..., None] * z[:, None])
        ze = by_subject(weighted * (data.y - mean)[..., None])[..., None]
        precision = root.mT @ zz @ root + np.eye(z.shape[1])
        noise = np.linalg.cholesky(precision) @ rng.standard_normal(ze.shape)
        return (root @ np.linalg.solve(precision, root.mT @ ze + noise))[..., 0]


def samples_effects(data: GrowthData) -> bool:
    return bool(data.random) and data.sd.conditional


def _coordinates(affine: Array, values: Array) -> Array:
    """Invert a map whose first column is its origin."""
    return np.linalg.solve(affine[:, 1:], values - affine[:, 0])


def _default_priors(
    data: GrowthData, regression: Regression, constraints: Constraints, steps: int
) -> dict[str, Prior]:
    bound = dict(zip(data.design.names, np.count_nonzero(constraints.ui, axis=0), strict=True))
    priors = {name: p for name, p in regression.default_priors().items() if not bound[name]}
    if len(constraints):
        about = "how far the mean is within each constraint of its shape, as an RMS change"
        priors["slack"] = prior("HalfNormal", about, sigma=regression.spread)
    typical = np.log(2 * regression.residual_sd / steps)
    about = "the typical size of the SD curve's steps"
    priors["sd_scale"] = prior("LogNormal", about, mu=typical, sigma=1.5)
    about = "how evenly the SD curve's steps share their total"
    priors["sd_slack"] = prior("Gamma", about, concentration=1.0)
    if data.random:
        about = "the RMS that each orthogonalised random effect adds to a measurement"
        priors["effect_sd"] = prior("HalfNormal", about, sigma=2.5 * regression.residual_sd)
    if len(data.random.names) > 1:
        priors["effect_correlation"] = prior("LKJ", "the correlations of those effects", eta=2.0)
    return priors


def _sd_inputs(data: GrowthData, spline: Spline | None, least_squares: Array) -> Point:
    if spline is None:
        return {"sd_basis": np.ones((1, data.n_obs))}
    column = data.sd.column
    if column is not None:
        return {"sd_basis": np.insert(spline.basis(column).T / spline.height, 0, 1.0, axis=0)}
    pieces = np.insert(spline.pieces, 0, 0.0, axis=2)
    pieces[:, 0, 0] = 1.0
    return {
        "least_squares": least_squares,
        "place": (least_squares - spline.lower) / spline.width,
        "per_unit": np.array(1 / spline.width),
        "starts": np.r_[0.0, spline.unit_knots],
        "pieces": pieces.transpose(1, 0, 2).reshape(-1, pieces.shape[2]),
    }


def _effect_inputs(data: GrowthData, regression: Regression, start_sd: Array, seen: Array) -> Point:
    z, count = data.random.z @ data.random.whitening.inverse, len(data.random.subjects)
    subject, z = data.random.subjects.codes, z * seen[:, None]
    inputs = {
        "z": np.ascontiguousarray(z.T),
        "subject": subject,
        "z_map": data.random.whitening.inverse,
    }
    if not samples_effects(data):
        return inputs | {"zeros": np.zeros(count)}
    weighted = (z / np.maximum(start_sd, 0.05 * np.median(start_sd))[:, None] ** 2).T[..., None]
    columns = np.column_stack([regression.x, regression.residuals])
    return inputs | {
        "z_root": data.random.whitening.root,
        "start_zz": np.stack([sum_by(subject, w * z, count).T for w in weighted]),
        "start_zx": np.stack([sum_by(subject, w * columns, count) for w in weighted]),
    }
