"""Intervals and memberships at a frequentist estimate of an ordinal mixture."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from frequentist.base import Fitted
from frequentist.bootstrap import Bootstrap, Refits, each
from frequentist.normal_draws import spaced, standard_normals
from frequentist.ordinal import draws
from frequentist.ordinal.estimate import Curvature, OrdinalEstimate
from frequentist.ordinal.fitting import kept, replicate
from frequentist.ordinal.solvers import AnyProblem, like, to_assess
from frequentist.ordinal.tabular.problem import TableProblem
from heterofit.deriving import Approximation, Purpose, Scatter, Standing
from heterofit.errors import tail_probability
from heterofit.numerics import sandwich
from heterofit.numerics.arrays import Array, derivatives, freeze
from heterofit.numerics.shares import wilson
from heterofit.ordinal.data import OrdinalData, Respondents
from heterofit.ordinal.inference import entropy, intervals_of
from heterofit.ordinal.parameters import MixtureParameters, term_names
from heterofit.ordinal.standing import scatter_of
from heterofit.reporting.text import draws_table, interval_table
from heterofit.runtime.parallel import generator, one_blas_thread

_FLAT = 0.01
"""A direction with less information than this has a standard error above 10 logits."""
_VAGUE = 0.2
"""The relative error of a cluster's share."""
_AVERAGED = 1000
_TIED, _FIXED = 1e-4, 1e7


