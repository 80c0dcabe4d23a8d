"""The log-likelihood of independent rows, in the regressors' coordinates.

As in Rigby and Stasinopoulos (2005), with f the family's density and w a row's weight:

    log L = Σ w log f(y; μ, σ, ν, τ),   link(each parameter) = its own X times its coefficients
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.distributions.base import Expansion
from heterofit.numerics.arrays import Array, in_blocks


class Slopes(NamedTuple):
    loglik: float
    value: float
    """With any barrier."""
    gradient: Array
    information: Array


class LmsLikelihood(ABC):
    """Its argument holds every regressor's coordinates, then any of the random effects."""

    def __init__(self, data: LmsData) -> None:
        self.data, self.places, self.linked = data, data.places, data.linked
        self.weights = np.ones(data.n_obs) if data.weights is None else data.weights
        self.cell_weights = np.bincount(data.cell, self.weights)

    @abstractmethod
    def at(self, u: Array, least: float = -np.inf) -> Slopes | None:
        """None if the value is below ``least``, or anything is not finite."""

    @abstractmethod
    def scores(self, u: Array) -> Iterator[Array]:
        """By subject. Without random effects, each row is one."""

    @cached_property
    def _columns(self) -> list[Array]:
        return [r.x @ r.basis for r in self.data.regressors]

    def blocks(self) -> Iterator[tuple[slice, list[Array]]]:
        """Some cells at a time, with each regressor's columns for its coordinates."""
        if len(parts := in_blocks(len(self.cell_weights))) == 1:
            yield parts[0], self._columns
            return
        for cells in parts:
            yield cells, [r.x[cells] @ r.basis for r in self.data.regressors]

    def predictors(self, u: Array) -> list[Array]:
        """All four, by cell. A constant is a single number."""
        found = [np.zeros(1)] * 4
        for k, (r, place) in enumerate(zip(self.data.regressors, self.places, strict=True)):
            found[k] = r.basis @ u[place] if r.constant else r.x @ (r.basis @ u[place])
        return found

    def barriers(self, eta: list[Array]) -> list[Expansion]:
        """By cell: those at the parameters' limits and, beside smooths, the family's guard."""
        found, weights = [], self.cell_weights
        for k, parameter in enumerate(self.data.family.parameters.values()):
            if parameter.limits is None:
                continue
            excess = eta[k] - eta[k].clip(*parameter.link.forward(parameter.limits))
            if excess.any():
                bend = -300 * weights / weights.sum() * np.abs(excess)
                found.append(
                    Expansion(bend * excess**2 / 6, {k: bend * excess / 2}, {(k, k): bend})
                )
        if self.data.smooths and (guard := self.data.family.guard(eta, weights)):
            found.append(guard)
        return found

    def by_row(self, values: Array) -> Array:
        return values if len(values) in (1, self.data.n_obs) else values[self.data.cell]

    def by_cell(self, values: Array) -> Array:
        """Weighted sums."""
        weighted = values if self.data.weights is None else self.weights * values
        if len(self.cell_weights) == self.data.n_obs:
            return weighted
        return np.bincount(self.data.cell, weighted)

    def assembled(
        self, first: dict[int, Array], second: dict[tuple[int, int], Array]
    ) -> tuple[Array, Array]:
        """From derivatives in each cell's predictors to those in the coordinates."""
        places, size = self.places, self.places[-1].stop
        vector, matrix = np.zeros(size), np.zeros((size, size))
        for cells, x in self.blocks():
            for a, values in first.items():
                vector[places[a]] += values[cells] @ x[a]
            for (a, b), values in second.items():
                matrix[places[a], places[b]] += x[a].T @ (values[cells, None] * x[b])
        upper = np.triu(matrix)
        return vector, upper + np.triu(upper, 1).T


class Independent(LmsLikelihood):
    @np.errstate(all="ignore")
    def at(self, u: Array, least: float = -np.inf) -> Slopes | None:
        family, eta, weights = self.data.family, self.predictors(u), self.cell_weights
        whole = family.expansion(self.linked, eta, self.by_row)
        cut = family.truncation(eta, len(weights))
        loglik = float(self.weights @ whole.value + (weights[cut[0]] @ cut[1].value if cut else 0))
        barriers = self.barriers(eta)
        value = loglik + sum(barrier.value.sum() for barrier in barriers)
        if not least <= value < np.inf:
            return None
        first = {a: self.by_cell(values) for a, values in whole.first.items()}
        second = {pair: self.by_cell(values) for pair, values in whole.second.items()}
        additions: list[Any] = [(weights[cut[0]], *cut)] if cut else []
        for factor, cells, part in additions + [(1.0, slice(None), b) for b in barriers]:
            for a, values in part.first.items():
                first[a][cells] += factor * values
            for pair, values in part.second.items():
                second[pair][cells] += factor * values
        gradient, hessian = self.assembled(first, second)
        return Slopes(loglik, value, gradient, -hessian) if np.isfinite(hessian).all() else None

    def scores(self, u: Array) -> Iterator[Array]:
        data, eta, cells = self.data, self.predictors(u), len(self.cell_weights)
        first = data.family.expansion(self.linked, eta, self.by_row).first
        if cut := data.family.truncation(eta, cells):
            for a, values in cut[1].first.items():
                first[a] += self.by_row(np.bincount(cut[0], values, cells))
        for rows in in_blocks(data.n_obs):
            columns = (r.x[data.cell[rows]] @ r.basis for r in data.regressors)
            yield np.hstack([first[a][rows, None] * x for a, x in enumerate(columns)])
