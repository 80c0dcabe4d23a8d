"""Draws from the normal approximation to an estimate of an ordinal mixture, within its ranges."""

from dataclasses import replace

import numpy as np

from frequentist.ordinal.solvers import AnyProblem
from frequentist.ordinal.tabular.problem import TableProblem
from heterofit.numerics.arrays import Array
from heterofit.ordinal.parameters import MixtureParameters

HALF_AN_ANSWER = 0.5
"""A free probability that stands for fewer answers is on its bound."""


def stacked(each: list[MixtureParameters]) -> MixtureParameters:
    named = [one.named() for one in each]
    return MixtureParameters.of({name: np.array([one[name] for one in named]) for name in named[0]})


def ordinal_draws(problem: AnyProblem, vector: Array, moves: Array) -> MixtureParameters:
    """``moves`` are of the vector's free part, which comes first."""
    moves = np.pad(moves, [(0, 0), (0, len(vector) - moves.shape[1])])
    vectors, data = vector + moves, problem.data
    if data.link.scored:
        steps = slice(data.layout.cuts, 2 * data.layout.cuts)
        vectors[:, steps] = vectors[:, steps].clip(1e-9)
    found = stacked([problem.parameters(each) for each in vectors])
    if data.link.name != "logit":  # only its cutpoints must rise
        return found
    scales = np.split(found.cutpoints, np.flatnonzero(np.diff(data.layout.owner)) + 1, axis=1)
    return replace(found, cutpoints=np.hstack([np.sort(scale, axis=1) for scale in scales]))


def free_draws(
    problem: TableProblem, rows: Array, moves: Array, answers: Array, rng: np.random.Generator
) -> MixtureParameters:
    """``moves`` are of the probabilities' logs and then of the membership's coefficients.

    They act on the cube roots, on which scale a count is nearly normal. A probability on its bound
    has no curvature to go by, so its count is drawn as Jeffreys' prior would have it.
    """
    cells, layout = problem.blocks[0], problem.data.layout
    table, item = rows[:, cells], np.nonzero(layout.offered)[0]
    logs, ends = np.split(moves, [table.size], axis=1)
    logs, same = logs.reshape(-1, *table.shape), item[:, None] == item
    logs = logs - (table * logs) @ same  # what an item's logs share changes no probability
    weights = table * np.maximum(1 + logs / 3, 0.0) ** 3
    counts = answers.reshape(table.shape) * table
    bound = counts < HALF_AN_ANSWER
    drawn = rng.gamma(counts[bound] + 0.5, size=(len(moves), bound.sum()))
    weights[:, bound] = drawn / answers.reshape(table.shape)[bound].clip(1.0)
    weights += 1e-300
    moved = np.tile(rows, (len(moves), 1, 1))
    moved[..., cells] = weights / (weights @ same)
    moved[..., -problem.membership.width :] += ends.reshape(len(moves), len(rows), -1)
    return stacked([problem.parameters(each) for each in moved])