@dataclass(frozen=True, eq=False)
class FittedMixture(Fitted):
    data: OrdinalData
    estimate: OrdinalEstimate

    @property
    def typical(self) -> MixtureParameters:
        return self.estimate.parameters

    @property
    def n_parameters(self) -> float:
        return self.data.n_parameters

    @property
    def deviance(self) -> float:
        """Unequal weights carry less evidence than their sum."""
        return -2 * (self.estimate.loglik if self.data.exact else self.bound) * self.data.efficiency

    @property
    def bound(self) -> float:
        placing = self.estimate.placing
        return placing.bound if placing else self.estimate.loglik

    @property
    def item_membership(self) -> Array:
        placing = self.estimate.placing
        return placing.item_membership if placing else np.ones((len(self.data.items), 1))

    @property
    def items_together(self) -> Array:
        together = self.item_membership @ self.item_membership.T
        np.fill_diagonal(together, 1.0)
        return together

    @property
    def bic_subjects(self) -> float:
        return self.deviance + math.log(len(self.data.subjects)) * self.n_parameters

    @property
    def icl(self) -> float:
        return self.bic + 2 * (entropy(self) + special.entr(self.item_membership).sum())

    @cached_property
    def membership(self) -> Array:
        if self.data.clusters == 1:
            return freeze(np.ones((len(self.data.y), 1)))
        return freeze(self._problem.memberships(self.vector))

    @cached_property
    def probabilities(self) -> Array:
        return self.typical.answer_probabilities(self.data)

    def classify(self, who: Respondents) -> Array:
        return to_assess(self.data, self.estimate, who).memberships(self.vector)

    def log_densities(self, who: Respondents) -> Array:
        return to_assess(self.data, self.estimate, who).log_densities(self.vector)

    def drawn_memberships(self, who: Respondents, count: int) -> Iterator[Array]:
        problem, drawn = to_assess(self.data, self.estimate, who), self._drawn(count, 0)
        for k in range(len(drawn.effects)):
            yield problem.memberships(problem.vector_of(drawn[k]))

    def answer_intervals(self, level: float) -> tuple[Array, Array, Array]:
        data, level = self.data, self.data.sampling.widened(level)
        if self.bootstrap is not None:
            return intervals_of(data, self._drawn(1000, 0).each_table(data), level)
        table, jacobian = data.questions.margins(self.probabilities), self._answer_jacobian()
        with one_blas_thread():
            se = self._errors(data.questions.margins(jacobian).reshape(len(jacobian), -1).T)
        se, answers = se.reshape(table.shape), self._answered(data.answers)[..., None]
        return se, *_wilson(table, se, answers, -special.ndtri(tail_probability(level)))

    def _answer_jacobian(self) -> Array:
        """By free parameter, cluster, item and code. A sample serves to average over covariates."""
        (free, held), data = np.split(self.vector, [len(self._information[0])]), self.data
        if len(data.y) > _AVERAGED and data.x.shape[2]:
            answering = np.r_[data.given.argmax(axis=0), spaced(len(data.y), _AVERAGED)]
            data = data.resampled(np.unique(answering))

        def table(moved: Array) -> Array:
            found = self._problem.parameters(np.r_[moved, held])
            return found.answer_probabilities(data).ravel()

        return derivatives(table, free).T.reshape(-1, *self.probabilities.shape)

    def _answered(self, codes: Array) -> Array:
        """How many answers each cluster gave to each column of codes."""
        weights = self.data.weights * self.data.efficiency
        return (self.membership.T * weights) @ (codes >= 0) + 1e-9

    def reordered(self, order: Array) -> Self:
        """With cluster ``order[r]`` as cluster r."""
        estimate = dataclasses.replace(self.estimate, parameters=self.typical.reordered(order))
        if (run := self.bootstrap) is not None:
            refits = MixtureParameters.of(run.draws).reordered(order)
            run = dataclasses.replace(run, draws=kept(self.data, refits))
        return dataclasses.replace(self, estimate=estimate, bootstrap=run)

    def point(self) -> pd.Series:
        names = pd.Index(term_names(self.data), name="term")
        return pd.Series(self.typical.terms(self.data), names)

    def estimates(self, level: float = 0.95, identification: str = "sum") -> pd.DataFrame:
        names, point = term_names(self.data), self.typical.terms(self.data, identification)
        level = self.data.sampling.widened(level)
        if self.bootstrap is not None:
            values = MixtureParameters.of(self.bootstrap.draws).terms(self.data, identification)
            return draws_table(names, values, level, point)
        se = self._se
        if identification != "sum":
            se = self._errors(self._problem.jacobian(self.vector, identification))
        limits = self._limits(point, se, -special.ndtri(tail_probability(level)))
        return interval_table(names, point, se, *limits)

    def _limits(self, point: Array, se: Array, quantile: float) -> tuple[Array, Array]:
        """Wald's, kept within each term's range."""
        reach = quantile * se
        lower, upper = point - reach, point + reach
        shares = self.data.among_terms("proportions", "item_proportions")
        p = np.clip(point[shares], 1e-300, 1 - 1e-16)  # its interval is symmetric in its logit
        centre, half = special.logit(p), reach[shares] / (p * (1 - p))
        lower[shares], upper[shares] = special.expit([centre - half, centre + half])
        scores = self.data.among_terms("scores")
        lower[scores], upper[scores] = lower[scores].clip(0), upper[scores].clip(max=1)
        return lower, upper

    def widest_steps(self) -> Array:
        steps, layout = self.typical.ladder(self.data.layout).steps, self.data.layout
        if self.bootstrap is not None:
            return np.quantile(self.bootstrap.draws["steps"], 0.95, axis=0)
        scores = self._jacobian[self.data.among_terms("scores")]
        moves = np.zeros((layout.cuts, scores.shape[1]))
        moves[layout.inner - 1] += scores
        moves[layout.inner] -= scores
        widest = steps + special.ndtri(0.95) * self._errors(moves)
        widest[self.held_steps] = 1.0
        return widest

    def on_boundary(self) -> list[str]:
        if not self.data.structure.scored:
            return self.undetermined
        steps, inner = self.typical.ladder(self.data.layout).steps, self.data.layout.inner
        tied = np.minimum(steps[inner - 1], steps[inner]) < _TIED
        return [*self.undetermined, *np.array(self.data.terms["scores"])[tied].tolist()]

    def refitter(self) -> Refits:
        return each(partial(replicate, self.data, self.estimate))

    def climbed_from(self, start: MixtureParameters) -> tuple[MixtureParameters, float]:
        """The peak nearest some parameters, and how much higher it is than the estimate."""
        problem, limit = like(self.data, self.estimate, None), self.estimate.settings["max_iter"]
        there, here = (
            problem.climb(problem.vector_of(each), steps, 1e-9)
            for each, steps in ((start, max(limit, 500)), (self.typical, 1))
        )
        return problem.parameters(there.vector), there.value - here.value

    def centre(self) -> Standing:
        return scatter_of(self.data, draws.stacked([self.typical]), lambda _: self).at(0)

    def scatter(self, count: int | None, seed: int, purpose: Purpose = "draws") -> Scatter:
        def likelihood(one: MixtureParameters) -> FittedMixture:
            return FittedMixture(
                self.data, dataclasses.replace(self.estimate, parameters=one), None
            )

        return scatter_of(self.data, self._drawn(count, seed), likelihood)

    def _drawn(self, count: int | None, seed: int) -> MixtureParameters:
        if self.bootstrap is not None:
            refits = MixtureParameters.of(self.bootstrap.draws)
            return refits[spaced(len(refits.effects), count)]
        with one_blas_thread():
            root = self._root()
            moves = standard_normals(count, len(root), seed) @ root.T
        return self._moved(moves, seed)

    def approximation(self) -> Approximation | None:
        if (found := super().approximation()) is None:
            return None
        errors = self._se[self.data.among_terms("proportions")]
        vague = np.flatnonzero(errors > _VAGUE * self.typical.proportions[: len(errors)]) + 1
        return found._replace(corrected=False, vague=list(map(str, vague)))

    def _moved(self, moves: Array, seed: int) -> MixtureParameters:
        return draws.ordinal_draws(self._problem, self.vector, moves)

    def _root(self) -> Array:
        """Of the free parameters' covariance. A flat direction gets an error of 10 logits."""
        values, vectors = self._information
        plain = vectors / np.sqrt(np.maximum(values, _FLAT))
        if not self.data.designed:
            return plain
        flat = values < _FLAT
        bread = (vectors / np.where(flat, np.inf, values)) @ vectors.T
        covariance = sandwich.covariance(bread, self._middle) + plain[:, flat] @ plain[:, flat].T
        sizes, axes = np.linalg.eigh(covariance)
        return axes * np.sqrt(sizes.clip(0))

    @cached_property
    def _problem(self) -> AnyProblem:
        return to_assess(self.data, self.estimate)

    @cached_property
    def vector(self) -> Array:
        """The free parameters."""
        return self._problem.vector_of(self.typical)

    @cached_property
    def _free_curvature(self) -> Curvature:
        with one_blas_thread():  # at these sizes, more threads only spin
            return self._problem.curvature(self.vector)

    @cached_property
    def held_steps(self) -> Array:
        """Those at zero, if the likelihood does not curve downwards unless they stay there."""
        tied = np.flatnonzero(self.typical.ladder(self.data.layout).steps < _TIED)
        held = len(tied) and np.linalg.eigvalsh(self._free_curvature.information)[0] < 0
        return tied if held else tied[:0]

    @cached_property
    def _curvature(self) -> Curvature:
        found = self._free_curvature
        if not len(self.held_steps):
            return found
        held = np.isin(range(len(found.information)), self.data.layout.cuts + self.held_steps)
        return found._replace(information=found.information + np.diag(_FIXED * held))

    @cached_property
    def _information(self) -> tuple[Array, Array]:
        """The observed information's eigenvalues and vectors."""
        with one_blas_thread():
            return np.linalg.eigh(self._curvature.information)

    @cached_property
    def _se(self) -> Array:
        with one_blas_thread():
            return self._errors(self._jacobian)

    @cached_property
    def _jacobian(self) -> Array:
        return self._problem.jacobian(self.vector, "sum")

    @cached_property
    def _middle(self) -> Array:
        """The sandwich's."""
        with one_blas_thread():
            scores = self._problem.scores(self.vector)
            return self.data.sampling.middle(scores, self.data.weights) + self._curvature.unsampled

    def _errors(self, jacobian: Array) -> Array:
        """A flat direction gets a very large error rather than none."""
        values, vectors = self._information
        moves = jacobian @ vectors
        if not self.data.designed:
            return np.linalg.norm(moves / np.sqrt(np.maximum(values, 1e-8)), axis=1)
        flat = values < _FLAT / 10  # where the scores are as small as the information
        bread = (moves / np.where(flat, np.inf, values)) @ vectors.T
        unknown = (moves[:, flat] ** 2 / np.maximum(values[flat], 1e-8)).sum(axis=1)
        return np.sqrt(sandwich.variances(bread, self._middle) + unknown)

    @cached_property
    def undetermined(self) -> list[str]:
        """The terms that move along a direction in which the likelihood is flat."""
        names = np.array(term_names(self.data), dtype=object)
        values, vectors = self._information
        if values.min() >= _FLAT:
            return []
        jacobian = self._jacobian
        moves = np.linalg.norm(jacobian @ vectors[:, values < _FLAT], axis=1)
        return list(names[moves > 0.1 * np.linalg.norm(jacobian, axis=1)])


