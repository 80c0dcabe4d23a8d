"""The PyMC likelihood at a frequentist fit of an ordinal mixture."""

import itertools

import numpy as np

from bayesmodels.ordinal.setup import OrdinalSetup
from frequentist.ordinal.result import OrdinalFit
from heterofit.errors import ArgumentError
from heterofit.numerics.arrays import Array
from heterofit.ordinal.parameters import MixtureParameters


def pymc_loglik(fit: OrdinalFit) -> tuple[float, float]:
    """The log-likelihood, and the tolerance within which it should match."""
    data, estimate = fit.model.data, fit.view.estimate.parameters
    if not data.exact:
        raise ArgumentError(
            f"{len(data.items)} items are too many to sum over every way of assigning them, so "
            "this fit has a lower bound but no log-likelihood to check. Check a fit of fewer items."
        )
    setup = OrdinalSetup.of(data)
    if data.groups_items:
        return _over_assignments(setup, estimate), 1e-6
    value = setup.blueprint.evaluate("likelihood", setup.inner_point(estimate), stable=True)
    return float(value) / data.efficiency, 1e-6


def _over_assignments(setup: OrdinalSetup, estimate: MixtureParameters) -> float:
    """The graph's likelihood is given the items' clusters, so it is summed over them here."""
    assert estimate.item_proportions is not None
    data, logs = setup.data, np.log(estimate.item_proportions)
    count, items = data.item_clusters, len(data.items)
    point = setup.inner_point(estimate.assigned(np.zeros(items, dtype=int)))
    blocks = setup.inner_point(estimate.assigned(np.arange(count)))["centred_effects"]
    likelihood = setup.blueprint.quick_function("likelihood", point)

    def given(assignment: Array) -> float:
        inner = point | {"centred_effects": blocks[:, assignment]}
        return float(likelihood(*inner.values())) / data.efficiency

    if data.clusters == 1:  # each item then adds its own term
        first = given(np.zeros(items, dtype=int))
        moves = np.array(
            [[given(c * own) for c in range(count)] for own in np.eye(items, dtype=int)]
        )
        return first + float(np.logaddexp.reduce(moves - first + logs, axis=1).sum())
    ways = map(np.array, itertools.product(range(count), repeat=items))
    return float(np.logaddexp.reduce([given(way) + logs[way].sum() for way in ways]))
