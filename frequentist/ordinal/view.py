"""Intervals and memberships at a frequentist estimate of an ordinal mixture."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from frequentist.bootstrap import Refits, each
from frequentist.ordinal.likelihood import NEWTON, evaluate
from frequentist.ordinal.problem import Problem
from frequentist.ordinal.records import OrdinalEstimate
from frequentist.ordinal.refitting import kept, replicate
from frequentist.view import FitView
from heterofit.errors import tail_probability
from heterofit.numerics.arrays import Array, freeze
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import Parameters, term_names
from heterofit.ordinal.view import entropy
from heterofit.reporting.intervals import draws_table, interval_table

_FLAT = 0.01
"""A direction with less information than this has a standard error above 10 logits."""


@dataclass(frozen=True, eq=False)
class View(FitView):
    data: OrdinalData
    estimate: OrdinalEstimate

    @property
    def typical(self) -> Parameters:
        return self.estimate.parameters

    @property
    def n_parameters(self) -> int:
        return self.data.n_parameters

    @property
    def icl(self) -> float:
        return self.bic + 2 * entropy(self)

    @cached_property
    def membership(self) -> Array:
        return freeze(self._problem.memberships(self.vector))

    @cached_property
    def probabilities(self) -> Array:
        return self.typical.answer_probabilities(self.data)

    def classify(self, answers: Array, x: Array) -> Array:
        return Problem.of(self.data, answers, x).memberships(self.vector)

    def reordered(self, order: Array) -> Self:
        """With cluster ``order[r]`` as cluster r."""
        estimate = dataclasses.replace(self.estimate, parameters=self.typical.reordered(order))
        if (run := self.bootstrap) is not None:
            refits = Parameters.of(run.draws).reordered(order)
            run = dataclasses.replace(run, draws=kept(self.data, refits))
        return dataclasses.replace(self, estimate=estimate, bootstrap=run)

    def point(self) -> pd.Series:
        names = pd.Index(term_names(self.data), name="term")
        return pd.Series(self.typical.terms(self.data), names)

    def estimates(self, level: float = 0.95, identification: str = "sum") -> pd.DataFrame:
        names, point = term_names(self.data), self.typical.terms(self.data, identification)
        if self.bootstrap is not None:
            values = Parameters.of(self.bootstrap.draws).terms(self.data, identification)
            return draws_table(names, values, level, point)
        se = np.linalg.norm(self._jacobian(identification) @ self._covariance_root, axis=1)
        reach = -special.ndtri(tail_probability(level)) * se
        lower, upper = point - reach, point + reach
        if self.data.clusters > 1:  # a proportion's interval is symmetric in its logit
            shares = slice(-self.data.clusters, None)
            p = np.clip(point[shares], 1e-300, 1 - 1e-16)
            centre, half = special.logit(p), reach[shares] / (p * (1 - p))
            lower[shares], upper[shares] = special.expit([centre - half, centre + half])
        return interval_table(names, point, se, lower, upper)

    def on_boundary(self) -> list[str]:
        return self.undetermined

    def refitter(self) -> Refits:
        return each(partial(replicate, self.data, self.estimate))

    @cached_property
    def _problem(self) -> Problem:
        return Problem.of(self.data)

    @cached_property
    def vector(self) -> Array:
        """The free parameters."""
        return self._problem.vector_of(self.typical)

    @cached_property
    def _information(self) -> tuple[Array, Array]:
        """The observed information's eigenvalues and vectors."""
        return np.linalg.eigh(evaluate(self._problem.cells, self.vector, NEWTON).information)

    @property
    def _covariance_root(self) -> Array:
        """A flat direction gets a very large error rather than none."""
        values, vectors = self._information
        return vectors / np.sqrt(np.maximum(values, 1e-8))

    def _jacobian(self, identification: str) -> Array:
        """Of the terms in the free parameters. All but the proportions are linear."""

        def terms(vector: Array) -> Array:
            return self._problem.parameters(vector).terms(self.data, identification)

        steps = 1e-4 * np.eye(len(self.vector))
        changes = [terms(self.vector + step) - terms(self.vector - step) for step in steps]
        return np.column_stack(changes) / 2e-4

    @cached_property
    def undetermined(self) -> list[str]:
        """The terms that move along a direction in which the likelihood is flat."""
        values, vectors = self._information
        if values.min() >= _FLAT:
            return []
        jacobian = self._jacobian("sum")
        moves = np.linalg.norm(jacobian @ vectors[:, values < _FLAT], axis=1)
        return list(self.point().index[moves > 0.1 * np.linalg.norm(jacobian, axis=1)])
