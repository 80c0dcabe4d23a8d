"""The log-likelihood of independent rows, in the regressors' coordinates.

As in Rigby and Stasinopoulos (2005), with f the family's density and w a row's weight:

    log L = Σ w log f(y; μ, σ, ν, τ),   link(each parameter) = its own X times its coefficients

For a censored or rounded value, f is the probability of the interval that it stands for.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.distributions.expansion import Expansion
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


class _Piece(NamedTuple):
    """Some rows that are all exact, or all intervals."""

    rows: Array
    cells: Array | slice
    cell: Array | None
    """Each row's place among those cells, unless each has its own."""
    linked: Array
    """The responses, or the intervals' ends."""

    def by_row(self, values: Array) -> Array:
        return values if self.cell is None or len(values) == 1 else values[self.cell]

    def by_cell(self, values: Array) -> Array:
        return values if self.cell is None else np.bincount(self.cell, values)


class Independent(LmsLikelihood):
    @cached_property
    def _pieces(self) -> list[_Piece]:
        data, pieces, blurred = self.data, [], self.data.blurred
        for kind, linked in ((~blurred, self.linked[~blurred]), (blurred, data.linked_ends)):
            own = np.flatnonzero(kind)
            for some in in_blocks(len(own)) if len(own) else ():
                cells, cell = np.unique(data.cell[rows := own[some]], return_inverse=True)
                alone = np.array_equal(cell, np.arange(len(rows)))
                every = len(cells) == len(self.cell_weights)
                place = slice(None) if every else cells
                pieces.append(_Piece(rows, place, None if alone else cell, linked[some]))
        return pieces

    def _expansion(self, piece: _Piece, eta: list[Array]) -> Expansion:
        own = [values if len(values) == 1 else values[piece.cells] for values in eta]
        if piece.linked.ndim == 1:
            return self.data.family.expansion(piece.linked, own, piece.by_row)
        return self.data.family.interval(piece.linked, list(map(piece.by_row, own)))

    def _parts(self, eta: list[Array]) -> Iterator[tuple[Any, Any, Array, Expansion]]:
        """Of the log-likelihood: some cells, a sum within those, the weights, and the terms."""
        for piece in self._pieces:
            yield piece.cells, piece.by_cell, self.weights[piece.rows], self._expansion(piece, eta)
        if cut := self.data.family.truncation(eta, len(self.cell_weights)):
            yield cut[0], np.asarray, self.cell_weights[cut[0]], cut[1]

    @np.errstate(all="ignore")
    def at(self, u: Array, least: float = -np.inf) -> Slopes | None:
        eta, zeros = self.predictors(u), partial(np.zeros, len(self.cell_weights))
        first, second = defaultdict[int, Array](zeros), defaultdict[tuple[int, int], Array](zeros)

        def gathered(cells: Any, total: Any, weights: Any, part: Expansion) -> float:
            for a, values in part.first.items():
                first[a][cells] += total(weights * values)
            for pair, values in part.second.items():
                second[pair][cells] += total(weights * values)
            return float((weights * part.value).sum())

        loglik = sum(gathered(*part) for part in self._parts(eta))
        value = loglik + sum(gathered(slice(None), np.asarray, 1.0, b) for b in self.barriers(eta))
        if not least <= value < np.inf:
            return None
        gradient, hessian = self.assembled(first, second)
        return Slopes(loglik, value, gradient, -hessian) if np.isfinite(hessian).all() else None

    @np.errstate(all="ignore")
    def _slopes(self, eta: list[Array]) -> Array:
        """By predictor and row."""
        slopes, cells = np.zeros((4, self.data.n_obs)), len(self.cell_weights)
        for piece in self._pieces:
            for a, values in self._expansion(piece, eta).first.items():
                slopes[a, piece.rows] = values
        if cut := self.data.family.truncation(eta, cells):
            for a, values in cut[1].first.items():
                slopes[a] += self.by_row(np.bincount(cut[0], values, cells))
        return slopes

    def scores(self, u: Array) -> Iterator[Array]:
        data, slopes = self.data, self._slopes(self.predictors(u))
        for rows in in_blocks(data.n_obs):
            columns = (r.x[data.cell[rows]] @ r.basis for r in data.regressors)
            yield np.hstack([slopes[a, rows, None] * x for a, x in enumerate(columns)])
