"""Does a mixture reproduce the table of answer patterns, and the table of each pair of items?

    G² = 2 Σ O log(O / E),    χ² = Σ (O - E)² / E

over the patterns of those who answered every item, where O is observed and E expected.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from frequentist.ordinal.checks import Test
from frequentist.ordinal.fitting import with_new_items
from frequentist.ordinal.inference import FittedMixture
from frequentist.ordinal.solvers import like
from heterofit.errors import DataError, counted
from heterofit.numerics.arrays import Array, sum_by
from heterofit.ordinal import pairs
from heterofit.ordinal.data import OrdinalData, Respondents
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.reporting.text import p_text
from heterofit.runtime.parallel import generator, one_blas_thread

_CELLS = 2_000_000
_ENOUGH = 30
"""Once so many simulated tables fit worse, more would not change the verdict."""
_FILLED = 0.8
"""Cochran's rule: the share of the patterns of which five or more are expected."""


class PatternTable(NamedTuple):
    """Of the patterns that somebody gave."""

    observed: Array
    expected: Array
    respondents: int

    @classmethod
    def of(
        cls, data: OrdinalData, who: Respondents, estimate: MixtureParameters, memberships: Array
    ) -> "PatternTable":
        whole = np.asarray((data.questions.unfold(who.y) >= 0).all(axis=1))
        if not whole.any():
            return cls(np.zeros(0), np.zeros(0), 0)
        (y, x, z, weights), memberships = who.among(whole), memberships[whole]
        first, pattern = _distinct(y)
        weights = weights * data.efficiency
        priors = estimate.priors(z) * weights[:, None]
        if not whole.all():  # those who skip nothing may be in other clusters than the rest
            priors *= weights @ memberships / (priors.sum(axis=0) + 1e-300)
        kinds, kind = _distinct(x.reshape(len(x), -1))
        mass, expected = sum_by(kind, priors, len(kinds)), np.zeros(len(first))
        step = 1 + _CELLS // (len(first) * data.clusters)
        for start in range(0, len(kinds), step):
            tables = estimate.tables(data, x[kinds[start : start + step]])
            products = mass[start : start + step, :, None]
            for j, answers in enumerate(y[first].T):
                products = products * tables[:, :, j % tables.shape[2], answers]
            expected += products.sum(axis=(0, 1))
        return cls(np.bincount(pattern, weights), expected.clip(1e-300), len(y))

    @classmethod
    def of_fit(cls, fit: FittedMixture) -> "PatternTable":
        return cls.of(fit.data, fit.data.respondents, fit.typical, fit.membership)

    @property
    def statistics(self) -> Array:
        """G² and χ². The patterns that nobody gave add what is expected of them to the second."""
        if not self.respondents:
            return np.full(2, np.nan)
        ratios = self.observed / self.expected
        return np.array([2 * self.observed @ np.log(ratios), self.observed @ (ratios - 1)]).clip(0)

    @property
    def telling(self) -> bool:
        """If most patterns are given once, any model fits their table about as well."""
        return 0 < 2 * len(self.observed) <= self.respondents


def _distinct(rows: Array) -> tuple[Array, Array]:
    """Where each distinct row first stands, and each row's place among those."""
    padded = np.ascontiguousarray(np.insert(rows, 0, 0, axis=1))
    keys = padded.view(f"V{padded.strides[0]}").ravel()
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    return first, place


def possible_patterns(data: OrdinalData) -> float:
    return math.prod(map(float, data.questions.offered.sum(axis=1)))


def freedom(fit: FittedMixture) -> float:
    return possible_patterns(fit.data) - 1 - fit.n_parameters


def design_effect(fit: FittedMixture) -> float:
    """Of sampling clusters on the items' associations, on average (Rao and Scott 1984)."""
    clustered = fit.data.sampling.psu and len(fit.data.items) > 1
    return float(pairs.Pairs(fit.data).design_effects(fit).mean()) if clustered else 1.0


def needs_simulation(fit: FittedMixture, table: PatternTable) -> bool:
    data = fit.data
    plain = not (data.form.weights or data.x.shape[2] or data.predicts_membership)
    plain &= table.respondents == len(data.y) and not data.structure.groups_items
    return not (plain and (table.expected >= 5).sum() >= _FILLED * possible_patterns(data))


