"""Means, centiles and z-scores from an estimate or from posterior draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heterofit.growth.curves import Curves
from heterofit.growth.data import GrowthData
from heterofit.growth.family import Predictive
from heterofit.growth.points import Points, Subject
from heterofit.numerics.arrays import Array

_CELLS = 2_000_000
_CHECKED_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Predictor:
    data: GrowthData
    curves: Curves
    """What predictions average over: the estimate, or some posterior draws."""
    effects: Array
    """By set of ``curves`` and subject."""
    effect_roots: Array | None
    """A root of their covariance, unless each set has its own draw of them."""
    mean_coefficients: Array
    mean_effects: Array

    def mean(self, points: Points, subject: Subject) -> Array:
        mean = points.x @ self.mean_coefficients
        if subject is Subject.KNOWN and self.data.random:
            mean += (points.z * self.mean_effects[points.subject]).sum(axis=1)
        return mean

    def index(self, points: Points, subject: Subject) -> Array:
        """Where the SD curve is read for each row."""
        if points.column is not None:
            return points.column
        return self.mean(points, subject if self.data.sd.conditional else Subject.POPULATION)

    def fitted_index(self) -> Array:
        return self.index(Points.fitted(self.data), Subject.KNOWN)

    def sd(self, index: Array) -> Array:
        curves = self.curves
        parts = np.array_split(index, 1 + len(curves) * len(index) // _CELLS)
        sds = [curves.sd(np.broadcast_to(part, (len(curves), len(part)))) for part in parts]
        return np.concatenate([sd.mean(axis=0) for sd in sds])

    def errors(self, subject: Subject = Subject.KNOWN) -> Array:
        """The fitted rows' responses less their means."""
        return self.data.y - self.mean(Points.fitted(self.data), subject)

    def standardised_errors(self) -> Array:
        return self.errors() / self.sd(self.fitted_index())

    def predictive(self, curves: Curves, points: Points, subject: Subject) -> Predictive:
        centre = marginal = curves.beta @ points.x.T
        between = np.zeros_like(centre)
        if subject is Subject.NEW:
            between = np.linalg.norm(points.z @ curves.root, axis=2)
        elif subject is Subject.KNOWN:
            centre = marginal + (points.z * self.effects[:, points.subject]).sum(axis=2)
            if self.effect_roots is not None:
                roots = self.effect_roots[:, points.subject]
                between = np.linalg.norm(np.einsum("rq,srqk->srk", points.z, roots), axis=2)
        sd = self.data.sd
        index = None if sd.conditional else sd.index(marginal, centre, points.column)
        return self.data.family.predictive(curves, centre, between, index)

    def centiles(
        self, points: Points, probs: Sequence[float], subject: Subject = Subject.NEW
    ) -> Array:
        def work(piece: Points) -> Array:
            predictive = self.predictive(self.curves, piece, subject).pooled()
            return np.column_stack([predictive.quantile(p)[0] for p in probs])

        return self.in_pieces(points, len(self.curves), work)

    def zscores(self, points: Points, subject: Subject = Subject.NEW) -> Array:
        def work(piece: Points) -> Array:
            assert piece.y is not None
            return self.predictive(self.curves, piece, subject).pooled().zscores(piece.y)[0]

        return self.in_pieces(points, len(self.curves), work)

    def in_pieces(self, points: Points, sets: int, work: Callable[[Points], Array]) -> Array:
        """Apply work to a few rows at a time, to bound the memory that the mixtures take."""
        components = 176 if self.data.sd.conditional else 1
        size = max(1, _CELLS // (sets * components))
        starts = range(0, max(len(points.x), 1), size)
        return np.concatenate([work(points.take(slice(at, at + size))) for at in starts])

    @cached_property
    def checked(self) -> tuple[Array, Array]:
        """The rows on which the chart is judged (all, unless very many) and their z-scores."""
        rows = np.sort(np.random.default_rng(0).permutation(self.data.n_obs)[:_CHECKED_ROWS])
        return rows, self.zscores(Points.fitted(self.data).take(rows))
