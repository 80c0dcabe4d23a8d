"""The likelihood from a table of log probabilities by cluster and cell.

Items are looked up a few at a time, since few subjects give a new combination of answers to those.
"""

import numpy as np

from bayesmodels.blueprints import pt
from bayesmodels.draws import Point, Tensor, Tensors
from heterofit.numerics.arrays import Array
from heterofit.ordinal.layout import Layout
from heterofit.ordinal.patterns import Patterns


def inputs(patterns: Patterns, layout: Layout) -> Point:
    """The cells of each combination, and each pattern's combinations. Cell 0 is a gap."""
    offered = np.broadcast_to(layout.offered, patterns.counts.shape[1:])
    cells = np.einsum("ijk,jk->ij", patterns.counts, offered.cumsum().reshape(offered.shape))
    options = (_bundled(cells, size) for size in range(1, 5))
    combinations, chosen = min(options, key=lambda parts: parts[0].size + parts[1].size)
    return {"combinations": combinations, "chosen": chosen}


def density(terms: Tensors, logs: Tensor, clusters: int) -> Tensor:
    """By cluster and pattern."""
    table = pt.concatenate([np.zeros((1, clusters)), logs.T])
    return table[terms["combinations"]].sum(axis=0)[terms["chosen"]].sum(axis=0).T


def _bundled(cells: Array, size: int) -> tuple[Array, Array]:
    padded = np.pad(cells, [(0, 0), (0, -cells.shape[1] % size)])
    bundles = padded.reshape(len(cells), -1, size).swapaxes(0, 1)
    keys = bundles @ (cells.max() + 1) ** np.arange(size)
    _, first, chosen = np.unique(keys, return_index=True, return_inverse=True)
    return bundles.reshape(-1, size)[first].T.copy(), chosen.reshape(keys.shape)
