"""The clusters' probabilities before any answer is known: a multinomial logit.

    π_ir = exp(a_r + zᵢ b_r) / Σ_s exp(a_s + zᵢ b_s)

A cluster's row of parameters ends with its slopes and then its log weight. Subjects who share
their covariates form a *group*, whose row of the design ends with a one.
"""

import math
from typing import NamedTuple

import numpy as np

from frequentist.compiling import step
from frequentist.kernels import capped_step
from heterofit.numerics.arrays import Array, softmax
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import MixtureParameters, distinct_rows, mean_proportions
from heterofit.ordinal.patterns import Standardiser


class Groups(NamedTuple):
    design: Array
    of_pattern: Array

    def subset(self, kept: Array) -> "Groups":
        present, of_pattern = np.unique(self.of_pattern[kept], return_inverse=True)
        return Groups(self.design[present], of_pattern)


class Membership(NamedTuple):
    """The way between the ends of the rows and the user's units."""

    standardiser: Standardiser
    rows: Array
    shares: Array
    """Of the fitted subjects, in each of the distinct rows of covariates."""

    @classmethod
    def of(cls, data: OrdinalData) -> "Membership":
        z = data.z if data.predicts_membership else data.z[:, :0]
        return cls(Standardiser.of(z, 0), *distinct_rows(z, data.weights))

    @property
    def width(self) -> int:
        return self.rows.shape[1] + 1

    def groups(self, z: Array) -> Groups:
        if self.width == 1:
            return Groups(np.ones((1, 1)), np.zeros(len(z), dtype=np.int64))
        rows, of_pattern = np.unique(z, axis=0, return_inverse=True)
        design = np.column_stack([self.standardiser.apply(rows), np.ones(len(rows))])
        return Groups(np.ascontiguousarray(design), of_pattern.ravel())

    def named(self, rows: Array) -> dict[str, Array]:
        """The fields of ``MixtureParameters``."""
        if self.width == 1:
            return {"proportions": softmax(rows[:, -1])}
        slopes = rows[:, -self.width : -1] @ self.standardiser.inverse.T
        plain = np.column_stack([rows[:, -1] - slopes @ self.standardiser.centre, slopes])
        return {"proportions": mean_proportions(plain, self.rows, self.shares), "membership": plain}

    def ends(self, parameters: MixtureParameters) -> Array:
        if parameters.membership is None:
            return np.log(np.maximum(parameters.proportions, 1e-300))[:, None]
        intercepts, slopes = parameters.membership[:, 0], parameters.membership[:, 1:]
        level = intercepts + slopes @ self.standardiser.centre
        return np.column_stack([slopes @ self.standardiser.root.T, level])


@step
def log_priors(groups: Groups, own: Array) -> Array:
    """By group and cluster."""
    design = groups.design
    logs, first = np.zeros((len(design), len(own))), own.shape[1] - design.shape[1]
    for g in range(len(design)):
        top, mass = -math.inf, 0.0
        for r in range(len(own)):
            for a in range(design.shape[1]):
                logs[g, r] += design[g, a] * own[r, first + a]
            top = max(top, logs[g, r])
        for r in range(len(own)):
            mass += math.exp(logs[g, r] - top)
        top += math.log(mass)
        for r in range(len(own)):
            logs[g, r] -= top
    return logs


@step
def normalise(
    groups: Groups, logs: Array, weights: Array, places: Array, gradient: Array, information: Array
) -> None:
    """Add the derivatives that come of making the probabilities sum to one."""
    design, totals, shares = groups.design, np.zeros(len(logs)), np.empty(logs.shape[1])
    first = places.shape[1] - design.shape[1]
    for i in range(len(weights)):
        totals[groups.of_pattern[i]] += weights[i]
    for g in range(len(design)):
        for r in range(len(shares)):
            shares[r] = math.exp(logs[g, r])
        for r in range(len(shares)):
            for a in range(design.shape[1]):
                row, pull = places[r, first + a], totals[g] * shares[r] * design[g, a]
                gradient[row] -= pull
                for s in range(len(shares)):
                    for b in range(design.shape[1]):
                        column = places[s, first + b]
                        if column <= row:
                            information[row, column] += pull * ((r == s) - shares[s]) * design[g, b]


@step
def fit_membership(
    groups: Groups, weights: Array, ridge: float, priors: Array, shares: Array, rows: Array
) -> float:
    """The M step. Returns the penalty before it.

    Without covariates it is the paper's equation (12), π_r = mean of Z_ir. With them it is one of
    Newton's.
    """
    (design, group), clusters, price = groups, len(rows), 0.0
    width = design.shape[1]
    size, first = clusters * width, rows.shape[1] - width
    gradient, information = np.zeros(size), np.zeros((size, size))
    for i, r in np.ndindex(shares.shape):
        for a in range(width):
            gradient[r * width + a] += weights[i] * shares[i, r] * design[group[i], a]
    if width == 1:
        for r in range(clusters):
            rows[r, first] = math.log(gradient[r] + 1e-15)
        return price
    places = np.empty((clusters, width), dtype=np.int64)
    for r, a in np.ndindex(places.shape):
        places[r, a] = r * width + a
    normalise(groups, priors, weights, places, gradient, information)
    for r, s, a in np.ndindex(clusters, clusters, width - 1):
        bend = ridge * ((r == s) - 1 / clusters)
        price += rows[r, first + a] * bend * rows[s, first + a] / 2
        gradient[places[r, a]] -= bend * rows[s, first + a]
        information[places[r, a], places[s, a]] += bend
    capped_step(information, gradient)
    for r, a in np.ndindex(places.shape):
        rows[r, first + a] += gradient[places[r, a]]
    return price
