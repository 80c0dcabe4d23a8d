"""The frequentist result for an ordinal mixture."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from frequentist.ordinal import checks
from frequentist.ordinal.likelihood import NEWTON, evaluate
from frequentist.ordinal.problem import Problem
from frequentist.ordinal.search import Search
from frequentist.results import Fit, Refits, Replicate, each
from heterofit.errors import ArgumentError, check_count, counted, listing, tail_probability
from heterofit.numerics.arrays import Array
from heterofit.ordinal.model import OrdinalMixture
from heterofit.ordinal.parameters import Parameters, matching, term_names
from heterofit.ordinal.result import OrdinalResult
from heterofit.reporting.agreement import agreement
from heterofit.reporting.checks import Check
from heterofit.reporting.intervals import draws_table, interval_table

_FLAT = 0.01
"""A direction with less information than this has a standard error above 10 logits."""
_EXTREME = 6.0
"""Logits between two typical subjects' covariate values: an odds ratio of 400."""


@dataclass(frozen=True, eq=False, repr=False)
class OrdinalFit(OrdinalResult, Fit[OrdinalMixture]):
    """An ordinal mixture by the method of Preedalikit et al. (2023)."""

    starts: int
    """How many starts the search made with this number of clusters."""
    starts_at_best: int
    """How many of them reached the best maximum."""
    _estimate: Parameters

    @property
    def n_parameters(self) -> int:
        return self.model._n_parameters

    @property
    def icl(self) -> float:
        """The BIC plus twice the entropy, which favours well-separated clusters."""
        return self.bic + 2 * self.entropy

    def estimates(self, level: float = 0.95, identification: str = "sum") -> pd.DataFrame:
        """The ``estimate``, ``se``, ``lower`` and ``upper`` of each term.

        Cluster and item effects sum to zero, or with ``identification="first"`` the first of each
        is zero. Errors are from the observed information, or from the bootstrap after one.
        """
        names, point = term_names(self.model), self._estimate.terms(self.model, identification)
        if self._bootstrap is not None:
            values = self._replicated().terms(self.model, identification)
            return draws_table(names, values, level, point)
        se = np.linalg.norm(self._jacobian(identification) @ self._covariance_root, axis=1)
        reach = -special.ndtri(tail_probability(level)) * se
        lower, upper = point - reach, point + reach
        if self.model.clusters > 1:  # a proportion's interval is symmetric in its logit
            shares = slice(-self.model.clusters, None)
            p = np.clip(point[shares], 1e-300, 1 - 1e-16)
            centre, half = special.logit(p), reach[shares] / (p * (1 - p))
            lower[shares], upper[shares] = special.expit([centre - half, centre + half])
        return interval_table(names, point, se, lower, upper)

    def one_more_cluster(
        self, replicates: int = 199, *, seed: int = 0, jobs: int | None = None
    ) -> checks.Test:
        """The bootstrap likelihood-ratio test of this number of clusters against one more."""
        check_count("replicates", replicates, 19)
        max_iter = self._settings["max_iter"]
        return checks.one_more_cluster(self.model, self._estimate, max_iter, replicates, seed, jobs)

    def proportional_odds(self, *, seed: int = 0) -> checks.Test:
        """A score test of whether each effect is the same at every cutpoint."""
        return checks.proportional_odds(self.model, self._estimate, seed)

    def partition_change(self) -> Check:
        """How the partition differs from that of the same model without covariates.

        The table counts subjects by their cluster without (rows) and with (columns) them.
        """
        from frequentist.ordinal.fitting import fit

        model = self.model
        if not model._x.shape[1]:
            raise ArgumentError("The model has no covariates to leave out.")
        formula = f"`{model._form.answer}` ~ 1" if model._form.answer else "~ 1"
        bare = model._changed(data=model._rows, formula=formula, shared=None)
        plain = fit(bare, **self._settings)
        found = agreement(plain.labels.rename("without"), self.labels.rename("with covariates"))
        order = matching(*(np.eye(model.clusters)[f.labels - 1] for f in (plain, self)))
        moved = int((order[plain.labels - 1] != self.labels - 1).sum())
        sentence = (
            f"When the covariates enter, {moved:,} of the {len(model._subjects):,} subjects change "
            f"cluster ({found._measures()})."
        )
        return Check(moved == 0, sentence, found.table)

    def _reordered(self, order: Array) -> Self:
        run = self._bootstrap
        if run is not None:
            run = dataclasses.replace(run, draws=self._kept(self._replicated().reordered(order)))
        return dataclasses.replace(self, _estimate=self._estimate.reordered(order), _bootstrap=run)

    def _kept(self, refits: Parameters) -> dict[str, Array]:
        """What a bootstrap keeps of its refits."""
        return {"estimates": refits.terms(self.model), **vars(refits)}

    def _replicated(self) -> Parameters:
        assert self._bootstrap is not None
        return Parameters(**{name: self._bootstrap.draws[name] for name in vars(self._estimate)})

    def _typical(self) -> Parameters:
        return self._estimate

    def _memberships(self, answers: Array, x: Array) -> Array:
        problem = self._problem if answers is self.model._y else Problem.of(self.model, answers, x)
        return problem.memberships(self._vector)

    @cached_property
    def _problem(self) -> Problem:
        return Problem.of(self.model)

    @cached_property
    def _vector(self) -> Array:
        return self._problem.vector_of(self._estimate)

    @cached_property
    def _information(self) -> tuple[Array, Array]:
        """The observed information's eigenvalues and vectors."""
        return np.linalg.eigh(evaluate(self._problem.cells, self._vector, NEWTON).information)

    @property
    def _covariance_root(self) -> Array:
        """A flat direction gets a very large error rather than none."""
        values, vectors = self._information
        return vectors / np.sqrt(np.maximum(values, 1e-8))

    def _jacobian(self, identification: str) -> Array:
        """Of the terms in the free parameters. All but the proportions are linear."""

        def terms(vector: Array) -> Array:
            return self._problem.parameters(vector).terms(self.model, identification)

        steps = 1e-4 * np.eye(len(self._vector))
        changes = [terms(self._vector + step) - terms(self._vector - step) for step in steps]
        return np.column_stack(changes) / 2e-4

    def _point(self) -> pd.Series:
        names = pd.Index(term_names(self.model), name="term")
        return pd.Series(self._estimate.terms(self.model), names)

    def _refitter(self) -> Refits:
        model, estimate, truth = self.model, self._estimate, self._vector
        starts = checks.REFIT_STARTS if model.clusters > 1 else 0

        def replicate(rng: np.random.Generator) -> Replicate:
            problem = Problem.of(model, estimate.simulate(model._x, model._y >= 0, rng)[0])
            search = Search(problem, rng, self._settings["max_iter"])
            best = search.plain(starts, [problem.rows(truth)]).best
            order = matching(problem.memberships(truth), problem.memberships(best.vector))
            found = problem.parameters(best.vector).reordered(order)
            return self._kept(found), best.converged

        return each(replicate)

    @cached_property
    def _undetermined(self) -> list[str]:
        """The terms that move along a direction in which the likelihood is flat."""
        values, vectors = self._information
        if values.min() >= _FLAT:
            return []
        jacobian = self._jacobian("sum")
        moves = np.linalg.norm(jacobian @ vectors[:, values < _FLAT], axis=1)
        return list(self._point().index[moves > 0.1 * np.linalg.norm(jacobian, axis=1)])

    def _on_boundary(self) -> list[str]:
        return self._undetermined

    def _how(self) -> str:
        return "frequentist (EM)"

    def _uncertainty(self) -> str:
        if self._bootstrap is not None:
            return f"{super()._uncertainty()} Each replicate's clusters are aligned with the fit's."
        return "Errors and intervals are model-based, from the observed information."

    def _quality(self) -> str:
        reached = (
            f"The best maximum was reached from {self.starts_at_best} of "
            f"{counted(self.starts, 'start')}."
        )
        return f"{super()._quality()} ICL {self.icl:.2f}, entropy {self.entropy:.1f}. {reached}"

    def _doubts(self) -> list[str]:
        model, notes = self.model, self._cluster_doubts()
        if not self.converged:
            notes.append("The fit did not converge. Raise max_iter, or use fewer clusters.")
        if self._undetermined:
            notes.append(
                f"The data do not determine {listing(self._undetermined)}: there is separation, or "
                "a cluster too many. The standard errors are unreliable."
            )
        swings = np.abs(self._estimate.slopes) * 2 * model._x.std(axis=0)
        extreme = [
            f"cluster[{r + 1}]:{model._own_names[j]}"
            for r, j in np.argwhere(swings[:, : len(model._own_names)] > _EXTREME)
        ]
        if extreme := [name for name in extreme if name not in self._undetermined]:
            notes.append(
                f"Extreme coefficients: {listing(extreme)} (over {_EXTREME:g} logits for two SDs "
                "of the covariate). Such a maximum can rest on a few subjects; see if the "
                "posterior agrees."
            )
        if self.starts_at_best == 1 and model.clusters > 1:
            notes.append(
                "Only one start reached the best maximum, so a higher one may exist. Try more "
                "starts."
            )
        return notes + super()._doubts()


Result = OrdinalFit
