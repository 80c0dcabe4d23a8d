"""Search for the partition with the lowest integrated classification likelihood.

Given beta, nearly all that a unit says about its variance is in its within sum of squares. The
search works on those; each partition that it proposes is then refitted and scored in full.
"""

import math

import numpy as np

from frequentist.compiling import kernel, long_kernel
from heterofit.numerics.arrays import Array


@kernel
def _cost(squares: float, df: float, members: float) -> float:
    """One group's part of the criterion, up to terms that all partitions share."""
    return df * math.log(squares / df) - 2 * members * math.log(members)


@long_kernel
def _best_cuts(within: Array, df: Array, most: int) -> Array:
    """Dynamic programme over sorted units: where the last of k + 1 groups ending at j starts."""
    n = len(within)
    best, starts = np.full((n + 1, most), np.inf), np.zeros((n + 1, most), dtype=np.int64)
    weights = np.zeros(n + 1)
    for members in range(1, n + 1):
        weights[members] = 2 * members * math.log(members)
    for end in range(1, n + 1):
        squares = total_df = cost = 0.0
        for start in range(end - 1, -1, -1):
            squares, total_df = squares + within[start], total_df + df[start]
            cost = total_df * math.log(squares / total_df) - weights[end - start]
            for k in range(1, most):
                if best[start, k - 1] + cost < best[end, k]:
                    best[end, k], starts[end, k] = best[start, k - 1] + cost, start
        best[end, 0] = cost
    return starts


@kernel
def _move_units(within: Array, df: Array, groups: Array, count: int) -> None:
    """Move single units while that helps. With unequal sizes the best groups may interleave."""
    squares, total_df, members = np.zeros(count), np.zeros(count), np.zeros(count)
    for _ in range(100):
        squares.fill(0.0)
        total_df.fill(0.0)
        members.fill(0.0)
        for i, g in enumerate(groups):
            squares[g] += within[i]
            total_df[g] += df[i]
            members[g] += 1
        moved = False
        for i in range(len(groups)):
            own = target = groups[i]
            if members[own] == 1 or squares[own] - within[i] <= 0:
                continue
            saving = _cost(squares[own], total_df[own], members[own]) - 1e-9
            saving -= _cost(squares[own] - within[i], total_df[own] - df[i], members[own] - 1)
            for g in range(count):
                extra = _cost(squares[g] + within[i], total_df[g] + df[i], members[g] + 1)
                extra -= _cost(squares[g], total_df[g], members[g])
                if g != own and extra < saving:
                    saving, target = extra, g
            if target != own:
                for g, sign in ((own, -1.0), (target, 1.0)):
                    squares[g] += sign * within[i]
                    total_df[g] += sign * df[i]
                    members[g] += sign
                groups[i], moved = target, True
        if not moved:
            break


def propose(within: Array, df: Array, most: int) -> list[Array]:
    """A partition into each number of groups from 1 to ``most``."""
    order = np.argsort(within / df, kind="stable")
    within, df = within[order], df[order]
    starts = _best_cuts(within, df, most)
    partitions = []
    for count in range(1, most + 1):
        groups, end = np.empty(len(order), dtype=np.int64), len(order)
        for k in reversed(range(count)):
            groups[starts[end, k] : end] = k
            end = starts[end, k]
        _move_units(within, df, groups, count)
        partitions.append(groups[np.argsort(order)])
    return partitions
