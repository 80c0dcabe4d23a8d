"""The mean of another column in each cluster, and the test that they are all alike.

With A for the assignments, P for the memberships and v for any columns adjusted for, the means μ
and slopes γ solve

    Σᵢ wᵢ Aᵢ (yᵢ - Pᵢ μ - vᵢ γ) = 0,    Σᵢ wᵢ vᵢ (yᵢ - Bᵢ μ - vᵢ γ) = 0,

where B holds the weights of Bolck, Croon and Hagenaars (2004). Given the answers, the first
residual has a mean of zero. So the uncertainty of P, which is the first step's, simply adds to it.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from heterofit.errors import ArgumentError, DataError, tail_probability
from heterofit.numerics import sandwich
from heterofit.numerics.arrays import Array
from heterofit.numerics.shares import wilson
from heterofit.ordinal.inference import OrdinalInference
from heterofit.runtime.parallel import generator
from heterofit.survey_design import SurveyDesign

_LEAST_DISTINCT = 0.05
"""The smallest singular value of the table of errors that the correction may divide by."""
_DRAWS, _DRAWN_SUBJECTS = 200, 3000
_SHUFFLES, _SHUFFLED_VALUES, _TOP = 2000, 40_000_000, 10
_NO_QUESTION = 0.25
"""A p-value above this decides nothing, and so is not refined."""
_NEARLY_NORMAL = 0.03
"""The skewness, or excess kurtosis, of a sum."""


class Assignment(NamedTuple):
    """The first two steps."""

    assigned: Array
    memberships: Array
    weights: Array
    moves: Array
    """By draw, assigned and true cluster: how the share in the second moves with the parameters."""

    @classmethod
    def of(cls, inference: OrdinalInference) -> "Assignment":
        data, typical = inference.data, inference.typical
        if data.clusters == 1:
            raise ArgumentError("With one cluster there is nothing to compare.")
        # From the answers alone, lest a covariate of membership be found to go with what it made.
        shares = inference.membership / typical.priors(data.z).clip(1e-300) * typical.proportions
        assigned = np.eye(data.clusters)[shares.argmax(axis=1)]
        inside = np.lexsort([data.weights, *inference.membership.T, shares.argmax(axis=1)])
        some = inside[:: -(-len(inside) // _DRAWN_SUBJECTS)]
        means = assigned[some] * data.weights[some, None]
        means /= means.sum(axis=0) + 1e-300
        drawn = inference.drawn_memberships(data.respondents.among(some), _DRAWS)
        moves = np.array([means.T @ (own - inference.membership[some]) for own in drawn])
        return cls(assigned, inference.membership, data.weights, moves)

    def among(self, kept: Array) -> "Assignment":
        return Assignment(
            self.assigned[kept], self.memberships[kept], self.weights[kept], self.moves
        )


class Intervals(NamedTuple):
    estimate: Array
    se: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Comparison:
    """Of the subjects who have values."""

    steps: Assignment
    sampling: SurveyDesign
    adjusting: Array
    """Centred."""

    def __post_init__(self) -> None:
        if np.linalg.svd(_errors(self._joint), compute_uv=False).min() < _LEAST_DISTINCT:
            raise DataError(
                "The answers hardly tell some clusters apart, so the errors of assignment cannot "
                "be undone. Use fewer clusters."
            )

    @cached_property
    def _joint(self) -> Array:
        """By assigned and true cluster."""
        return (self.steps.assigned.T * self.steps.weights) @ self.steps.memberships

    @cached_property
    def _instruments(self) -> Array:
        return np.hstack([self.steps.assigned, self.adjusting]) * self.steps.weights[:, None]

    @cached_property
    def _solvers(self) -> Array:
        """From the instruments' totals to μ and γ: at the estimate, and then under each draw."""
        (assigned, _, _, moves), count = self.steps, len(self._joint)
        products = self._instruments.T @ np.hstack([assigned, self.adjusting])
        joints = self._joint + self._joint.sum(axis=1)[:, None] * np.insert(moves, 0, 0.0, axis=0)
        systems = np.tile(products, (len(joints), 1, 1))
        systems[:, :count, :count] = joints
        systems[:, count:, :count] = products[count:, :count] @ np.linalg.pinv(_errors(joints))
        return np.linalg.pinv(systems)

    def means(self, y: Array, level: float) -> tuple[Intervals, Array]:
        """With their correlations."""
        (assigned, memberships, *_), v, count = self.steps, self.adjusting, len(self._joint)
        solved = self._solvers @ (self._instruments.T @ y)
        means, adjusted = solved[0, :count], y - v @ solved[0, count:]
        corrected = assigned @ np.linalg.inv(_errors(self._joint))
        residuals = adjusted[:, None] - np.column_stack([memberships @ means, corrected @ means])
        bread = self._solvers[0, :count].T
        influence = (self._instruments * residuals.repeat([count, v.shape[1]], axis=1)) @ bread
        own, drawn = self.sampling.middle([influence]), solved[1:, :count]
        covariance = own + _robust_covariance(drawn)
        # The first step's effect is often lopsided, so each limit has a variance of its own.
        reaches = (np.quantile(drawn, [0.025, 0.975], axis=0) - means) * [[-1], [1]]
        variances = np.diag(own).clip(0) + (reaches.clip(0) / special.ndtri(0.975)) ** 2
        leverage = ((self._instruments @ bread) ** 2 * memberships).sum(axis=0)
        tail, low, span = tail_probability(self.sampling.widened(level)), y.min(), np.ptp(y)
        # A cluster may have none of the few values that differ from the usual one.
        event = leverage * np.sqrt(np.mean((y - np.median(y))[y != np.median(y)] ** 2))
        se = np.sqrt(np.maximum(np.diag(covariance), event**2 / 2))
        if _two_valued(y):
            shares = (means - low) / span, variances / span**2
            limits = low + span * _wilson(*shares, leverage, -special.ndtri(tail))
        else:
            # Where a few subjects make most of a variance, it is itself uncertain.
            freedom = (2 * variances**2 / ((influence**4).sum(axis=0) + 1e-300)).clip(2, 1e9)
            reaches = -special.stdtrit(freedom, tail) * np.sqrt(variances)
            limits = means + np.maximum(reaches, special.ndtri(tail) ** 2 * event) * [[-1], [1]]
        return Intervals(means, se, *limits), covariance / (np.outer(se, se) + 1e-300)

    def p_value(self, y: Array) -> float:
        """For a column of values, or for one of each label.

        If the clusters are alike, so are those assigned to each, and the first step cannot matter.
        This is the score test of that. Wherever it rests on few or skewed values, they are
        shuffled. Shuffling needs them to be exchangeable, which only plain shares are sure to be;
        for the rest, the sandwich's test must agree.
        """
        weights, count = self.steps.weights, self.steps.assigned.shape[1]
        rooted = np.sqrt(weights)[:, None]
        base = np.linalg.qr(np.insert(self.adjusting, 0, 1.0, axis=1) * rooted)[0]
        groups, errors = (
            (own * rooted - base @ (base.T @ (own * rooted))) / rooted
            for own in (self.steps.assigned, y)
        )
        groups = _whitened(groups * weights[:, None], count - 1)
        errors = _whitened(errors, y.shape[1]) * np.sqrt(len(y) - base.shape[1])
        found, plain = _shuffled(groups, errors), not (self.sampling or np.ptp(weights))
        if plain and _two_valued(y) and not self.adjusting.size:
            return found
        scores = (groups[:, :, None] * errors[:, None]).reshape(len(y), -1)
        return max(found, _by_sandwich(scores, self.sampling))


