"""What t errors, or censored values, add to the normal deviance of each block's scatter.

With v for the log of the error variance, it takes back what the normal model has for that scatter:

    excess = -2 log S(v, ν) - [(n - 1)(v + log 2π) + log n]

The t is scaled to have that variance. Its parameter here is the *tail*, 1 / ν.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from frequentist.compiling import kernel
from frequentist.kernels import LOG_2PI
from heterofit.numerics.arrays import Array, sum_by
from heterofit.variance.integrals import FEWEST_DF, MOST_DF, Integrals

TAILS = 1 / MOST_DF, 1 / FEWEST_DF
FIRST_TAIL = 0.1
_NUDGE = 1e-4
_KNOTS, _REACH = 8000, 12.0


@kernel
def _log_terms(starts: Array, values: Array, rounding: Array, nodes: Array, spread: Array) -> Array:
    """Σ log(1 + d² / spread) over a block's values, at each node. Products save logarithms."""
    total, product = np.zeros(nodes.shape), np.empty(nodes.shape[1])
    for b in range(len(nodes)):
        inverse = 1 / spread[b]
        for first in range(starts[b], starts[b + 1], 6):
            product.fill(1.0)
            for j in range(first, min(first + 6, starts[b + 1])):
                for q in range(len(product)):
                    product[q] *= 1 + ((values[j] - nodes[b, q]) ** 2 + rounding[j]) * inverse
            for q in range(len(product)):
                total[b, q] += math.log(product[q])
    return total


def _log_cdf(df: float, z: Array) -> Array:
    """Of Student's t. For many values it is quicker to join a few by cubics, good to 1e-12."""
    if z.size < 3 * _KNOTS:
        return np.log(special.stdtr(df, z) + 1e-300)
    knots = np.sinh(np.linspace(-_REACH, _REACH, _KNOTS + 1))
    values, step = np.log(special.stdtr(df, knots) + 1e-300), 2 * _REACH / _KNOTS
    density = -(df + 1) / 2 * np.log1p(knots**2 / df) - special.betaln(df / 2, 0.5) - np.log(df) / 2
    return _joined(
        values, step * np.exp(density - values) * np.hypot(1, knots), np.arcsinh(z) / step
    )


@kernel
def _joined(values: Array, slopes: Array, places: Array) -> Array:
    """Hermite's interpolation, at places counted from the middle knot."""
    found, last = np.empty(places.shape), len(values) - 1
    for i in range(len(places)):
        for q in range(places.shape[1]):
            place = min(max(places[i, q] + last / 2, 0.0), last - 1e-9)
            k = int(place)
            u, rise = place - k, values[k + 1] - values[k]
            bend = (1 - u) * (slopes[k] - rise) - u * (slopes[k + 1] - rise)
            found[i, q] = values[k] + u * (rise + (1 - u) * bend)
    return found


class Slopes(NamedTuple):
    """By block: first and second derivatives, in the log variance and in the tail."""

    v: Array
    vv: Array
    t: Array
    tt: Array
    vt: Array


