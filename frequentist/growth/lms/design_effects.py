"""What sampling clusters do to a chart's smoothness and to its likelihood ratios.

A *design effect* is a variance under the design over that under independence. With B the inverse
of the penalised information I, and M the middle of the sandwich, those are BMB and BIB.
"""

from typing import NamedTuple

import numpy as np

from frequentist.growth.lms.likelihood import LmsLikelihood
from frequentist.growth.lms.newton import (
    Penalties,
    State,
    Summit,
    apart,
    climb,
    inverted,
    positive,
)
from heterofit.numerics.arrays import Array

_ROUNDS, _STEPS = 10, 30
_STIFFER, _SETTLED = 6.0, 0.2
"""In the logarithm of a penalty."""


class Sandwich(NamedTuple):
    """B, I and M, in the regressors' coordinates."""

    bread: Array
    information: Array
    middle: Array

    @classmethod
    def of(cls, likelihood: LmsLikelihood, u: Array, diagonal: Array) -> "Sandwich":
        data, slopes = likelihood.data, likelihood.at(u)
        assert slopes is not None
        own = np.s_[: len(data.basis), : len(data.basis)]
        information = positive(slopes.information[own])
        middle = data.sampling.middle(likelihood.scores(u), data.subject_weights)[own]
        return cls(inverted(information + np.diag(diagonal)[own])[0], information, middle)

    def effect(self, rows: Array) -> float:
        """The mean design effect of some combinations of the coordinates, or one if that is more.

        Their likelihood ratio is too large by about that factor (Rao and Scott 1984). A
        combination counts for less as the penalty takes it over.
        """
        moves = rows @ self.bread
        metric = np.linalg.pinv(moves @ rows.T, hermitian=True)
        plain, designed = ((metric @ moves @ part * moves).sum() for part in self[1:])
        return max(float(designed / plain), 1.0) if plain else 1.0

    @property
    def excess(self) -> float:
        """The parameters that the design adds, in effect, to those of the AIC."""
        return float((self.bread * (self.middle - self.information)).sum())


def of_smooths(likelihood: LmsLikelihood, penalties: Penalties, state: State) -> Array:
    if not (likelihood.data.sampling.psu and len(state.logs)):
        return np.ones(len(state.logs))
    parts = Sandwich.of(likelihood, state.u, penalties.diagonal(state.logs))
    each = np.eye(len(parts.bread))
    return np.array([parts.effect(each[own[: len(each)] > 0]) for own in penalties.members])


def stiffened(
    likelihood: LmsLikelihood, penalties: Penalties, top: Summit, max_steps: int, tolerance: float
) -> Summit:
    """With each penalty chosen as if the rows were fewer by the smooth's design effect.

    Otherwise the curves follow single clusters, and the sandwich no longer sees those differ. So
    the design effects are first taken from curves that are far too stiff.
    """
    data, steps = likelihood.data, top.steps
    if not (data.sampling.psu and data.smooths and top.converged):
        return top
    chosen = top.state.logs + _STIFFER
    for _ in range(_ROUNDS):
        top = climb(
            likelihood, penalties, State(top.state.u, chosen), max_steps, tolerance, tune=False
        )
        (u, logs), own, steps = top.state, apart(data, top.slopes.information), steps + top.steps
        pull, chosen = top.slopes.gradient + own @ u, logs.copy()
        for k, effect in enumerate(of_smooths(likelihood, penalties, top.state)):
            fewer = logs - np.log(effect), own / effect, pull / effect
            chosen[k] = penalties.improved(*fewer, _STEPS)[0][k] + np.log(effect)
        if np.abs(chosen - logs).max() < _SETTLED:
            break
    return top._replace(steps=steps)
