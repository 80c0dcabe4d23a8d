"""The sampler's coordinates, from a normal guess at the posterior."""

from typing import NamedTuple

import numpy as np

from bayesmodels.draws import Point
from bayesmodels.growth.slacks import independent
from heterofit.growth.lms.data import LmsData
from heterofit.numerics.arrays import Array, diagonal

_SOFTNESS = 0.5
"""How close to zero a slack starts to bend, as a share of its rough standard error."""


class Block(NamedTuple):
    """Coordinates with independent normal priors of one SD."""

    place: slice
    mean: Array
    sd: float
    """For a smooth, a guess."""


def standardised(
    data: LmsData, blocks: list[Block], centre: Array, information: Array, penalty: Array
) -> Point:
    """The graph's inputs, given a penalised maximum, with the information and the penalty there."""
    order = np.r_[tuple(block.place for block in blocks)]
    origin = np.concatenate([block.mean for block in blocks])
    pull = (information @ centre + penalty * centre)[order]
    information = information[np.ix_(order, order)]
    pull -= information @ origin
    sizes = [len(block.mean) for block in blocks]
    precision = information + np.diag(np.repeat([block.sd**-2 for block in blocks], sizes))
    inputs, turns, ends = {}, list[Array](), np.cumsum([0, *sizes])
    for k, block in enumerate(blocks):
        before, own, after = slice(ends[k]), slice(*ends[k : k + 2]), slice(ends[k + 1], None)
        absorbed = np.linalg.solve(precision[after, after], precision[after, own]).T
        rows = precision[own] - absorbed @ precision[after]
        values, turn = np.linalg.eigh(rows[:, own] - np.eye(sizes[k]) / block.sd**2)
        earlier = rows[:, before] @ diagonal([np.eye(0), *turns])
        inputs[f"block_{k}_information"] = np.maximum(values, 0.0)
        inputs[f"block_{k}_pull"] = turn.T @ np.column_stack(
            [pull[own] - absorbed @ pull[after], -earlier]
        )
        turns.append(turn)
    turn = diagonal(turns)
    u_map = np.column_stack([origin, turn])[np.argsort(order)]
    beta_map, theta_map = np.split(data.basis @ u_map, [len(data.design.names)])
    inputs |= {"u_map": u_map, "beta_map": beta_map, "theta_map": theta_map}
    if not len(data.constraints):
        return inputs
    constraints = independent(data.constraints, "the curves")
    slacks = constraints.ui @ data.basis @ u_map
    slacks[:, 0] -= constraints.ci
    moves = np.linalg.solve(turn.T @ precision @ turn, slacks[:, 1:].T)
    slacks /= _SOFTNESS * np.sqrt(np.diag(slacks[:, 1:] @ moves))[:, None]
    along = moves @ np.linalg.inv(slacks[:, 1:] @ moves)
    return inputs | {"slack_map": slacks, "slack_along": np.insert(along, 0, 0.0, axis=0)}