def contrasts(means: Intervals, correlations: Array, level: float) -> tuple[Intervals, Array]:
    """Of each two clusters, with p-values. The limits are from theirs (Zou and Donner 2008)."""
    first, second = np.array([*itertools.combinations(range(len(correlations)), 2)]).T

    def combined(ours: Array, theirs: Array) -> Array:
        a, b = ours[first], theirs[second]
        return np.sqrt((a**2 + b**2 - 2 * correlations[first, second] * a * b).clip(0))

    below, above = means.estimate - means.lower, means.upper - means.estimate
    gaps = means.estimate[first] - means.estimate[second]
    down, up = combined(below, above), combined(above, below)
    outside = np.abs(gaps) / (np.where(gaps > 0, down, up) + 1e-300)
    p_values = 2 * special.ndtr(outside * special.ndtri(tail_probability(level)))
    return Intervals(gaps, combined(means.se, means.se), gaps - down, gaps + up), p_values


def _two_valued(y: Array) -> bool:
    return bool(np.isin(y, (y.min(), y.max())).all())


def _errors(joint: Array) -> Array:
    """By true and assigned cluster, the share of the first that is put in the second."""
    rows = joint.swapaxes(-1, -2)
    return rows / (rows.sum(axis=-1, keepdims=True) + 1e-300)


