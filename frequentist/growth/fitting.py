"""Fit a growth curve."""

import numpy as np

from frequentist.growth.estimation import METHODS, Solution, estimate
from frequentist.growth.ml import Surface
from frequentist.growth.problem import GrowthProblem
from frequentist.growth.records import GrowthEstimate, GrowthSettings
from heterofit import limits
from heterofit.errors import check_choice, check_count
from heterofit.growth.constraints import sd_rows
from heterofit.growth.data import GrowthData, square_roots


def fit(data: GrowthData, *, method: str = "irls", max_iter: int = 1000) -> GrowthEstimate:
    check_choice("method", method, METHODS)
    check_count("max_iter", max_iter)
    if data.sd.conditional:
        limits.INTEGRATED_EFFECTS.check(len(data.random.names), "The random term")
    problem = GrowthProblem.of(data)
    found = estimate(problem, method, max_iter)
    value, error = _loglik(problem, found)
    binding, bound_terms = _binding(problem, found)
    back = problem.scale * data.random.whitening.inverse
    # Singular: along some direction, the effects move no fitted value by a noticeable amount.
    smallest = np.linalg.svd(found.point.root, compute_uv=False).min(initial=np.inf)
    return GrowthEstimate(
        GrowthSettings(method=method, max_iter=max_iter),
        loglik=value - data.n_obs * float(np.log(problem.scale)),
        converged=bool(found.converged),
        iterations=int(found.iterations),
        degenerate=found.degenerate(problem),
        curves=problem.curves(found.point, found.spline),
        effects=found.effects @ back.T,
        effect_roots=back @ square_roots(found.effect_covariance),
        damped=bool(found.damped),
        singular=bool(smallest < 5 * found.spread.floor),
        binding=binding,
        bound_terms=bound_terms,
        quadrature_error=error,
    )


def _loglik(problem: GrowthProblem, found: Solution) -> tuple[float, float]:
    """The log-likelihood on the problem's scale, and how far a coarser quadrature is from it."""
    surface = Surface(problem.rows, found.spread)
    coarse = surface.at(found.point)
    if not surface.integrates:
        return coarse.value, 0.0
    surface.follow(coarse)
    fine = surface.at(found.point, level=2).value
    return fine, abs(fine - coarse.value)


def _binding(problem: GrowthProblem, found: Solution) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the constraints that bind, and the terms that they involve."""
    data = problem.data
    shape, lowest = sd_rows(found.spline)
    sd_names = [f"the SD's shape ({found.spline.shape})" if found.spline else ""] * len(shape)
    sd_names += ["the SD's floor"] * len(lowest) + list(data.sd_constraints.names)
    names, terms = [], []
    for labels, active, ui, columns in (
        (data.constraints.names, found.mean_active, data.constraints.ui, data.design.names),
        (sd_names, found.sd_active, found.spread.ui, data.sd.terms),
    ):
        names += [labels[k] for k in np.flatnonzero(active)]
        terms += [columns[j] for j in np.flatnonzero(ui[active].any(axis=0))]
    return tuple(names), tuple(terms)
