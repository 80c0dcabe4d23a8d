"""Medians, centiles and z-scores of an LMS model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from heterofit.growth import recording
from heterofit.growth.data import Curves
from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.distributions.base import Distribution
from heterofit.growth.lms.sites import NODES, NewSites
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictive import Predictive
from heterofit.growth.predictor import Predictor
from heterofit.numerics.arrays import Array

NOTABLE_CUT = 0.001
"""If more than this is cut off, the usual LMS formula, which ignores that, is visibly wrong."""


def distribution(
    data: LmsData, curves: Curves, points: Points, shifts: Array | None = None
) -> Distribution:
    """Of each row under each set, without any random effects.

    ``shifts`` add to the linear predictors, and run over those first.
    """
    assert points.dispersion is not None
    eta, p = [curves.beta @ points.x.T], curves.beta.shape[1]
    for place in data.places[1:]:
        own = slice(place.start - p, place.stop - p)
        eta.append(curves.theta[:, own] @ points.dispersion[:, own].T)
    return data.family.of(eta if shifts is None else list(map(np.add, eta, shifts)))


def simulate(data: LmsData, true: Curves, rng: np.random.Generator) -> Array:
    """A response for the fitted rows from one set of parameters, with new subjects."""
    found = distribution(data, true, Points.fitted(data))
    found = found.moved(data.random.draw(true.root[0], rng), 0.0)
    return found.at(rng.standard_normal(data.n_obs))[0]


@dataclass(frozen=True, eq=False)
class LmsPredictor(Predictor):
    data: LmsData
    sites: NewSites | None = None

    @property
    def centre(self) -> str:
        return "median" if self.data.recording.acts else self.data.family.centre

    @property
    def positive(self) -> bool:
        return self.data.family.positive

    def centres(self, curves: Curves, points: Points) -> Array:
        if self.centre == "mean":
            return super().centres(curves, points)
        return self.predictive(curves, points, Subject.POPULATION).at(0.0)

    def mean(self, points: Points, subject: Subject) -> Array:
        if self.centre == "mean":
            shifts = self._shifts(points)
            return super().mean(points, subject) + (0.0 if shifts is None else shifts[0, 0])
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

    def _shifts(self, points: Points) -> Array | None:
        """The expected effects of sites that were not fitted."""
        if self.sites is None or points.site is None:
            return None
        return self.sites.means[points.site].T[:, None]

    def predictive(self, curves: Curves, points: Points, subject: Subject) -> Distribution:
        found = distribution(self.data, curves, points, self._shifts(points))
        if not self.data.random:
            return found
        return found.moved(*self.effect_moments(curves, points, subject))

    def sets(self, points: Points) -> int:
        count = len(self.curves)
        return count if points.site is None or not points.site.any() else count * -(-NODES // count)

    def pooled(self, points: Points, subject: Subject) -> Predictive:
        """A site that was not fitted has effects of its own under each copy of each set."""
        if subject is Subject.POPULATION or points.site is None or not points.site.any():
            return super().pooled(points, subject)
        assert self.sites is not None
        copies = np.arange(count := self.sets(points)) % len(self.curves)
        shifts = self.sites.shifts(points.site, count)
        found = distribution(self.data, self.curves.among(copies), points, shifts)
        if self.data.random:
            shift, between = self.effect_moments(self.curves, points, subject)
            found = found.moved(shift[copies], between[copies])
        return found.pooled()

    def placing(self, controls: Points) -> tuple[Self, int]:
        """With one more site, which these rows are from; and its number."""
        assert self.sites is not None
        each = self.curves.beta, self.curves.theta
        beta, theta = (values.mean(axis=0, keepdims=True) for values in each)
        average = replace(self.curves.one(0), beta=beta, theta=theta)

        def log_likelihood(shifts: Array) -> Array:
            assert controls.y is not None
            found = distribution(self.data, average, controls, shifts[..., None])
            if self.data.random:
                between = self.effect_moments(self.curves, controls, Subject.NEW)[1]
                found = found.moved(np.zeros(1), between.mean(axis=0))
            return recording.log_likelihoods(found, controls.y, controls.ends, 0.0).sum(axis=1)

        return replace(self, sites=self.sites.placed(log_likelihood)), len(self.sites.means)

    def deviations(self, points: Points, curves: Curves) -> tuple[Array, Array]:
        assert points.y is not None
        found = distribution(self.data, curves, points, self._shifts(points))
        return found.deviation(points.y), found.sigma

    def standardised_errors(self) -> Array:
        """z-scores, about each subject's own curve if there are any."""

        def work(piece: Points) -> Array:
            assert piece.y is not None
            shift = (piece.z * self.mean_effects[piece.subject]).sum(axis=1)
            found = distribution(self.data, self.curves, piece).moved(shift, 0.0)
            return found.pooled().zscores(piece.y)[0]

        points = Points.fitted(self.data)
        if not self.data.random:
            return self.zscores(points, spread=True)
        return self.in_pieces(points, len(self.curves), work)

    def lms(self, points: Points) -> dict[str, Array]:
        found = self.data.family(*self.averaged(points, Subject.NEW).T)
        if (table := found.lms(self.data.units)) is None:
            raise self.no_lms()
        if (found.lost > NOTABLE_CUT).any():
            table["cut_off"] = found.lost
        if found.name == "bcpe":  # or T would pass for a t's
            table["bcpe"] = np.ones(len(points))
        return table | {k: np.full(len(points), v) for k, v in self.data.recording.terms().items()}
