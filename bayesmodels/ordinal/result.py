"""The Bayesian result for an ordinal mixture."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayesmodels.ordinal.densities import joint_logs
from bayesmodels.results import Draws, Posterior, pool, thin
from heterofit.errors import ArgumentError, check_count, counted, listing
from heterofit.numerics.arrays import Array, softmax
from heterofit.ordinal.model import OrdinalMixture
from heterofit.ordinal.parameters import Parameters, term_names
from heterofit.ordinal.patterns import Patterns
from heterofit.ordinal.result import OrdinalResult
from heterofit.reporting.checks import Check
from heterofit.reporting.intervals import draws_table
from heterofit.runtime.parallel import generator

_AVERAGED_DRAWS = 500
NEGLIGIBLE = 0.01
"""A mode with less of the posterior mass than this is set aside."""


@dataclass(frozen=True, eq=False, repr=False)
class OrdinalPosterior(OrdinalResult, Posterior[OrdinalMixture]):
    """An ordinal mixture's posterior, relabelled by Stephens' method before any summary."""

    _DIMS: ClassVar = {
        "cutpoints": ("cutpoint",),
        "effects": ("cluster", "item"),
        "slopes": ("cluster", "covariate"),
        "proportions": ("cluster",),
    }

    _mode_of_chain: Array
    _mode_masses: Array
    """Of the modes that hold chains, and then of those set aside."""

    @property
    def modes(self) -> pd.DataFrame:
        """The modes found: the chains in each, and its Laplace-Metropolis share of the mass."""
        numbers = range(len(self._mode_masses))
        chains = [listing(np.flatnonzero(self._mode_of_chain == k)) or "set aside" for k in numbers]
        index = pd.RangeIndex(1, len(numbers) + 1, name="mode")
        return pd.DataFrame({"chains": chains, "mass": self._mode_masses}, index)

    def mode(self, number: int) -> Self:
        """The posterior within one mode, from the chains that are in it."""
        check_count("number", number)
        kept = self._mode_of_chain == number - 1
        if not kept.any():
            raise ArgumentError(f"No chain is in mode {number}. See modes.")
        masses = self._mode_masses
        alone = dataclasses.replace(
            self,
            _draws={name: values[kept] for name, values in self._draws.items()},
            _stats={name: values[kept] for name, values in self._stats.items()},
            _mode_of_chain=np.zeros(kept.sum(), dtype=np.int64),
            _mode_masses=np.r_[masses[number - 1], np.delete(masses, number - 1)],
        )
        return alone._reordered(alone._typical().ranking(self.model))

    def estimates(self, level: float = 0.95, identification: str = "sum") -> pd.DataFrame:
        """Each term's posterior mean (``estimate``), SD (``se``) and central interval.

        Cluster and item effects sum to zero, or with ``identification="first"`` the first of each
        is zero.
        """
        values = Parameters(**self._pooled).terms(self.model, identification)
        return draws_table(term_names(self.model), values, level)

    def predictive_check(self, draws: int = 400, *, seed: int = 0) -> Check:
        """Features of the data beside the range that holds 95% of the replicated ones."""
        check_count("draws", draws, 20)
        rng, some = generator(seed), Parameters(**self._thinned(draws))
        given = self.model._y >= 0
        answers = (some[k].simulate(self.model._x, given, rng)[0] for k in range(draws))
        replicated = pd.DataFrame(map(self._features, answers))
        table = replicated.quantile([0.025, 0.975]).T.set_axis(["lower", "upper"], axis=1)
        table.insert(0, "observed", pd.Series(self._features(self.model._y)))
        missed = table.index[~table["observed"].between(table["lower"], table["upper"])]
        sentence = f"The posterior does not reproduce: {listing(missed)}."
        if not len(missed):
            sentence = "The posterior reproduces each of these features of the data."
        return Check(not len(missed), sentence, table.rename_axis("feature"))

    def _features(self, answers: Array) -> dict[str, float]:
        model = self.model
        scores = np.ma.masked_array(model._chosen[answers], answers < 0)
        shares = np.bincount(answers[answers >= 0], minlength=len(model._chosen)) / model.n_obs
        names = (f"share of answer {model.levels[k]}" for k in model._chosen)
        return dict(zip(names, shares, strict=True)) | {
            "SD of the subjects' means": scores.mean(axis=1).std(),
            "SD within subjects": np.sqrt(scores.var(axis=1).mean()),
            "SD of the items' means": scores.mean(axis=0).std(),
        }

    @cached_property
    def _pooled(self) -> Draws:
        """Chains in separate modes count by their modes' mass, not by their number."""
        held = range(self._mode_of_chain.max() + 1)
        shares = self._mode_masses[held] / self._mode_masses[held].sum()
        parts = []
        for k, count in zip(held, np.ceil(shares * self._stats["lp"].size), strict=True):
            own = {name: values[self._mode_of_chain == k] for name, values in self._draws.items()}
            parts.append(thin(pool(own), int(count)))
        return {name: np.concatenate([part[name] for part in parts]) for name in self._draws}

    def _reordered(self, order: Array) -> Self:
        draws = Parameters(**self._draws).reordered(order)
        return dataclasses.replace(self, _draws=dict(vars(draws)))

    def _typical(self) -> Parameters:
        return Parameters(**{name: values.mean(axis=0) for name, values in self._pooled.items()})

    def _memberships(self, answers: Array, x: Array) -> Array:
        patterns = Patterns.of(self.model, answers, x)
        draws = Parameters(**self._thinned(_AVERAGED_DRAWS))
        total = np.sum([softmax(logs).sum(axis=0) for logs in joint_logs(draws, patterns)], axis=0)
        return total[patterns.of_subject] / _AVERAGED_DRAWS

    @cached_property
    def _answer_probabilities(self) -> Array:
        draws = Parameters(**self._thinned(100))
        return np.mean([draws[k].answer_probabilities(self.model._x) for k in range(100)], axis=0)

    def _coords(self) -> dict[str, Any]:
        model = self.model
        return {
            "cutpoint": range(1, len(model._chosen)),
            "cluster": self._clusters,
            "item": model._items if model._effect_columns > 1 else ["all"],
            "covariate": model._own_names + model._shared_names,
        }

    def _term_draws(self) -> tuple[list[str], Array]:
        return term_names(self.model), Parameters(**self._draws).terms(self.model)

    def _observed(self) -> tuple[tuple[str, ...], Array]:
        return ("case", "answered_item"), self._positions(self.model._y)

    def _positions(self, answers: Array) -> Array:
        return np.where(answers >= 0, self.model._chosen[answers] + 1.0, np.nan)

    def _cases(self) -> pd.Index:
        return self.model._subjects

    def _log_likelihood(self, draws: Draws) -> Array:
        patterns = Patterns.of(self.model, self.model._y, self.model._x)
        pieces = joint_logs(Parameters(**draws), patterns)
        parts = [np.logaddexp.reduce(logs, axis=2) for logs in pieces]
        return np.concatenate(parts)[:, patterns.of_subject]

    def _leaves_out(self) -> str:
        return "one subject at a time, with all that subject's answers"

    def _replicate(self, draw: Draws, rng: np.random.Generator) -> Array:
        given = self.model._y >= 0
        return Parameters(**draw).simulate(self.model._x, given, rng)[0][given]

    def _labelled(self, replicates: Array) -> pd.DataFrame:
        model = self.model
        subjects, items = np.nonzero(model._y >= 0)
        ids = model._subjects[subjects].to_flat_index()
        index = pd.MultiIndex.from_arrays([ids, model._items[items]])
        answers = pd.Series(model.levels).to_numpy()[model._chosen[replicates]]
        return pd.DataFrame(answers, index).rename_axis(columns="draw")

    def _prior_draws(self, count: int, seed: int) -> Draws:
        from bayesmodels.ordinal.setup import Setup
        from bayesmodels.prior_sampling import sample_prior

        return sample_prior(Setup.of(self.model, priors=self._priors), count, seed)

    def _how(self) -> str:
        return "Bayesian"

    def _faults(self) -> list[str]:
        held = self._mode_of_chain.max() + 1
        rivals = (self._mode_masses[held:] >= NEGLIGIBLE).sum()
        if held + rivals == 1:
            return []
        shares = listing(f"{mass:.0%}" for mass in self._mode_masses[: held + rivals])
        mixed = "the summaries weigh them so" if held > 1 else "only one is summarised"
        return [
            f"the posterior has {held + rivals} separate modes, with about {shares} of the mass, "
            f"and {mixed}"
        ]

    def _quality(self) -> str:
        aside = self._mode_masses[self._mode_of_chain.max() + 1 :]
        if not len(aside):
            return super()._quality()
        return (
            f"{super()._quality()} Set aside {counted(len(aside), 'mode')} with {aside.sum():.1e} "
            "of the posterior mass, by the Laplace-Metropolis estimate."
        )

    def _doubts(self) -> list[str]:
        return super()._doubts() + self._cluster_doubts()

    def _highlights(self) -> dict[str, pd.DataFrame]:
        return super()._highlights() | ({"Modes": self.modes} if self._faults() else {})

    def _tables(self) -> dict[str, pd.DataFrame]:
        return super()._tables() | {"modes": self.modes}


Result = OrdinalPosterior
