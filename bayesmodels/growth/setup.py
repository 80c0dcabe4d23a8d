"""Priors, data and starting points for the growth-curve model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmodels import pilot
from bayesmodels.blueprints import Blueprint, Point
from bayesmodels.distributions import Overrides, Prior, Priors, prior, with_overrides
from bayesmodels.growth import slacks
from bayesmodels.growth.graph import Structure, declare
from bayesmodels.regression import Regression
from bayesmodels.results import pool
from heterofit.growth.constraints import Constraints
from heterofit.growth.curves import Curves
from heterofit.growth.model import MEANS, GrowthCurve
from heterofit.growth.points import Points
from heterofit.numerics.arrays import Array, sum_by
from heterofit.numerics.splines import Spline

_NUMBERS = [
    *[("slack", "sigma"), ("sd_scale", "mu"), ("sd_scale", "sigma"), ("sd_slack", "concentration")],
    *[("effect_sd", "sigma"), ("effect_correlation", "eta")],
]


@dataclass(frozen=True)
class Setup:
    model: GrowthCurve
    priors: Priors
    blueprint: Blueprint
    regression: Regression
    centre: Curves
    """The point that the chains start around. Its spline is the one that is fitted."""

    @classmethod
    def of(cls, model: GrowthCurve, *, priors: Overrides = None) -> "Setup":
        regression = Regression.of(model._x, model._y, model._whitening, model.mean_terms)
        constraints = slacks.independent(model._constraints, "the mean")
        centre, start_sd = pilot.growth_start(model)
        spline, q = centre.spline, len(model._effect_names)
        sd_origin, sd_along, sd_free, lift = slacks.sd_map(model, spline)
        defaults = _default_priors(model, regression, constraints, sd_along.shape[1])
        chosen = with_overrides(defaults, priors)

        origin, along, root = regression.affine(chosen, constraints.ui)
        # The sampler's unit for a slack is a share of its rough standard error.
        error = regression.residual_sd / np.sqrt(model.n_obs)
        unit = 0.5 * error * np.linalg.norm(constraints.ui @ model._whitening.inverse, axis=1)
        whitened = np.column_stack([origin + along @ constraints.ci, along * unit, root])
        departure = whitened.copy()
        departure[:, 0] -= regression.fitted
        data = {
            "x": np.ascontiguousarray(regression.x.T),
            "residual": regression.residuals,
            "beta_map": model._whitening.inverse @ whitened,
            "departure_map": departure,
            "theta_map": np.column_stack([sd_origin, sd_along, sd_free]),
            "heights": slacks.heights(spline),
            "prior": chosen._numbers(_NUMBERS),
            "slack_unit": unit * np.linalg.norm(along, axis=0),
            "likelihood_weight": 1.0,
            **({} if lift is None else {"lift": lift}),
            **_sd_data(model, spline, model._y - regression.residuals),
            **(_effect_data(model, regression, start_sd) if q else {}),
        }
        sampled = len(model._subjects) if model._index == "conditional_mean" else 0
        by_mean = model._index in MEANS
        structure = Structure(
            model._index if by_mean else "column",
            root.shape[1],
            len(constraints),
            sd_along.shape[1],
            sd_free.shape[1],
            lift is not None,
            spline.pieces.shape[:2] if spline and by_mean else (0, 0),
            q,
            sampled,
        )
        coords: dict[str, Any] = {
            "term": model.mean_terms,
            "sd_term": model.sd_terms[: len(sd_origin)],
        }
        coords |= {"effect": model._effect_names, "axis": range(1, q + 1)} if q else {}
        coords |= {"subject_id": list(model._subjects)} if sampled else {}
        # Learned correlations help greatly, except among slacks, where they bring divergences.
        blueprint = Blueprint(declare, (structure,), data, coords, low_rank=not len(constraints))
        return cls(model, chosen, blueprint, regression, centre)

    def inner_point(self, curves: Curves) -> Point:
        """Some parameters, as the graph's inner terms."""
        model = self.model
        point = {
            "departure": model._whitening.root @ curves.beta[0] - self.regression.fitted,
            "unit_theta": curves.theta[0] * self.blueprint.data["heights"],
        }
        root = np.tril(model._z_whitening.root @ curves.root[0])
        return point | ({"unit_root": root} if model._random else {})

    def start(self, rng: np.random.Generator) -> Point:
        """A point scattered around the centre, inside every constraint."""
        data, (structure,) = self.blueprint.data, self.blueprint.structure
        assert isinstance(structure, Structure)
        inner, q = self.inner_point(self.centre), structure.effects
        error = self.regression.residual_sd / np.sqrt(self.model.n_obs)
        departure = inner["departure"] + 0.3 * error * rng.standard_normal(len(inner["departure"]))
        mean = _coordinates(data["departure_map"], departure)
        steps = _coordinates(data["theta_map"], inner["unit_theta"])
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

    def complete(self, draws: Point, rng: np.random.Generator, observed: bool = True) -> Point:
        """Keep what is reported, and draw the effects where they were integrated out."""
        kept: Point = {k: draws[k] for k in ("beta", "theta", "root", "effects") if k in draws}
        if self.model._random and "effects" not in kept:
            each = zip(*pool(kept).values(), strict=True)
            column = Points.fitted(self.model).column
            effects = np.array([self._effects(b, t, r, column, rng, observed) for b, t, r in each])
            kept["effects"] = effects.reshape(*kept["beta"].shape[:2], *effects.shape[1:])
        return kept

    def _effects(
        self,
        beta: Array,
        theta: Array,
        root: Array,
        column: Array | None,
        rng: np.random.Generator,
        observed: bool,
    ) -> Array:
        model, count, q = self.model, len(self.model._subjects), len(root)
        mean = model._x @ beta
        curves = Curves(beta[None], theta[None], root[None], self.centre.spline)
        sd = curves.sd((mean if column is None else column)[None])[0]
        loadings = observed * (model._z @ root) / sd[:, None]
        both = np.column_stack([loadings, (model._y - mean) / sd])
        by_row = (loadings[:, :, None] * both[:, None]).reshape(len(sd), -1)
        products = sum_by(model._subject, by_row, count).reshape(count, q, q + 1)
        precision = products[..., :q] + np.eye(q)
        noise = np.linalg.cholesky(precision) @ rng.standard_normal((count, q, 1))
        return np.linalg.solve(precision, products[..., q:] + noise)[..., 0] @ root.T


