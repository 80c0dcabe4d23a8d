"""Predictions from the paper's model, whose SD is a spline."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from heterofit.growth.data import Curves, GrowthData
from heterofit.growth.lms.distributions.normal import normal_lms
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictive import MOST_COMPONENTS, NormalMixture, Predictive
from heterofit.growth.predictor import CELLS, Predictor, refined
from heterofit.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class SplinePredictor(Predictor):
    data: GrowthData

    def index(self, points: Points, subject: Subject) -> Array:
        """Where the SD curve is read for each row."""
        if points.dispersion is not None:
            return points.dispersion
        return self.mean(points, subject if self.data.sd.conditional else Subject.POPULATION)

    def fitted_index(self) -> Array:
        return self.index(Points.fitted(self.data), Subject.KNOWN)

    def sd(self, index: Array) -> Array:
        curves = self.curves
        parts = np.array_split(index, 1 + len(curves) * len(index) // CELLS)
        sds = [curves.sd(np.broadcast_to(part, (len(curves), len(part)))) for part in parts]
        return np.concatenate([sd.mean(axis=0) for sd in sds])

    def spreads(self, points: Points) -> Array:
        return self.sd(self.index(points, Subject.KNOWN))

    def standardised_errors(self) -> Array:
        return self.errors() / self.sd(self.fitted_index())

    @property
    def components(self) -> int:
        return MOST_COMPONENTS if self.data.sd.conditional else 1

    def predictive(self, curves: Curves, points: Points, subject: Subject) -> Predictive:
        marginal, sd = self.centres(curves, points), self.data.sd
        shift, between = self.effect_moments(curves, points, subject)
        index = None if sd.conditional else sd.index(marginal, marginal, points.dispersion)
        return NormalMixture.of(curves.sd, marginal + shift, between, index)

    def deviations(self, points: Points, curves: Curves) -> tuple[Array, Array]:
        """Under the conditional index the SD is a first guess, that at the measurement."""
        assert points.y is not None
        marginal = self.centres(curves, points)
        own = np.broadcast_to(points.y, marginal.shape)
        sd = curves.sd(self.data.sd.index(marginal, own, points.dispersion))
        return points.y - marginal, sd

    def _standard_effects(self, visits: Points, count: int) -> tuple[Array, Array]:
        mean, spread = super()._standard_effects(visits, count)
        assert visits.subject is not None
        for k in np.unique(visits.subject) if self.data.sd.conditional else []:
            own = partial(self._log_likelihood, visits.take(visits.subject == k))
            mean[:, k], spread[:, k] = refined(mean[:, k], spread[:, k], own)
        return mean, spread

    def _log_likelihood(self, visits: Points, u: Array) -> Array:
        marginal = self.centres(self.curves, visits)
        levels = marginal[:, None] + u @ self.curves.root.mT @ visits.z.T
        sd = self.curves.sd(levels)
        return (-(((visits.y - levels) / sd) ** 2) / 2 - np.log(sd)).sum(axis=2)

    def lms(self, points: Points) -> dict[str, Array]:
        if self.data.sd.conditional:
            raise self.no_lms()

        def between(piece: Points) -> Array:
            return self.effect_moments(self.curves, piece, Subject.NEW)[1].mean(axis=0)

        within = self.sd(self.index(points, Subject.NEW))
        sd = np.hypot(within, self.in_pieces(points, len(self.curves), between))
        if (
            table := normal_lms(self.data.units, self.mean(points, Subject.POPULATION), sd)
        ) is None:
            raise self.no_lms()
        return table
