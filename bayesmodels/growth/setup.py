"""Priors, data and starting points for the growth-curve model."""

from dataclasses import dataclass

import numpy as np

from bayesmodels import pilot
from bayesmodels.blueprints import Blueprint, Coords
from bayesmodels.distributions import Overrides, Prior, Priors, prior, prior_numbers, with_overrides
from bayesmodels.draws import Draws, Point, pool
from bayesmodels.growth import slacks
from bayesmodels.growth.families import FAMILIES
from bayesmodels.growth.graph import Structure, declare
from bayesmodels.regression import Regression
from heterofit.growth.constraints import Constraints
from heterofit.growth.curves import Curves
from heterofit.growth.data import GrowthData
from heterofit.numerics.arrays import Array, sum_by
from heterofit.numerics.splines import Spline

_NUMBERS = [
    *[("slack", "sigma"), ("sd_scale", "mu"), ("sd_scale", "sigma"), ("sd_slack", "concentration")],
    *[("effect_sd", "sigma"), ("effect_correlation", "eta")],
]


@dataclass(frozen=True)
class Setup:
    data: GrowthData
    priors: Priors
    blueprint: Blueprint
    regression: Regression
    centre: Curves
    """The point that the chains start around. Its spline is the one that is fitted."""

    @classmethod
    def of(cls, data: GrowthData, *, priors: Overrides = None) -> "Setup":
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
            "prior": prior_numbers(chosen, _NUMBERS),
            "slack_unit": unit * np.linalg.norm(along, axis=0),
            "likelihood_weight": np.array(1.0),
            **({} if lift is None else {"lift": lift}),
            **FAMILIES[data.family.name].inputs(data),
            **_sd_inputs(data, spline, data.y - regression.residuals),
            **(_effect_inputs(data, regression, start_sd) if q else {}),
        }
        structure = Structure(
            family=data.family.name,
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
        blueprint = Blueprint(declare, (structure,), inputs, coords, low_rank=not len(constraints))
        return cls(data, chosen, blueprint, regression, centre)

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
        assert isinstance(structure, Structure)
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
        kept: Draws = {k: draws[k] for k in ("beta", "theta", "root", "effects") if k in draws}
        if self.data.random and "effects" not in kept:
            each = zip(*pool(kept).values(), strict=True)
            effects = np.array([self._effects(b, t, r, rng, observed) for b, t, r in each])
            kept["effects"] = effects.reshape(*kept["beta"].shape[:2], *effects.shape[1:])
        return kept

    def _effects(
        self, beta: Array, theta: Array, root: Array, rng: np.random.Generator, observed: bool
    ) -> Array:
        data, count, q = self.data, len(self.data.random.subjects), len(root)
        mean = data.x @ beta
        curves = Curves(beta[None], theta[None], root[None], self.centre.spline)
        sd = curves.sd(data.sd.index(mean, mean, data.sd.column)[None])[0]
        loadings = observed * (data.random.z @ root) / sd[:, None]
        both = np.column_stack([loadings, (data.y - mean) / sd])
        by_row = (loadings[:, :, None] * both[:, None]).reshape(len(sd), -1)
        products = sum_by(data.random.subjects.codes, by_row, count).reshape(count, q, q + 1)
        precision = products[..., :q] + np.eye(q)
        noise = np.linalg.cholesky(precision) @ rng.standard_normal((count, q, 1))
        return np.linalg.solve(precision, products[..., q:] + noise)[..., 0] @ root.T


def samples_effects(data: GrowthData) -> bool:
    return bool(data.random) and (data.sd.conditional or not FAMILIES[data.family.name].conjugate)


def _coordinates(affine: Array, values: Array) -> Array:
    """Invert a map whose first column is its origin."""
    return np.linalg.solve(affine[:, 1:], values - affine[:, 0])


def _default_priors(
    data: GrowthData, regression: Regression, constraints: Constraints, steps: int
) -> dict[str, Prior]:
    bound = dict(zip(data.design.names, np.count_nonzero(constraints.ui, axis=0), strict=True))
    priors = {name: p for name, p in regression.default_priors().items() if not bound[name]}
    if len(constraints):
        about = "each slack of the mean's constraints, as the RMS change it makes in the mean"
        priors["slack"] = prior("HalfNormal", about, sigma=regression.spread)
    typical = np.log(2 * regression.residual_sd / steps)
    about = "the mean of the SD curve's slacks"
    priors["sd_scale"] = prior("LogNormal", about, mu=typical, sigma=1.5)
    about = "each slack of the SD curve; a total times Dirichlet shares"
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
        "place": (least_squares - spline.lower) / spline.width,
        "per_unit": np.array(1 / spline.width),
        "starts": np.r_[0.0, spline.unit_knots],
        "pieces": pieces.transpose(1, 0, 2).reshape(-1, pieces.shape[2]),
    }


def _effect_inputs(data: GrowthData, regression: Regression, start_sd: Array) -> Point:
    z, count = data.random.z @ data.random.whitening.inverse, len(data.random.subjects)
    subject = data.random.subjects.codes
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
        "start_zz": np.stack([sum_by(subject, w * z, count).T for w in weighted]),
        "start_zx": np.stack([sum_by(subject, w * columns, count) for w in weighted]),
    }