def _robust_covariance(draws: Array) -> Array:
    """A draw under which two clusters nearly coincide gives wild values, which are drawn in."""
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    clipped = np.clip(draws, low, high)
    return sandwich.middle([clipped - clipped.mean(axis=0)]) / (0.912 * len(draws))  # a normal's


def _wilson(shares: Array, variances: Array, leverage: Array, z: float) -> Array:
    """Of a share's variance, leverage × p (1 - p) is taken at each value p that is tried."""
    p, pull = shares.clip(0, 1), z**2 * leverage
    rest = (variances - leverage * p * (1 - p)).clip(0)
    lower, upper = wilson(p, pull, z**2 * rest)
    # Each limit has its own row of the variances.
    return np.array([np.minimum(lower[0], shares), np.maximum(upper[1], shares)])


def _whitened(columns: Array, most: int) -> Array:
    """Orthonormal ones that span the same, and do not depend on the rows' order."""
    values, axes = np.linalg.eigh(columns.T @ columns)
    kept = np.flatnonzero(values > 1e-10 * values[-1])[-most:]
    return columns @ (axes[:, kept] / np.sqrt(values[kept]))


def _shuffled(groups: Array, errors: Array) -> float:
    """The p-value of the sum of squares of their products."""
    statistic, size = ((groups.T @ errors) ** 2).sum(), len(errors)
    plain = float(special.chdtrc(groups.shape[1] * errors.shape[1], statistic))
    ours, theirs = (np.linalg.norm(own, axis=1) for own in (groups, errors))
    if plain > _NO_QUESTION or (ours**4).sum() * (theirs**4).mean() < _NEARLY_NORMAL:
        return plain
    groups, errors = (own[np.lexsort(np.abs(own).round(9).T)] for own in (groups, errors))
    rng = generator(round(1000 * statistic))  # one seed for all would err the same way for all
    count = int(np.clip(_SHUFFLED_VALUES // size, 20 * _TOP, _SHUFFLES))
    values = np.sort([((groups.T @ rng.permutation(errors)) ** 2).sum() for _ in range(count)])
    if (beyond := int((values > statistic * (1 - 1e-9)).sum())) >= _TOP:
        return (beyond + 1) / (count + 1)
    # Past the largest few, the tail is taken to fall as theirs does, and no faster than a χ²'s.
    edge = values[-_TOP - 1]
    fall = max(values[-_TOP:].mean() - edge, 2.0)
    return float(max(_TOP * np.exp((edge - statistic) / fall), beyond) / count)


def _by_sandwich(scores: Array, sampling: SurveyDesign) -> float:
    """Hotelling's test that they have a total of zero."""
    variances, axes = np.linalg.eigh(sampling.middle([scores]))
    kept = variances > 1e-10 * variances[-1]
    statistic, df = ((scores.sum(axis=0) @ axes)[kept] ** 2 / variances[kept]).sum(), kept.sum()
    if not sampling:
        return float(special.chdtrc(df, statistic))
    left = sampling.freedom - df + 1
    return (
        float(special.fdtrc(df, left, statistic * left / (sampling.freedom * df)))
        if left > 0
        else 1.0
    )
