"""The log-likelihood itself, as a sum over every way of assigning the items."""

import numpy as np

from frequentist.ordinal.blocks.problem import BlockProblem
from heterofit.numerics.arrays import Array
from heterofit.runtime.parallel import one_blas_thread

_PIECE = 1_000_000


def loglik(problem: BlockProblem, vector: Array) -> float:
    """Each half of the items is enumerated by itself, and the halves then meet in a product."""
    if problem.clusters == 1:
        return problem.bound(vector)
    grid, found, item_logs = problem.grid, problem.expected(vector), problem.state(vector).item_logs
    logs = found.logs.reshape(-1, problem.clusters, len(item_logs))[grid.entry]
    by_item = np.concatenate([logs, 0 * logs[:1]])[grid.cell.T]
    priors, half = found.priors[grid.groups.of_pattern], len(by_item) // 2
    (left, left_logs), (right, right_logs) = (
        _enumerated(start, some, item_logs, grid.weights)
        for start, some in ((priors, by_item[:half]), (0 * priors, by_item[half:]))
    )
    totals, step = [], max(1, _PIECE // (len(right) * len(right_logs)))
    with one_blas_thread():
        for start in range(0, len(left_logs), step):
            mixed = left[:, :, start : start + step].swapaxes(1, 2) @ right
            both = np.tensordot(grid.weights, np.log(mixed + 1e-300), 1)
            totals.append(both + left_logs[start : start + step, None] + right_logs)
    return float(np.logaddexp.reduce(np.concatenate(totals), axis=None))


def _enumerated(
    start: Array, items: Array, item_logs: Array, weights: Array
) -> tuple[Array, Array]:
    """Scaled densities by pattern, cluster and assignment, and the log of each one's factor."""
    logs, priors = start[..., None], np.zeros(1)
    for own in items:
        logs = (logs[..., None] + own[:, :, None]).reshape(*start.shape, -1)
        priors = (priors[:, None] + item_logs).ravel()
    top = logs.max(axis=1)
    return np.exp(logs - top[:, None]), priors + weights @ top
