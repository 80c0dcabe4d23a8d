"""Means, centiles and z-scores from an estimate or from posterior draws."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from heterofit.errors import ArgumentError, tail_probability
from heterofit.formula.units import Units
from heterofit.growth import recording
from heterofit.growth.data import CurveData, Curves
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictive import Predictive
from heterofit.numerics.arrays import Array, special

CENTILES = (0.03, 0.1, 0.5, 0.9, 0.97)
_NODES = {1: 41, 2: 15, 3: 9, 4: 7}
CELLS = 2_000_000
"""How many numbers to work on at a time."""
_CHECKED_ROWS = 20_000


def given_rows(
    root: Array, z: Array, subject: Array, count: int, deviations: Array, sd: Array
) -> tuple[Array, Array]:
    """The mean of each subject's standardised effects, and a root of their covariance.

    The effects are ``root`` times those. They add ``z @ effects`` to rows whose other error is
    normal with that SD. All but ``z`` and ``subject`` run over sets first.
    """
    from scipy import sparse

    rows, q = z.shape
    members = sparse.csr_array((np.ones(rows), (subject, np.arange(rows))), (count, rows))

    def by_subject(values: Array) -> Array:
        return (members @ values.T).T

    loadings = (root.mT @ z.T / sd[:, None]).swapaxes(0, 1)
    precision = np.tile(np.eye(q), (len(root), count, 1, 1))
    pull = np.zeros((len(root), count, q, 1))
    for a in range(q):
        pull[..., a, 0] = by_subject(loadings[a] * deviations / sd)
        for b in range(q):
            precision[..., a, b] += by_subject(loadings[a] * loadings[b])
    spread = np.linalg.inv(np.linalg.cholesky(precision)).mT
    return (spread @ (spread.mT @ pull))[..., 0], spread


def refined(
    mean: Array, spread: Array, log_likelihood: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """The same for one subject without a closed form, by quadrature about a first guess.

    ``log_likelihood`` takes standardised effects by set, node and effect.
    """
    q = mean.shape[1]
    axis, weights = np.polynomial.hermite_e.hermegauss(_NODES[q])
    grid = np.array(list(itertools.product(range(len(axis)), repeat=q)))
    offsets = (np.log(weights) + axis**2 / 2)[grid].sum(axis=1)
    for _ in range(5):
        u = mean[:, None] + axis[grid] @ spread.mT
        logs = log_likelihood(u) - (u**2).sum(axis=2) / 2 + offsets
        shares = np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))[..., None]
        mean = (shares * u).sum(axis=1)
        covariance = (shares * (u - mean[:, None])).mT @ (u - mean[:, None])
        spread = np.linalg.cholesky(covariance + 1e-3 * spread @ spread.mT)
    return mean, spread


@dataclass(frozen=True, eq=False)
class Predictor(ABC):
    data: CurveData
    curves: Curves
    """What predictions average over: the estimate, or some posterior draws."""
    effects: Array
    """By set of ``curves`` and subject."""
    effect_roots: Array | None
    """A root of their covariance, unless each set has its own draw of them."""
    mean_coefficients: Array
    mean_effects: Array

    @abstractmethod
    def predictive(self, curves: Curves, points: Points, subject: Subject) -> Predictive: ...

    @abstractmethod
    def deviations(self, points: Points, curves: Curves) -> tuple[Array, Array]:
        """By set and row: the sum of a row's effects and its error, and that error's SD."""

    @abstractmethod
    def standardised_errors(self) -> Array: ...

    @abstractmethod
    def spreads(self, points: Points) -> Array:
        """Each row's error SD, or under a Box-Cox family its σ."""

    @abstractmethod
    def lms(self, points: Points) -> dict[str, Array]:
        """For a new subject's measurement in its own units."""

    @property
    def centre(self) -> str:
        """What the formula describes."""
        return "mean"

    @property
    def positive(self) -> bool:
        """Whether the model gives only positive responses."""
        return False

    def centres(self, curves: Curves, points: Points) -> Array:
        """The population's, by set and row."""
        return curves.beta @ points.x.T

    def mean(self, points: Points, subject: Subject) -> Array:
        mean = points.x @ self.mean_coefficients
        if subject is Subject.KNOWN and self.data.random:
            mean += (points.z * self.mean_effects[points.subject]).sum(axis=1)
        return mean

    def errors(self, subject: Subject = Subject.KNOWN) -> Array:
        """The fitted rows' responses less their means."""
        return self.data.y - self.mean(Points.fitted(self.data), subject)

    def effect_moments(
        self, curves: Curves, points: Points, subject: Subject
    ) -> tuple[Array, Array]:
        """The mean and the SD of what the effects add, by set and row."""
        shift = between = np.zeros((len(curves), len(points)))
        if subject is Subject.NEW:
            between = np.linalg.norm(points.z @ curves.root, axis=2)
        elif subject is Subject.KNOWN and self.data.random:
            shift = (points.z * self.effects[:, points.subject]).sum(axis=2)
            if self.effect_roots is not None:
                roots = self.effect_roots[:, points.subject]
                between = np.linalg.norm(np.einsum("rq,srqk->srk", points.z, roots), axis=2)
        return shift, between

    def knowing(self, visits: Points, count: int) -> Self:
        """With other subjects in place of the fitted ones, known from these visits alone."""
        mean, spread = self._standard_effects(visits, count)
        root = self.curves.root[:, None]
        effects = (root @ mean[..., None])[..., 0]
        return replace(
            self, effects=effects, effect_roots=root @ spread, mean_effects=effects.mean(axis=0)
        )

    def _standard_effects(self, visits: Points, count: int) -> tuple[Array, Array]:
        assert visits.subject is not None
        return given_rows(
            self.curves.root, visits.z, visits.subject, count, *self.deviations(visits, self.curves)
        )

    def pooled(self, points: Points, subject: Subject) -> Predictive:
        """Each row's distribution, with all that is not known averaged out."""
        return self.predictive(self.curves, points, subject).pooled()

    def sets(self, points: Points) -> int:
        """How many that averages over."""
        return len(self.curves)

    def quantiles(self, points: Points, zs: Sequence[float], subject: Subject) -> Array:
        """The responses with those z-scores before any limit or rounding, a column for each."""

        def work(piece: Points) -> Array:
            predictive = self.pooled(piece, subject)
            return np.column_stack([predictive.at(z)[0] for z in zs])

        return self.in_pieces(points, self.sets(points), work)

    def values(self, points: Points, zs: Sequence[float], subject: Subject, units: Units) -> Array:
        """The same as they would be written down, in those units."""
        found = self.quantiles(points, [units.sign * z for z in zs], subject)
        return self.data.recording.shown(found, units)

    def centiles(
        self,
        points: Points,
        probs: Sequence[float],
        subject: Subject = Subject.NEW,
        scale: str = "response",
    ) -> Array:
        return self.values(
            points, special.ndtri(probs).tolist(), subject, self.data.units.on(scale)
        )

    def zscores(
        self,
        points: Points,
        subject: Subject = Subject.NEW,
        scale: str = "response",
        spread: bool = False,
    ) -> Array:
        """With ``spread``, those of intervals cover them evenly, as the chart's checks need."""

        def work(piece: Points) -> Array:
            assert piece.y is not None
            return recording.zscores(self.pooled(piece, subject), piece.y, piece.ends, spread)[0]

        return self.data.units.on(scale).sign * self.in_pieces(points, self.sets(points), work)

    def log_density(self, points: Points, subject: Subject = Subject.NEW) -> Array:
        """Of the measurements in their own units; for an interval, its log probability."""

        def work(piece: Points) -> Array:
            assert piece.y is not None
            predictive, slopes = self.pooled(piece, subject), self.data.units.log_slope(piece.y)
            return recording.log_likelihoods(predictive, piece.y, piece.ends, slopes)[0]

        return self.in_pieces(points, self.sets(points), work)

    def no_lms(self) -> ArgumentError:
        return ArgumentError(
            f"The centiles of {self.data.units.name} under this model cannot be written as L, M "
            "and S. Use centile_table(), or fit the plain measurement with family='bccg'."
        )

    @property
    def components(self) -> int:
        """The most that one row's distribution has under one set."""
        return 1

    def in_pieces(self, points: Points, sets: int, work: Callable[[Points], Array]) -> Array:
        """Apply work to a few rows at a time, to bound the memory that the mixtures take."""
        size = max(1, CELLS // (max(sets, 10) * self.components))
        starts = range(0, max(len(points), 1), size)
        return np.concatenate([work(points.take(slice(at, at + size))) for at in starts])

    @cached_property
    def checked(self) -> tuple[Array, Array]:
        """The rows on which the chart is judged (all, unless very many) and their z-scores."""
        rows = np.sort(np.random.default_rng(0).permutation(self.data.n_obs)[:_CHECKED_ROWS])
        points = Points.fitted(self.data).take(rows)
        return rows, self.zscores(points, scale="original", spread=True)


def probabilities(probs: Any) -> list[float]:
    """Those of the centiles that a user asks for, checked."""
    probs = np.ravel(probs).tolist()
    for prob in probs or [None]:
        tail_probability(prob, "A centile's probability")
    return list(probs)


def finite_numbers(name: str, given: Any) -> list[float]:
    values = np.ravel(given)
    if values.dtype.kind not in "iuf" or not len(values) or not np.isfinite(values).all():
        raise ArgumentError(f"{name} takes finite numbers, not {given!r}.")
    return values.tolist()
