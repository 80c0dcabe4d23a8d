"""Metropolis jumps between a posterior's humps, made after the chains have run.

A chain may take hundreds of draws to cross from one hump to the next, though it explores each one
quickly. So a mixture of t distributions is fitted to half of the draws, and each of the others
takes a few independence steps with that as the proposal (Tierney 1994). Such a step leaves the
posterior as it is. Where the proposal is poor a draw stays put, and the diagnostics show it.

They cannot show that all chains have moved only part of the way to the humps' true shares. So the
rounds go on until the draws have stopped drifting.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from heterofit.numerics.arrays import Array, draw_categories

_STEPS, _MOST_ROUNDS = 4, 8
_DRIFT = 3.0
"""In standard errors of a round's mean move."""
_MOST_NEGLECT = 4.0
_DF, _COMPONENTS, _EM_STEPS, _FITTED = 8, 6, 15, 2000
_DRAWS_PER_PARAMETER = 15
"""What each component needs."""


class Proposal(NamedTuple):
    shares: Array
    centres: Array
    roots: Array

    @classmethod
    def fitted(cls, points: Array) -> "Proposal":
        """By EM, from slices along the direction in which the draws spread most."""
        count = int(
            np.clip(len(points) // (_DRAWS_PER_PARAMETER * points.shape[1]), 1, _COMPONENTS)
        )
        standard = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-12)
        along = standard @ np.linalg.svd(standard, full_matrices=False)[2][0]
        slices = along.argsort().argsort() * count // len(points)
        weights = np.eye(count)[slices].T
        for _ in range(_EM_STEPS):
            found = cls._weighted(points, weights)
            weights = special.softmax(found.logs(points), axis=0)
        return found

    @classmethod
    def _weighted(cls, points: Array, weights: Array) -> "Proposal":
        """Each component also gets one draw's worth of the whole spread, so none can collapse."""
        sizes = weights.sum(axis=1) + 1
        centres = (weights @ points + points.mean(axis=0)) / sizes[:, None]
        gaps = points - centres[:, None]
        scatter = (gaps * weights[..., None]).mT @ gaps + np.diag(points.var(axis=0) + 1e-12)
        return cls(sizes / sizes.sum(), centres, np.linalg.cholesky(scatter / sizes[:, None, None]))

    def moved(self, maps: Sequence[Array], shares: Sequence[float] | Array) -> "Proposal":
        """The mixture of its images under some linear maps."""
        return Proposal(
            np.outer(shares, self.shares).ravel() / np.sum(shares),
            np.concatenate([self.centres @ each.T for each in maps]),
            np.concatenate([each @ self.roots for each in maps]),
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        chosen = draw_categories(np.tile(self.shares, (count, 1)), rng)
        z = rng.standard_normal((count, self.centres.shape[1], 1))
        z /= np.sqrt(rng.chisquare(_DF, (count, 1, 1)) / _DF)
        return self.centres[chosen] + (self.roots[chosen] @ z)[..., 0]

    def log_density(self, points: Array) -> Array:
        """Less a constant."""
        return special.logsumexp(self.logs(points), axis=0)

    def logs(self, points: Array) -> Array:
        """By component and point."""
        heights = np.log(self.shares) - np.linalg.slogdet(self.roots)[1]
        pairs = zip(self.centres, np.linalg.inv(self.roots), strict=True)
        squares = np.array([(((points - c) @ inverse.T) ** 2).sum(axis=1) for c, inverse in pairs])
        return heights[:, None] - (_DF + points.shape[1]) / 2 * np.log1p(squares / _DF)


def jump(
    points: Array,
    log_density: Callable[[Array], Array],
    symmetries: Sequence[Array],
    images: Sequence[Array],
    rng: np.random.Generator,
) -> tuple[Array, Array] | None:
    """The points once they have settled, with their log densities. None if they do not settle.

    ``symmetries`` are the linear maps that leave the density as it is, such as relabellings. A
    point stands for all its images, so the proposal's density is summed over them. ``images`` are
    maps that may lead to humps which no chain has seen.
    """
    points, logs, ratios = points.copy(), log_density(points), np.zeros(len(points))
    maps, shares = [np.eye(points.shape[1]), *images], [max(len(images), 1), *[1] * len(images)]
    halves = np.arange(0, len(points), 2), np.arange(1, len(points), 2)
    for number in range(_MOST_ROUNDS):
        before = points.copy()
        for own, others in (halves, halves[::-1]):
            lesson = _neglected(points[others], ratios[others], rng)
            proposal = Proposal.fitted(lesson).moved(maps, shares)
            found = _steps(points[own], logs[own], log_density, proposal, symmetries, rng)
            points[own], logs[own], ratios[own] = found
        moves = points - before
        drift = np.abs(moves.mean(axis=0)) * np.sqrt(len(moves)) - _DRIFT * moves.std(axis=0)
        if number and (drift <= 0).all():
            return points, logs
    return None


def _neglected(points: Array, ratios: Array, rng: np.random.Generator) -> Array:
    """A sample of the points, with more of those that the last proposal made too little of."""
    weights = np.exp(np.clip(ratios - np.median(ratios), 0, _MOST_NEGLECT))
    return points[rng.choice(len(points), min(len(points), _FITTED), p=weights / weights.sum())]


def _steps(
    points: Array,
    logs: Array,
    log_density: Callable[[Array], Array],
    proposal: Proposal,
    symmetries: Sequence[Array],
    rng: np.random.Generator,
) -> tuple[Array, Array, Array]:
    """The points, their log densities, and what those have over the proposal's."""
    symmetric = proposal.moved(symmetries, np.ones(len(symmetries)))
    ratios = logs - symmetric.log_density(points)
    for _ in range(_STEPS):
        there = proposal.draw(len(points), rng)
        logs_there = log_density(there)
        ratios_there = logs_there - symmetric.log_density(there)
        taken = np.isfinite(logs_there) & (ratios_there - ratios > -rng.exponential(size=len(logs)))
        points[taken], logs[taken] = there[taken], logs_there[taken]
        ratios[taken] = ratios_there[taken]
    return points, logs, ratios
