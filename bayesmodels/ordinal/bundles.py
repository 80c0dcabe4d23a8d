"""The likelihood from a table of log probabilities by cluster and cell."""

import numpy as np

from bayesmodels.blueprints import pt
from bayesmodels.draws import Point, Tensor, Tensors
from heterofit.ordinal.cutpoints import CutpointIndex
from heterofit.ordinal.patterns import Bundles, Patterns


def inputs(patterns: Patterns, layout: CutpointIndex) -> Point:
    """The cells of each combination, and each pattern's combinations. Cell 0 is a gap."""
    offered = np.broadcast_to(layout.offered, patterns.counts.shape[1:])
    cells = np.einsum("ijk,jk->ij", patterns.counts, offered.cumsum().reshape(offered.shape))
    combinations, chosen = (part.T.astype(np.int64, order="C") for part in Bundles.of(cells, 0))
    return {"combinations": combinations, "chosen": chosen}


def density(terms: Tensors, logs: Tensor, clusters: int) -> Tensor:
    """By cluster and pattern."""
    table = pt.concatenate([np.zeros((1, clusters)), logs.T])
    return table[terms["combinations"]].sum(axis=0)[terms["chosen"]].sum(axis=0).T
