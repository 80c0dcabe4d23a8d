"""A response whose rows are independent only between groups, as one observed variable."""

from collections.abc import Callable
from typing import Any

from bayesmodels.blueprints import pm, pt
from bayesmodels.draws import Tensor, Tensors
from heterofit.numerics.arrays import Array


def observe_groups(
    values: Array,
    given: Tensors,
    log_density: Callable[[Tensor, Tensors], Tensor],
    simulate: Callable[[Tensors], Tensor],
) -> Tensor:
    """Add ``y``, and return its log-likelihood.

    Its log density has one term for each group, with what the group shares integrated out, and
    its simulations are of new groups. Neither function may use a variable that is not given.
    """

    def named(parameters: tuple[Tensor, ...]) -> Tensors:
        return dict(zip(given, parameters, strict=False))

    def dist(*parameters_and_size: Any) -> Tensor:
        return simulate(named(parameters_and_size))

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        return log_density(value, named(parameters))

    cores = (",".join(f"{name}{k}" for k in range(v.ndim)) for name, v in given.items())
    signature = ",".join(f"({core})" for core in cores) + "->(row)"
    options = {"signature": signature, "dtype": values.dtype.name, "dims": "row"}
    pm.CustomDist("y", *given.values(), dist=dist, logp=logp, observed=values, **options)
    return log_density(pt.as_tensor(values), given).sum()


def sum_by(codes: Array, values: Tensor) -> Tensor:
    """Along the first axis."""
    totals = pt.zeros((int(codes.max()) + 1, *(values.shape[k] for k in range(1, values.ndim))))
    return pt.inc_subtensor(totals[codes], values)
