"""The Bayesian result for variance clusters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayesmodels.results import Draws, Posterior
from bayesmodels.variance import grouping
from heterofit.errors import counted
from heterofit.numerics.arrays import Array, freeze
from heterofit.numerics.partitions import coclustering, order_groups
from heterofit.reporting.intervals import draws_table
from heterofit.results import Plots
from heterofit.variance.model import VarianceClusters
from heterofit.variance.result import VarianceResult

FILLED = 0.1
"""The mixture's values count as filled when every one is in use in more of the draws than this."""


@dataclass(frozen=True, eq=False, repr=False)
class VariancePosterior(VarianceResult, Posterior[VarianceClusters]):
    """Variance clusters under a fusion prior. Nothing reported depends on the groups' labels."""

    _DIMS: ClassVar = {"beta": ("term",)} | dict.fromkeys(
        ("unit_sd", "tau", "unit_effect"), ("unit",)
    )

    @property
    def coclustering(self) -> pd.DataFrame:
        """The probability that each two units share a group."""
        return pd.DataFrame(self._together, self.model.units, self.model.units, copy=True)

    @property
    def n_groups_posterior(self) -> pd.Series:
        """The probability of each number of groups."""
        counts = pd.Series(self._pooled["n_groups"], name="groups")
        return counts.value_counts(normalize=True).sort_index().rename("probability")

    def unit_effects(self, level: float = 0.95) -> pd.DataFrame:
        """Each unit's offset from the overall mean: posterior mean, SD and interval."""
        return draws_table(self.model.units, self._pooled["unit_effect"], level)

    @cached_property
    def _partitions(self) -> Array:
        return grouping.partitions(self._pooled["tau"], self._settings["threshold"] or 0.0)

    @cached_property
    def _together(self) -> Array:
        return coclustering(self._partitions)

    @cached_property
    def _point_partition(self) -> Array:
        best = grouping.point_partition(self._partitions, self._together)
        return freeze(order_groups(best, self._pooled["unit_sd"].mean(axis=0)))

    @property
    def _filled(self) -> bool:
        values = self._settings["values"] or np.inf
        full = (self._pooled["n_groups"] >= values).mean()
        return bool(values < len(self.model.units) and full > FILLED)

    def _partition(self) -> Array:
        return self._point_partition

    def _coefficients(self) -> Array:
        return self._pooled["beta"].mean(axis=0)

    def _coords(self) -> dict[str, Any]:
        return {"term": self.model._design.names, "unit": self.model.units}

    def _term_draws(self) -> tuple[list[str], Array]:
        parts = [self._draws[name] for name in ("beta", "between_sd", "unit_sd")]
        return self.model._terms, np.dstack(parts)

    def _other_draws(self) -> tuple[list[str], Array]:
        scalars = [name for name in ("n_groups", "lam") if name in self._draws]
        names = [f"unit_effect[{unit}]" for unit in self.model.units] + scalars
        return names, np.dstack([self._draws[name] for name in ("unit_effect", *scalars)])

    def _log_likelihood(self, draws: Draws) -> Array:
        model, unit = self.model, self.model._unit
        residuals = model._y - draws["beta"] @ model._x.T
        totals = np.stack([np.bincount(unit, row) for row in residuals])
        variance, between = draws["unit_sd"] ** 2, draws["between_sd"][:, None] ** 2
        weight = between / (variance + (model._sizes - 1) * between)
        residuals -= weight[:, unit] * (totals[:, unit] - residuals)
        spread = (variance * (1 + weight))[:, unit]
        return -(np.log(2 * np.pi * spread) + residuals**2 / spread) / 2

    def _leaves_out(self) -> str:
        return "one measurement at a time, predicted from the rest, those of its own unit included"

    def _replicate(self, draw: Draws, rng: np.random.Generator) -> Array:
        return self.model._simulate(draw["beta"], draw["unit_effect"], draw["unit_sd"], rng)

    def _prior_draws(self, count: int, seed: int) -> Draws:
        from bayesmodels.prior_sampling import sample_prior
        from bayesmodels.variance.setup import Setup

        options = {name: self._settings[name] for name in ("fusion", "lam", "values")}
        return sample_prior(Setup.of(self.model, priors=self._priors, **options), count, seed)

    def _how(self) -> str:
        return f"Bayesian ({self._settings['fusion']} prior)"

    def _finding(self) -> list[str]:
        counts, threshold = self.n_groups_posterior, self._settings["threshold"]
        rule = "Units in a group share exactly one SD."
        if threshold is not None:
            rule = (
                f"In each draw, units whose τ are within {threshold:g} (SDs within "
                f"{np.expm1(threshold / 2):.0%}) are linked into one group."
            )
        return [
            *super()._finding(),
            "That partition is the best single summary of the posterior, which gives its highest "
            f"probability, {counts.max():.2f}, to {counted(int(counts.idxmax()), 'group')}.",
            rule,
        ]

    def _doubts(self) -> list[str]:
        filled = (
            f"The posterior often uses all {self._settings['values']} values of the mixture, so "
            "there may be more groups, or SDs that vary smoothly. Raise values, or use fusion "
            "'laplace'."
        )
        return super()._doubts() + [filled] * self._filled

    def _highlights(self) -> dict[str, pd.DataFrame]:
        partition = self._partition()
        sd = np.bincount(partition, self.unit_sd()["estimate"]) / np.bincount(partition)
        groups = pd.DataFrame({"mean SD": sd, "units": self._members()}, range(1, len(sd) + 1))
        counts = self.n_groups_posterior
        return {"Groups": groups, "Number of groups": counts[counts >= 0.005].round(2).to_frame().T}

    def _tables(self) -> dict[str, pd.DataFrame]:
        counts = self.n_groups_posterior.to_frame()
        return super()._tables() | {"coclustering": self.coclustering, "n_groups": counts}

    def _plots(self) -> Plots:
        from heterofit.variance import plots

        matrix = {"coclustering": lambda: plots.coclustering(self.coclustering, self)}
        return super()._plots() | matrix


Result = VariancePosterior
