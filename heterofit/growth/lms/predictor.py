"""Medians, centiles and z-scores of an LMS model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heterofit.growth.data import Curves
from heterofit.growth.lms.boxcox import BoxCox, deviation, ratio
from heterofit.growth.lms.data import LmsData
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictive import NormalMixture, Predictive
from heterofit.growth.predictor import Predictor
from heterofit.numerics.arrays import Array

NOTABLE_CUT = 0.001
"""If more than this is cut off, the usual LMS formula, which ignores that, is visibly wrong."""


class Parameters(NamedTuple):
    """By set and row. Those that the family lacks are one."""

    mean: Array
    sd: Array
    skew: Array
    tails: Array


def parameters(data: LmsData, curves: Curves, points: Points) -> Parameters:
    assert points.dispersion is not None
    mean, p = curves.beta @ points.x.T, curves.beta.shape[1]
    found = [np.exp(mean) if data.family.box_cox else mean]
    for name, place in zip(data.family.parameters[1:], data.places[1:], strict=True):
        own = slice(place.start - p, place.stop - p)
        linear = curves.theta[:, own] @ points.dispersion[:, own].T
        found.append(linear if name == "skew" else np.exp(linear))
    return Parameters(*found, *[np.ones_like(mean)] * (4 - len(found)))


def deviations(data: LmsData, curves: Curves, points: Points) -> tuple[Array, Array]:
    assert points.y is not None
    mu, sigma, nu, _ = parameters(data, curves, points)
    return deviation(points.y, mu, nu) if data.family.box_cox else points.y - mu, sigma


def moved(data: LmsData, found: Parameters, shift: Array, between: Array | float) -> Parameters:
    """With effects of that mean and SD added to the deviation. The family stays the same."""
    mu, sigma, nu, tau = found
    sigma = np.hypot(sigma, between)
    if not data.family.box_cox:
        return Parameters(mu + shift, sigma, nu, tau)
    factor = ratio(shift, nu)
    return Parameters(mu * factor, sigma / factor**nu, nu, tau)


def distribution(data: LmsData, found: Parameters) -> Predictive:
    if data.family.box_cox:
        return BoxCox(data.family.symmetric, *found)
    return NormalMixture(found.mean[..., None], found.sd[..., None], np.ones(1))


def simulate(data: LmsData, true: Curves, rng: np.random.Generator) -> Array:
    """A response for the fitted rows from one set of parameters, with new subjects."""
    found = parameters(data, true, Points.fitted(data))
    found = moved(data, found, data.random.draw(true.root[0], rng), 0.0)
    return distribution(data, found).at(rng.standard_normal(data.n_obs))[0]


@dataclass(frozen=True, eq=False)
class LmsPredictor(Predictor):
    data: LmsData

    @property
    def centre(self) -> str:
        return self.data.family.centre

    def centres(self, curves: Curves, points: Points) -> Array:
        """μ is a Box-Cox family's median only if nothing is cut off."""
        if not self.data.family.box_cox:
            return super().centres(curves, points)
        return self.predictive(curves, points, Subject.POPULATION).at(0.0)

    def mean(self, points: Points, subject: Subject) -> Array:
        if not self.data.family.box_cox:
            return super().mean(points, subject)
        whose = subject if subject is Subject.KNOWN else Subject.POPULATION
        return self.values(points, [0.0], whose, self.data.units.on("response"))[:, 0]

    def cut_off(self, points: Points) -> Array:
        """The probability that a new subject's distribution loses, by row."""
        if not self.data.family.box_cox:
            return np.zeros(len(points))
        return BoxCox(self.data.family.symmetric, *self.averaged(points, Subject.NEW).T).lost

    def parameters(self, curves: Curves, points: Points, subject: Subject) -> Parameters:
        found = parameters(self.data, curves, points)
        if not self.data.random:
            return found
        return moved(self.data, found, *self.effect_moments(curves, points, subject))

    def averaged(self, points: Points, subject: Subject) -> Array:
        """By row and parameter, over the sets."""

        def work(piece: Points) -> Array:
            return np.stack(self.parameters(self.curves, piece, subject)).mean(axis=1).T

        return self.in_pieces(points, len(self.curves), work)

    def spreads(self, points: Points) -> Array:
        return self.averaged(points, Subject.POPULATION)[:, 1]

    def predictive(self, curves: Curves, points: Points, subject: Subject) -> Predictive:
        return distribution(self.data, self.parameters(curves, points, subject))

    def deviations(self, points: Points) -> tuple[Array, Array]:
        return deviations(self.data, self.curves, points)

    def standardised_errors(self) -> Array:
        """z-scores, about each subject's own curve if there are any."""

        def work(piece: Points) -> Array:
            assert piece.y is not None
            shift = (piece.z * self.mean_effects[piece.subject]).sum(axis=1)
            found = moved(self.data, parameters(self.data, self.curves, piece), shift, 0.0)
            return distribution(self.data, found).pooled().zscores(piece.y)[0]

        points = Points.fitted(self.data)
        if not self.data.random:
            return self.zscores(points)
        return self.in_pieces(points, len(self.curves), work)

    def lms(self, points: Points) -> dict[str, Array]:
        mu, sigma, nu, tau = self.averaged(points, Subject.NEW).T
        if not self.data.family.box_cox:
            return self.normal_lms(mu, sigma)
        power, _, offset = self.data.units.box_cox() or (0, 0, 0)
        if offset or not power:
            raise self.no_lms()
        found = {"L": nu * power, "M": self.data.units.back(mu), "S": sigma / abs(power)}
        found |= {"T": tau} if "tails" in self.data.family.parameters else {}
        lost = self.cut_off(points)
        return found | ({"cut_off": lost} if (lost > NOTABLE_CUT).any() else {})
