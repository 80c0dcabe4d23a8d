"""The frequentist result for variance clusters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from frequentist.results import Fit, Refits, Replicate, each
from frequentist.variance import checks, inference
from frequentist.variance.likelihood import Refit, refit, residual_summary
from frequentist.variance.problem import Problem, run_search
from heterofit.errors import ArgumentError, listing, tail_probability
from heterofit.numerics.arrays import Array
from heterofit.numerics.partitions import coclustering
from heterofit.reporting.checks import Check
from heterofit.reporting.intervals import draws_table, interval_table
from heterofit.results import Plots
from heterofit.variance.model import VarianceClusters
from heterofit.variance.result import VarianceResult


@dataclass(frozen=True, eq=False, repr=False)
class VarianceFit(VarianceResult, Fit[VarianceClusters]):
    """Variance clusters by the method of Wang and Zhang (2024), refitted by REML."""

    modified_bic: float
    """The paper's criterion (6), without the 2π term."""
    icl: float
    """The integrated classification likelihood; lower is better."""
    lam: float | None
    """The λ at which ADMM gave the selected partition."""
    _groups: Array
    _beta: Array
    _between_sd: float
    _group_sd: Array
    _by_count: dict[str, Array]
    _path: dict[str, Array] | None
    _passed_over: int
    """How many partitions had a group that can be fitted exactly."""

    @property
    def n_parameters(self) -> int:
        return len(self._beta) + 1 + self.n_groups

    @property
    def path(self) -> pd.DataFrame:
        """For each λ: the number of groups, the refit's modified BIC and how ADMM ended."""
        if self._path is None:
            raise ArgumentError("Only method 'admm' has a λ path. See partitions instead.")
        return pd.DataFrame({name: part for name, part in self._path.items() if name != "tau"})

    @property
    def partitions(self) -> pd.DataFrame:
        """The best partition found for each number of groups, a column each."""
        labels = self._by_count["labels"].T + 1
        return pd.DataFrame(labels, self.model.units, self.criteria.index)

    @property
    def criteria(self) -> pd.DataFrame:
        """The log-likelihood, modified BIC and ICL of each column of ``partitions``."""
        counts = pd.Index(self._by_count["labels"].max(axis=1) + 1, name="groups")
        return pd.DataFrame({k: v for k, v in self._by_count.items() if k != "labels"}, counts)

    @property
    def coclustering(self) -> pd.DataFrame:
        """After ``bootstrap``, the share of refits in which each two units share a group."""
        if self._bootstrap is None:
            raise ArgumentError("Co-clustering shares come from a bootstrap: call bootstrap().")
        shares = coclustering(self._bootstrap.draws["groups"])
        return pd.DataFrame(shares, self.model.units, self.model.units)

    def group_sd(self, level: float = 0.95) -> pd.DataFrame:
        """Each group's SD, with an interval that is conditional on the grouping."""
        variance = (self._group_sd / self._problem.scale) ** 2
        sampling = np.diag(self._information.variance_covariance)[1:]
        spread = inference.sd_intervals(variance, sampling, tail_probability(level))
        index = pd.RangeIndex(1, self.n_groups + 1, name="group")
        return interval_table(index, self._group_sd, *(self._problem.scale * s for s in spread))

    def unit_effects(self, level: float = 0.95) -> pd.DataFrame:
        """The BLUP of each unit's effect, with its prediction error and interval."""
        parts = inference.blups(self._problem.data, self._refit, self._information.covariance)
        effect, se = (self._problem.scale * part for part in parts)
        if self._bootstrap is not None:
            errors = self._bootstrap.draws["effect_errors"]
            return draws_table(self.model.units, effect - errors, level, effect)
        reach = -special.ndtri(tail_probability(level)) * se
        return interval_table(self.model.units, effect, se, effect - reach, effect + reach)

    def mandel(self) -> pd.DataFrame:
        """Mandel's h and k for each unit, their 5% and 1% limits, and who is beyond them.

        h uses the mean marginal residuals, and k the deviations from those means.
        """
        data = self._problem.data
        return checks.mandel(
            self.model.units, data.sizes, *residual_summary(data, self._refit.beta)
        )

    def cochran(self) -> checks.CochranTest:
        """Cochran's test of the largest within-unit variance."""
        data = self._problem.data
        within, _ = residual_summary(data, self._refit.beta)
        adjusted = bool(np.abs(data.scatter[:, :-1, :-1]).max(initial=0.0) > 1e-12)
        return checks.cochran(self.model.units, data.sizes, within, adjusted)

    def stability(self, *, jobs: int | None = None) -> Check:
        """Whether the grouping of the others survives leaving out each unit in turn."""
        data = self._problem.data
        return checks.stability(self.model.units, data, self._groups, self._settings, jobs)

    @cached_property
    def _problem(self) -> Problem:
        return Problem.of(self.model)

    @cached_property
    def _refit(self) -> Refit:
        """The reported fit on the problem's scale."""
        between = (self._between_sd / self._problem.scale) ** 2
        return refit(self._problem.data, self._groups, self._problem.scaled(self._beta), between)

    @cached_property
    def _information(self) -> inference.Information:
        return inference.Information.at(self._problem.data, self._groups, self._refit)

    def _partition(self) -> Array:
        return self._groups

    def _coefficients(self) -> Array:
        return self._beta

    def _point(self) -> pd.Series:
        values = np.r_[self._beta, self._between_sd, self._group_sd[self._groups]]
        return pd.Series(values, pd.Index(self.model._terms, name="term"))

    def _model_based(self, tail: float) -> pd.DataFrame:
        problem, information = self._problem, self._information
        se, df = information.contrasts(problem.jacobian)
        reach = -special.stdtrit(df, tail) * se
        ends = inference.between_interval(problem.data, self._groups, self._refit, tail)
        lower, upper = problem.scale * np.array(ends)
        # The delta method's error is infinite at zero; the interval's width bounds it there.
        delta = problem.scale**2 * np.sqrt(information.variance_covariance[0, 0]) / 2
        width = (upper - lower) / (-2 * special.ndtri(tail))
        between_se = min(delta / self._between_sd, width) if self._between_sd else width
        units = self.group_sd(1 - 2 * tail).iloc[self._groups]
        return interval_table(
            self.model._terms,
            self._point(),
            np.r_[se, between_se, units["se"]],
            np.r_[self._beta - reach, lower, units["lower"]],
            np.r_[self._beta + reach, upper, units["upper"]],
        )

    def _refitter(self) -> Refits:
        model, unit_sd = self.model, self._group_sd[self._groups]

        def replicate(rng: np.random.Generator) -> Replicate:
            effects = self._between_sd * rng.standard_normal(len(unit_sd))
            y = model._simulate(self._beta, effects, unit_sd, rng)
            problem = Problem.of(model._with_response(y))
            found = run_search(problem.data, self._settings)
            fit = found.best.fit
            sds = problem.scale * np.sqrt(np.r_[fit.between, fit.variance])
            predicted, _ = inference.blups(problem.data, fit, np.zeros((len(fit.beta),) * 2))
            return {
                "estimates": np.r_[problem.coefficients(fit.beta), sds],
                "groups": found.best.groups,
                "effect_errors": problem.scale * predicted - effects,
            }, found.converged

        return each(replicate)

    def _on_boundary(self) -> list[str]:
        return [] if self._between_sd else [self.model._between_term]

    def _how(self) -> str:
        penalty = self._settings.get("penalty")
        return f"frequentist ({f'ADMM, {penalty.upper()}' if penalty else 'ICL'})"

    def _finding(self) -> list[str]:
        table = self.mandel()
        flagged = [
            f"{what} {listing(table.index[table[f'{name}_flag'] != ''])}"
            for name, what in (("h", "the offset (h) of"), ("k", "the spread (k) of"))
            if (table[f"{name}_flag"] != "").any()
        ]
        mandel = f"Mandel's statistics flag {' and '.join(flagged) or 'no unit'} at the 5% level."
        return [*super()._finding(), self.cochran().sentence, mandel]

    def _uncertainty(self) -> str:
        if self._bootstrap is not None:
            return f"{super()._uncertainty()} Each replicate repeats the selection of the groups."
        return (
            "Errors and intervals are model-based and conditional on the grouping: they take the "
            "selected groups as known. A bootstrap repeats the selection."
        )

    def _quality(self) -> str:
        chosen = f"ICL {self.icl:.2f}"
        if self.lam is not None:
            chosen = f"Modified BIC {self.modified_bic:.2f} at lam = {self.lam:.3g}"
        return f"{chosen}. {super()._quality()}"

    def _doubts(self) -> list[str]:
        notes = []
        if not self.converged:
            notes.append(
                "The fit did not converge, so the groups may be wrong. "
                "Raise max_iter, or use method 'icl'."
            )
        if not self._between_sd:
            notes.append(
                f"{self.model._between_term} is estimated as zero, on the boundary: the units' "
                "means differ no more than their errors explain."
            )
        n = len(self._groups)
        if n <= 3 and self.lam is not None:
            notes.append(
                f"With only {n} units the modified BIC is weak: its charge for a group is "
                f"proportional to log log n = {np.log(np.log(n)):.2f}, so it favours many groups. "
                "Prefer method 'icl'."
            )
        if self._passed_over:
            notes.append(
                "Some partitions were passed over because a group had too few rows for the "
                "coefficients, which could then fit it exactly."
            )
        return notes + super()._doubts()

    def _highlights(self) -> dict[str, pd.DataFrame]:
        groups = self.group_sd().drop(columns="se").assign(units=self._members())
        return {"Group SDs with 95% intervals, conditional on the grouping": groups}

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"groups": self.group_sd(), "mandel": self.mandel(), "criteria": self.criteria}
        tables["partitions"] = self.partitions
        return super()._tables() | tables | ({"path": self.path} if self._path else {})

    def _plots(self) -> Plots:
        from heterofit.variance import plots

        drawn = super()._plots() | {"mandel": lambda: plots.mandel(self.mandel())}
        if self._path is None or self.lam is None:
            drawn["criterion"] = lambda: plots.criterion(self.criteria["icl"], self.n_groups)
        else:
            tau, lam = self._path["tau"], self.lam
            drawn["path"] = lambda: plots.fusion_path(self.path, tau, lam, self)
        if self._bootstrap is not None:
            drawn["coclustering"] = lambda: plots.coclustering(self.coclustering, self)
        return drawn


Result = VarianceFit
