"""Fit a growth curve."""

import numpy as np

from frequentist.growth.estimation import Estimate, estimate
from frequentist.growth.ml import Surface
from frequentist.growth.problem import Problem
from frequentist.growth.result import GrowthFit
from heterofit import limits
from heterofit.errors import check_choice, check_count
from heterofit.growth.constraints import sd_rows
from heterofit.growth.curves import square_roots
from heterofit.growth.model import GrowthCurve


def fit(model: GrowthCurve, *, method: str = "irls", max_iter: int = 1000) -> GrowthFit:
    check_choice("method", method, ("irls", "ml"))
    check_count("max_iter", max_iter)
    if model._index == "conditional_mean":
        limits.INTEGRATED_EFFECTS.check(len(model._effect_names), "The random term")
    problem = Problem.of(model)
    found = estimate(problem, method, max_iter)
    value, error = _loglik(problem, found)
    binding, bound_terms = _binding(problem, found)
    back = problem.scale * model._z_whitening.inverse
    # Singular: along some direction, the effects move no fitted value by a noticeable amount.
    smallest = np.linalg.svd(found.point.root, compute_uv=False).min(initial=np.inf)
    return GrowthFit(
        model,
        {"method": method, "max_iter": max_iter},
        loglik=value - model.n_obs * float(np.log(problem.scale)),
        _converged=bool(found.converged),
        iterations=int(found.iterations),
        degenerate=found.degenerate(problem),
        _estimate=problem.curves(found.point, found.spline),
        _effects=found.effects @ back.T,
        _effect_roots=back @ square_roots(found.effect_covariance),
        _damped=bool(found.damped),
        _singular=bool(smallest < 5 * found.spread.floor),
        _binding=binding,
        _bound_terms=bound_terms,
        _quadrature_error=error,
    )


def _loglik(problem: Problem, found: Estimate) -> tuple[float, float]:
    """The log-likelihood on the problem's scale, and how far a coarser quadrature is from it."""
    surface = Surface(problem.rows, found.spread, problem.family)
    coarse = surface.at(found.point)
    if not surface.integrates:
        return coarse.value, 0.0
    surface.follow(coarse)
    fine = surface.at(found.point, level=2).value
    return fine, abs(fine - coarse.value)


def _binding(problem: Problem, found: Estimate) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the constraints that bind, and the terms that they involve."""
    model = problem.model
    shape, lowest = sd_rows(found.spline)
    sd_names = [f"the SD's shape ({found.spline.shape})" if found.spline else ""] * len(shape)
    sd_names += ["the SD's floor"] * len(lowest) + list(model._sd_constraints.names)
    names, terms = [], []
    for labels, active, ui, columns in (
        (model._constraints.names, found.mean_active, model._constraints.ui, model.mean_terms),
        (sd_names, found.sd_active, found.spread.ui, model.sd_terms),
    ):
        names += [labels[k] for k in np.flatnonzero(active)]
        terms += [columns[j] for j in np.flatnonzero(ui[active].any(axis=0))]
    return tuple(names), tuple(terms)
