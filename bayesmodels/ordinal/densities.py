"""Each subject's density under posterior draws, for memberships, relabelling and LOO."""

from collections.abc import Iterator

import numpy as np

from bayesmodels.ordinal.links import LINKS
from heterofit.numerics.arrays import Array
from heterofit.ordinal.parameters import Parameters
from heterofit.ordinal.patterns import Patterns

_CELLS = 500_000


def joint_logs(link: str, draws: Parameters, patterns: Patterns) -> Iterator[Array]:
    """log(proportion × density) by draw, pattern and cluster, a few draws at a time."""
    counts = patterns.counts.astype(float)
    rows, row_of = np.unique(patterns.x, axis=0, return_inverse=True)
    pattern, item, answer = np.nonzero(counts)
    per_draw = draws.effects.shape[1] * max(len(pattern), len(rows) * counts[0].size)
    size = max(1, _CELLS // per_draw)
    answered = np.unique(pattern, return_index=True)
    for start in range(0, len(draws.cutpoints), size):
        some = draws[start : start + size]
        shift = np.einsum("ux,srx->usr", rows, some.slopes)
        level = shift[:, None] + some.effects.transpose(2, 0, 1)
        logs = LINKS[link].answer_logs(some.cutpoints, level)
        cells = logs[row_of.ravel()[pattern], item, answer]
        cells *= counts[pattern, item, answer, None, None]
        totals = np.zeros((len(counts), *some.proportions.shape))
        if len(pattern):
            totals[answered[0]] = np.add.reduceat(cells, answered[1], axis=0)
        yield (totals + np.log(some.proportions)).transpose(1, 0, 2)