def _coordinates(affine: Array, values: Array) -> Array:
    """Invert a map whose first column is its origin."""
    return np.linalg.solve(affine[:, 1:], values - affine[:, 0])


def _default_priors(
    model: GrowthCurve, regression: Regression, constraints: Constraints, steps: int
) -> dict[str, Prior]:
    bound = dict(zip(model.mean_terms, np.count_nonzero(constraints.ui, axis=0), strict=True))
    priors = {name: p for name, p in regression.default_priors().items() if not bound[name]}
    if len(constraints):
        about = "each slack of the mean's constraints, as the RMS change it makes in the mean"
        priors["slack"] = prior("HalfNormal", about, sigma=regression.spread)
    typical = np.log(2 * regression.residual_sd / steps)
    about = "the mean of the SD curve's slacks"
    priors["sd_scale"] = prior("LogNormal", about, mu=typical, sigma=1.5)
    about = "each slack of the SD curve; a total times Dirichlet shares"
    priors["sd_slack"] = prior("Gamma", about, concentration=1.0)
    if model._random:
        about = "the RMS that each orthogonalised random effect adds to a measurement"
        priors["effect_sd"] = prior("HalfNormal", about, sigma=2.5 * regression.residual_sd)
    if len(model._effect_names) > 1:
        priors["effect_correlation"] = prior("LKJ", "the correlations of those effects", eta=2.0)
    return priors


def _sd_data(model: GrowthCurve, spline: Spline | None, least_squares: Array) -> dict[str, Any]:
    if spline is None:
        return {"sd_basis": np.ones((1, model.n_obs))}
    column = Points.fitted(model).column
    if column is not None:
        return {"sd_basis": np.insert(spline.basis(column).T / spline.height, 0, 1.0, axis=0)}
    pieces = np.insert(spline.pieces, 0, 0.0, axis=2)
    pieces[:, 0, 0] = 1.0
    return {
        "place": (least_squares - spline.lower) / spline.width,
        "per_unit": 1 / spline.width,
        "starts": np.r_[0.0, spline.unit_knots],
        "pieces": pieces.transpose(1, 0, 2).reshape(-1, pieces.shape[2]),
    }


def _effect_data(model: GrowthCurve, regression: Regression, start_sd: Array) -> dict[str, Any]:
    z, count = model._z @ model._z_whitening.inverse, len(model._subjects)
    data = {
        "z": np.ascontiguousarray(z.T),
        "subject": model._subject,
        "z_map": model._z_whitening.inverse,
    }
    if model._index != "conditional_mean":
        return data | {"zeros": np.zeros(count)}
    weighted = (z / np.maximum(start_sd, 0.05 * np.median(start_sd))[:, None] ** 2).T[..., None]
    columns = np.column_stack([regression.x, regression.residuals])
    return data | {
        "start_zz": np.stack([sum_by(model._subject, w * z, count).T for w in weighted]),
        "start_zx": np.stack([sum_by(model._subject, w * columns, count) for w in weighted]),
    }