@dataclass(frozen=True, eq=False)
class ExactScatter:
    integrals: Integrals
    shift: float
    """From the problem's log variances to the user's."""
    _last: list["Evaluated"] = field(default_factory=list)

    def at(self, logs: Array, tail: float) -> "Evaluated":
        """While only the effects move, as in a profile, the last one serves again."""
        for last in self._last:
            if max(np.abs(logs - last.logs).max(), abs(tail - last.tail)) < 1e-7:
                return last
        self._last[:] = [found := Evaluated(self, logs, tail)]
        return found

    @cached_property
    def _measured(self) -> tuple[Array, Array, Array]:
        own, kept = self.integrals, self.integrals.side == 0
        starts = np.searchsorted(own.owner[kept], np.arange(len(own.blocks) + 1))
        return starts, own.residuals[kept], own.rounding[kept]

    @cached_property
    def _squares(self) -> Array:
        """Of the measured values about each node."""
        own, kept = self.integrals, self.integrals.side == 0
        squares = (own.residuals[kept, None] - own.nodes[own.owner[kept]]) ** 2
        return sum_by(own.owner[kept], squares + own.rounding[kept, None], len(own.blocks))

    @cached_property
    def _log_weights(self) -> Array:
        return self.integrals.log_weights + self.integrals.log_levels

    def deviance(self, logs: Array, tail: float) -> Array:
        """-2 log S. A tail of zero stands for normal errors."""
        variance, (owner, counts, gaps) = np.exp(logs + self.shift), self.integrals.limits
        if tail:
            df = 1 / tail
            spread, ratio = variance * (df - 2), special.betaln(df / 2, 0.5)
            terms = _log_terms(*self._measured, self.integrals.nodes, spread)
            terms *= -(df + 1) / 2
            each = np.log(spread) + 2 * ratio
            beyond = _log_cdf(df, gaps * np.sqrt(df / spread[owner, None]))
        else:
            terms, each = self._squares / (-2 * variance[:, None]), np.log(variance) + LOG_2PI
            beyond = special.log_ndtr(gaps / np.sqrt(variance[owner, None]))
        terms += self._log_weights
        if len(owner):
            firsts = np.flatnonzero(np.diff(owner, prepend=-1))
            terms[owner[firsts]] += np.add.reduceat(counts[:, None] * beyond, firsts)
        top = terms.max(axis=1)
        terms -= top[:, None]
        total = np.exp(np.maximum(terms, -100, out=terms), out=terms).sum(axis=1)
        return np.diff(self._measured[0]) * each - 2 * (top + np.log(total))

    def normal_deviance(self, logs: Array) -> Array:
        sizes = self.integrals.sizes
        constant = (sizes - 1) * (self.shift + LOG_2PI) + np.log(sizes)
        return (sizes - 1) * logs + constant

    def slopes(self, logs: Array, tail: float, here: Array, in_tail: bool) -> Slopes:
        """By differences. ``here`` is the deviance at this point."""
        up, down = (self.deviance(logs + step, tail) for step in (_NUDGE, -_NUDGE))
        v, vv = (up - down) / (2 * _NUDGE), (up - 2 * here + down) / _NUDGE**2
        if not in_tail:
            return Slopes(v, vv, *np.zeros((3, len(v))))
        step = _NUDGE / 4
        more, less = (self.deviance(logs, tail + own) for own in (step, -step))
        both = (self.deviance(logs + _NUDGE, tail + step) - up - more + here) / (_NUDGE * step)
        return Slopes(v, vv, (more - less) / (2 * step), (more - 2 * here + less) / step**2, both)

    def own_logs(
        self, unit: Array, offset: Array, start: Array, tail: float, squares: Array, df: Array
    ) -> Array:
        """Each unit's likeliest log variance, given also the sum of squares of its other blocks.

        One whose scatter is unknown stays near its start.
        """
        logs, weak = start.copy(), 0.02
        for _ in range(30):
            at = logs[unit] + offset
            found = self.slopes(at, tail, self.deviance(at, tail), in_tail=False)
            v, vv = (np.bincount(unit, part, len(logs)) for part in found[:2])
            normal = squares * np.exp(-logs)
            v, vv = v + df - normal + weak * (logs - start), np.maximum(vv + normal, 0) + weak
            step = np.clip(v / vv, -1.5, 1.5)
            logs -= step
            if np.abs(step).max() < 0.02:
                break
        return logs


@dataclass(frozen=True, eq=False)
class Evaluated:
    scatter: ExactScatter
    logs: Array
    tail: float

    @cached_property
    def deviance(self) -> Array:
        return self.scatter.deviance(self.logs, self.tail)

    @cached_property
    def slopes(self) -> Slopes:
        return self.scatter.slopes(self.logs, self.tail, self.deviance, in_tail=self.tail > 0)

    def at(self, logs: Array, tail: float) -> Array:
        """The deviance at a point that may be a hair's breadth away."""
        if tail == self.tail and np.array_equal(logs, self.logs):
            return self.deviance
        return (
            self.deviance + self.slopes.v * (logs - self.logs) + self.slopes.t * (tail - self.tail)
        )
