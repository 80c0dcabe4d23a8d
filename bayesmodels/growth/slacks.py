"""Turn inequalities into positive parameters: the slacks ``ui @ coefficients - ci``."""

import numpy as np
from scipy import linalg, optimize

from heterofit.errors import ArgumentError, listing
from heterofit.growth.constraints import Constraints, sd_rows
from heterofit.growth.data import GrowthData
from heterofit.numerics.arrays import Array
from heterofit.numerics.splines import Spline


def independent(constraints: Constraints, what: str) -> Constraints:
    """Drop rows that the others imply. What is left must have full row rank."""
    norms = np.linalg.norm(constraints.ui, axis=1)
    ui, ci = constraints.ui / norms[:, None], constraints.ci / norms
    kept = list(range(len(ci)))
    for k in reversed(range(len(ci))):
        if np.linalg.matrix_rank(ui[kept]) == len(kept):
            break
        others = [j for j in kept if j != k]
        lowest = optimize.linprog(ui[k], -ui[others], -ci[others], bounds=(None, None))
        if lowest.status == 0 and lowest.fun >= ci[k] - 1e-9 * np.abs(ci).max():
            kept = others
    names = tuple(constraints.names[k] for k in kept)
    if kept and np.linalg.matrix_rank(ui[kept]) < len(kept):
        raise ArgumentError(
            f"The constraints on {what} ({listing(dict.fromkeys(names))}) do not have full row "
            "rank, so their slacks cannot each have a prior. Drop one, give a spline its own "
            "curve for every combination of levels, or use the frequentist engine."
        )
    return Constraints(constraints.ui[kept], constraints.ci[kept], names)


def sd_map(data: GrowthData, spline: Spline | None) -> tuple[Array, Array, Array, Array | None]:
    """θ on the unit basis as ``origin + along @ slacks + free @ z``, and rows for a lift.

    A convex curve may dip anywhere, so its intercept is lifted afterwards until the first slack
    is the curve's lowest control point.
    """
    shape, lowest = sd_rows(spline)
    size, lift, own = shape.shape[1], None, data.sd_constraints
    if spline and spline.shape == "free":
        lowest = np.tri(size)  # the B-spline coefficients
    elif spline and spline.shape == "convex":
        lowest, lift = np.eye(size)[:1], lowest * (np.arange(size) > 0)
        if len(own):
            raise ArgumentError("The Bayesian engine cannot add sd_constraints to a 'convex' SD.")
    names = ["a positive SD"] * len(lowest) + ["the SD's shape"] * len(shape)
    constraints = Constraints.nonnegative(np.vstack([lowest, shape]), names)
    if len(own):
        constraints += Constraints(own.ui / heights(spline), own.ci, own.names)
    constraints = independent(constraints, "the SD")
    along = np.linalg.pinv(constraints.ui)
    return along @ constraints.ci, along, linalg.null_space(constraints.ui), lift


def heights(spline: Spline | None) -> Array:
    """The factors from the user's θ to θ on the unit basis."""
    return np.r_[1.0, np.full(len(spline.labels), spline.height)] if spline else np.ones(1)