def goodness_of_fit(fit: FittedMixture, replicates: int, seed: int) -> Test:
    data, table, df = fit.data, PatternTable.of_fit(fit), freedom(fit)
    if not table.respondents:
        raise DataError(
            "Nobody answered every item, so there is no table of patterns. Use pair_residuals()."
        )
    scaled = table.statistics / (effect := design_effect(fit))
    p_values = asymptotic = special.chdtrc(df, scaled) if df > 0 else np.full(2, np.nan)
    how, further = "", []
    if df > 0 and needs_simulation(fit, table):
        with one_blas_thread():
            p_values, count, failed = _simulated(fit, scaled, replicates, seed)
        how = f" from {count} simulated tables"
        further += [f"{counted(failed, 'refit')} did not converge."] if failed else []
    if table.respondents < len(data.y):
        further.append(f"That is among the {table.respondents:,} who answered every item.")
    if effect > 1:
        further.append(f"For p it is divided by {effect:.2f}, to allow for {data.sampling.psu}.")
    if not table.telling:
        further.append("Most patterns are given only once, so this test can show little.")
    passed, amount = not p_values[0] <= 0.05, f"{df:,.0f}" if df < 1e9 else f"{df:.1e}"
    sentence = (
        f"The table of answer patterns {'does not reject' if passed else 'rejects'} the model: G² "
        f"is {table.statistics[0]:,.1f} on {amount} degrees of freedom "
        f"({p_text(p_values[0])}{how})."
    )
    if df <= 0:
        sentence = "The model leaves the table no degrees of freedom, so it cannot be tested."
    columns = {"statistic": table.statistics, "df": df, "p_value": p_values}
    frame = pd.DataFrame(
        columns | {"p_asymptotic": asymptotic}, pd.Index(["G2", "X2"], name="test")
    )
    figures = float(table.statistics[0]), float(p_values[0])
    return Test(passed, " ".join([sentence, *further]), frame, *figures)


def _simulated(
    fit: FittedMixture, statistics: Array, replicates: int, seed: int
) -> tuple[Array, int, int]:
    """The p-values, stopped early as by Besag and Clifford (1991); the refits, and their failures.

    A replicate that gave no number counts against rejecting.
    """
    data, worse, count, failed = fit.data, np.zeros(2), 0, 0
    while count < replicates and worse.min() < _ENOUGH:
        rng = generator(seed, count := count + 1)
        drawn = with_new_items(fit.typical, rng)
        who = data.respondents._replace(y=drawn.replicate(data, rng))
        problem = like(data, fit.estimate, who)
        end = problem.climb(problem.vector_of(drawn), fit.estimate.settings["max_iter"], 1e-3)
        refit = problem.parameters(end.vector), problem.memberships(end.vector)
        worse += ~(PatternTable.of(data, who, *refit).statistics < statistics - 1e-9)
        failed += not end.converged
    return (worse + 1) / (count + 1), count, failed


def pair_residuals(fit: FittedMixture) -> Test:
    if len(fit.data.items) < 2:
        raise DataError("There is only one item, and so no pair.")
    with one_blas_thread():
        table = pairs.residuals(fit)
    (first, second), worst = table.index[0], table.iloc[0]
    count, p_value = int((table["p_adjusted"] <= 0.05).sum()), float(worst["p_adjusted"])
    figures = f"{worst['residual']:.1f}"
    chance = f"{p_text(p_value)} after allowing for {counted(len(table), 'pair')}"
    if count:
        others = f" So {'does' if count == 2 else 'do'} {counted(count - 1, 'other pair')}."
        sentence = (
            f"{first} and {second} depend on each other more than the clusters explain (residual "
            f"{figures}, {chance}).{others if count > 1 else ''}"
        )
    else:
        sentence = (
            f"No pair of items has a residual that is clearly too large. The largest is {figures}, "
            f"for {first} and {second} ({chance})."
        )
    return Test(not count, sentence, table, float(worst["residual"]), p_value)
