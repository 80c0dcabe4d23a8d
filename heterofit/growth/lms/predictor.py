"""Medians, centiles and z-scores of an LMS model."""

from dataclasses import dataclass

import numpy as np

from heterofit.growth.data import Curves
from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.distributions.base import Distribution
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictor import Predictor
from heterofit.numerics.arrays import Array

NOTABLE_CUT = 0.001
"""If more than this is cut off, the usual LMS formula, which ignores that, is visibly wrong."""


def distribution(data: LmsData, curves: Curves, points: Points) -> Distribution:
    """Of each row under each set, without any random effects."""
    assert points.dispersion is not None
    eta, p = [curves.beta @ points.x.T], curves.beta.shape[1]
    for place in data.places[1:]:
        own = slice(place.start - p, place.stop - p)
        eta.append(curves.theta[:, own] @ points.dispersion[:, own].T)
    return data.family.of(eta)


def deviations(data: LmsData, curves: Curves, points: Points) -> tuple[Array, Array]:
    """With their error SDs."""
    assert points.y is not None
    found = distribution(data, curves, points)
    return found.deviation(points.y), found.sigma


def simulate(data: LmsData, true: Curves, rng: np.random.Generator) -> Array:
    """A response for the fitted rows from one set of parameters, with new subjects."""
    found = distribution(data, true, Points.fitted(data))
    found = found.moved(data.random.draw(true.root[0], rng), 0.0)
    return found.at(rng.standard_normal(data.n_obs))[0]


@dataclass(frozen=True, eq=False)
class LmsPredictor(Predictor):
    data: LmsData

    @property
    def centre(self) -> str:
        return self.data.family.centre

    @property
    def positive(self) -> bool:
        return self.data.family.positive

    def centres(self, curves: Curves, points: Points) -> Array:
        if self.centre == "mean":
            return super().centres(curves, points)
        return self.predictive(curves, points, Subject.POPULATION).at(0.0)

    def mean(self, points: Points, subject: Subject) -> Array:
        if self.centre == "mean":
            return super().mean(points, subject)
        whose = subject if subject is Subject.KNOWN else Subject.POPULATION
        return self.values(points, [0.0], whose, self.data.units.on("response"))[:, 0]

    def cut_off(self, points: Points) -> Array:
        """The probability that a new subject's distribution loses, by row."""
        return self.data.family(*self.averaged(points, Subject.NEW).T).lost

    def averaged(self, points: Points, subject: Subject) -> Array:
        """By row and parameter, over the sets."""

        def work(piece: Points) -> Array:
            return np.stack(self.predictive(self.curves, piece, subject).values).mean(axis=1).T

        return self.in_pieces(points, len(self.curves), work)

    def spreads(self, points: Points) -> Array:
        return self.averaged(points, Subject.POPULATION)[:, 1]

    def predictive(self, curves: Curves, points: Points, subject: Subject) -> Distribution:
        found = distribution(self.data, curves, points)
        if not self.data.random:
            return found
        return found.moved(*self.effect_moments(curves, points, subject))

    def deviations(self, points: Points, curves: Curves) -> tuple[Array, Array]:
        return deviations(self.data, curves, points)

    def standardised_errors(self) -> Array:
        """z-scores, about each subject's own curve if there are any."""

        def work(piece: Points) -> Array:
            assert piece.y is not None
            shift = (piece.z * self.mean_effects[piece.subject]).sum(axis=1)
            found = distribution(self.data, self.curves, piece).moved(shift, 0.0)
            return found.pooled().zscores(piece.y)[0]

        points = Points.fitted(self.data)
        if not self.data.random:
            return self.zscores(points)
        return self.in_pieces(points, len(self.curves), work)

    def lms(self, points: Points) -> dict[str, Array]:
        found = self.data.family(*self.averaged(points, Subject.NEW).T)
        if (table := found.lms(self.data.units)) is None:
            raise self.no_lms()
        if (found.lost > NOTABLE_CUT).any():
            table["cut_off"] = found.lost
        return table
