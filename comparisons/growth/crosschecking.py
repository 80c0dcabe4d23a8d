"""The PyMC likelihood at a frequentist fit of a growth curve."""

import itertools

import numpy as np

from bayesmodels.growth.fitting import set_up
from bayesmodels.growth.setup import samples_effects
from frequentist.growth.result import GrowthFit
from heterofit.growth.lms.data import LmsData
from heterofit.numerics.arrays import Array

_NODES = {1: 801, 2: 101, 3: 35, 4: 17}


def pymc_loglik(fit: GrowthFit) -> tuple[float, float]:
    """The log-likelihood, and the tolerance within which it should match."""
    data = fit.model.data
    setup = set_up(data)
    point = setup.inner_point(fit.view.estimate.curves)
    if isinstance(data, LmsData) or not samples_effects(data):
        return float(setup.blueprint.evaluate("likelihood", point)), 1e-6

    # PyMC samples these effects, so integrate its joint density over each subject's own.
    q, count = len(data.random.names), len(data.random.subjects.ids)
    joint = setup.blueprint.quick_function("by_subject", point | {"effect_z": np.zeros((q, count))})

    def integrate(nodes: int, centre: Array, root: Array) -> tuple[Array, Array, Array]:
        steps = np.linspace(-1, 1, nodes) * np.arcsinh(12 / q)
        axis, weights = 2 * np.sinh(steps), 2 * np.cosh(steps) * (steps[1] - steps[0])
        grid = np.array(list(itertools.product(range(nodes), repeat=q)))
        places = centre + np.einsum("iab,nb->nia", root, axis[grid])
        logs = np.array([joint(*point.values(), place.T) for place in places])
        logs += np.log(weights[grid]).sum(axis=1)[:, None] + np.linalg.slogdet(root)[1]
        total = np.logaddexp.reduce(logs, axis=0)
        shares = np.exp(logs - total)
        mean = np.einsum("ni,nia->ia", shares, places)
        covariance = np.einsum("ni,nia,nib->iab", shares, places - mean, places - mean)
        return total, mean, np.linalg.cholesky(covariance + 0.01 * root @ root.swapaxes(1, 2))

    centre, root = np.zeros((count, q)), np.tile(np.eye(q), (count, 1, 1))
    for nodes in (_NODES[q] // 4 + 3, _NODES[q] // 4 + 3, _NODES[q]):
        total, centre, root = integrate(nodes, centre, root)
    return float(total.sum()), 1e-3