class FittedClasses(FittedMixture):
    """Free probabilities are shrunk, and are often on their bounds."""

    @cached_property
    def n_parameters(self) -> float:
        if self.data.structure.shrunk and isinstance(self._problem, TableProblem):
            return self._problem.effective_parameters(self.vector)
        return self.data.n_parameters

    def on_boundary(self) -> list[str]:
        cells = self.point().iloc[: len(self._answers)]
        bounded = cells.index[self._answers * np.minimum(cells, 1 - cells) < draws.HALF_AN_ANSWER]
        return list(dict.fromkeys([*self.undetermined, *bounded]))

    @cached_property
    def undetermined(self) -> list[str]:
        return list(np.array(term_names(self.data), dtype=object)[self._se > self._widest()])

    def _limits(self, point: Array, se: Array, quantile: float) -> tuple[Array, Array]:
        (lower, upper), cells = super()._limits(point, se, quantile), slice(len(self._answers))
        lower[cells], upper[cells] = _wilson(point[cells], se[cells], self._answers, quantile)
        return lower, upper

    @cached_property
    def _answers(self) -> Array:
        """For each free probability, how many answers its cluster gave to its item."""
        return np.repeat(self._answered(self.data.y), self.data.layout.sizes, axis=1).ravel()

    def _answer_jacobian(self) -> Array:
        cells = self._jacobian[: len(self._answers)].T
        found = np.zeros((len(cells), *self.probabilities.shape))
        found[:, :, self.data.layout.offered] = cells.reshape(len(cells), self.data.clusters, -1)
        return found

    def _moved(self, moves: Array, seed: int) -> MixtureParameters:
        assert isinstance(self._problem, TableProblem)
        return draws.free_draws(
            self._problem, self.vector, moves, self._answers, generator(seed, 0)
        )

    def _widest(self) -> Array:
        """By term, the error beyond which nothing is known of it."""
        data, widest = self.data, np.full(len(self._se), 0.5)
        if count := len(data.terms["membership"]):
            spread = data.z.std(axis=0)
            units = np.r_[1 + np.abs(data.z.mean(axis=0) / spread).sum(), 1 / spread]
            first = len(data.terms["answers"])
            widest[first : first + count] = np.repeat(units, data.clusters) / math.sqrt(_FLAT)
        return widest


def _wilson(p: Array, se: Array, answers: Array, quantile: float) -> tuple[Array, Array]:
    """For the number of answers that each error implies, or at a bound the cluster's own."""
    inside = answers * np.minimum(p, 1 - p) > draws.HALF_AN_ANSWER
    pull = quantile**2 / np.where(inside, p * (1 - p) / (se**2 + 1e-300), answers)
    return wilson(p, pull)


def fitted(
    data: OrdinalData, estimate: OrdinalEstimate, run: Bootstrap | None = None
) -> FittedMixture:
    return (FittedClasses if data.structure.free else FittedMixture)(data, estimate, run)
