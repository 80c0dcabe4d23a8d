"""One climb of the likelihood: the paper's EM, then a direct maximisation.

Given the memberships Z of equation (10), the M step raises (11) of Preedalikit et al. (2023):

    Q = Σᵢ Σ_r Z_ir [log π_r + Σⱼ log θ_ijr(yᵢⱼ)]
"""

import math

import numpy as np

from frequentist.compiling import kernel
from frequentist.kernels import damped_cholesky, solve
from frequentist.ordinal.direct.likelihood import EM, NEWTON, Cells, evaluate
from frequentist.ordinal.estimate import Climb
from heterofit.numerics.arrays import Array

_LONGEST_STEP = 2.0


@kernel
def _step(factor: Array, gradient: Array) -> tuple[Array, float]:
    """Newton's step, cut short if it is very long, and the gain that its slope promises."""
    step, longest, gain = gradient.copy(), 0.0, 0.0
    solve(factor, step)
    for value in step:
        longest = max(longest, abs(value))
    for a in range(len(step)):
        step[a] *= min(1.0, _LONGEST_STEP / longest)
        gain += step[a] * gradient[a]
    return step, gain


@kernel
def em(cells: Cells, start: Array, max_iter: int, tolerance: float) -> Climb:
    """Each M step is one Newton step on (11), halved until the likelihood has not fallen.

    It stops when the relative change (13) is below the tolerance.
    """
    vector, factor = start.copy(), np.empty((len(start), len(start)))
    here = evaluate(cells, vector, EM)
    for _ in range(max_iter if math.isfinite(here.value) else 0):
        damped_cholesky(here.information, factor, 1e-6)
        step, _gain = _step(factor, here.gradient)
        trial, length, there = vector.copy(), 1.0, here
        while length > 1e-4:
            for a in range(len(vector)):
                trial[a] = vector[a] + length * step[a]
            there = evaluate(cells, trial, EM)
            if there.value >= here.value:
                break
            length /= 2
        if not there.value >= here.value:
            break
        change, vector, here = there.value - here.value, trial, there
        if change <= tolerance * abs(here.value):
            return Climb(vector, here.value, True)
    return Climb(vector, here.value, False)


@kernel
def newton(cells: Cells, start: Array, max_iter: int, tolerance: float) -> Climb:
    """Levenberg and Marquardt's damped Newton method on the likelihood itself."""
    vector, factor = start.copy(), np.empty((len(start), len(start)))
    here, damping = evaluate(cells, vector, NEWTON), 0.3
    for _ in range(max_iter if math.isfinite(here.value) else 0):
        used = damped_cholesky(here.information, factor, damping)
        if used > damping:  # only just positive definite would give a wild step
            used = damped_cholesky(here.information, factor, 1.5 * used)
        trial, gain = _step(factor, here.gradient)
        if not gain > tolerance and (used < 1e-2 or not gain > 1e-3 * tolerance):
            return Climb(vector, here.value, True)
        for a in range(len(vector)):
            trial[a] += vector[a]
        there = evaluate(cells, trial, NEWTON)
        ratio = (there.value - here.value) / gain
        if ratio > 0:
            vector, here = trial, there
        elif gain < 1e-5:  # what is left to gain is within the sum's rounding error
            return Climb(vector, here.value, True)
        damping = used / 5 if ratio > 0.35 else used if ratio > 0.1 else max(4 * used, 1e-2)
    return Climb(vector, here.value, False)


@kernel
def climb(cells: Cells, start: Array, em_steps: int, max_iter: int, tolerance: float) -> Climb:
    return newton(cells, em(cells, start, em_steps, 1e-3).vector, max_iter, tolerance)
