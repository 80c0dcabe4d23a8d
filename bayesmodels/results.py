"""What every Bayesian result offers."""

import warnings
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayesmodels.convergence import Diagnostics, diagnose
from bayesmodels.distributions import Prior, Priors
from heterofit.errors import ArgumentError, check_count, counted
from heterofit.numerics.arrays import Array
from heterofit.reporting.display import Readable, paragraph
from heterofit.reporting.intervals import draws_table
from heterofit.results import M, Result
from heterofit.runtime.parallel import generator

if TYPE_CHECKING:
    import xarray

Draws = dict[str, Array]
_LOG_LIKELIHOOD_CELLS = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Loo(Readable):
    """Leave-one-out cross-validation by Pareto-smoothed importance sampling."""

    elpd: float
    """The expected log predictive density; higher is better."""
    se: float
    p_loo: float
    leaves_out: str
    pointwise: pd.DataFrame
    """``elpd`` and ``pareto_k`` for each thing left out."""
    reliable: bool
    """Whether every Pareto k is at most 0.7."""
    _data: int
    """A checksum of the response."""

    def difference(self, other: "Loo") -> tuple[float, float]:
        """This elpd less another model's on the same data, and that difference's error."""
        if self._data != other._data or not self.pointwise.index.equals(other.pointwise.index):
            raise ArgumentError(
                "The two fits use different rows, or a differently transformed response, so their "
                "elpd cannot be compared."
            )
        gaps = self.pointwise["elpd"].to_numpy() - other.pointwise["elpd"].to_numpy()
        return float(gaps.sum()), float(np.sqrt(len(gaps) * gaps.var()))

    def _text(self) -> str:
        doubtful = int((self.pointwise["pareto_k"] > 0.7).sum())
        return paragraph(
            [
                f"LOO leaves out {self.leaves_out}.",
                f"elpd {self.elpd:.1f} (se {self.se:.1f}), p_loo {self.p_loo:.1f}.",
                f"Pareto k is above 0.7 for {doubtful} of {len(self.pointwise):,}"
                + ("." if self.reliable else ", so the estimate may be too high."),
            ]
        )


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result[M]):
    """Draws from a posterior."""

    engine = "bayes"
    _DIMS: ClassVar[dict[str, tuple[str, ...]]]
    """The named axes of each variable, after chain and draw."""

    _priors: dict[str, Prior]
    _draws: Draws
    _stats: Draws
    _reruns: int = field(default=0, kw_only=True)

    @property
    def priors(self) -> Priors:
        """The priors that were used."""
        return Priors(self._priors)

    @property
    def converged(self) -> bool:
        """R-hat ≤ 1.01 and bulk ESS ≥ 400 for every reported quantity, and no divergences."""
        return self._diagnostics.passed

    def diagnostics(self) -> Diagnostics:
        """R-hat and bulk ESS of each reported quantity, with a verdict in plain words."""
        return self._diagnostics

    def estimates(self, level: float = 0.95) -> pd.DataFrame:
        """Each term's posterior mean (``estimate``), SD (``se``) and central interval."""
        names, draws = self._term_draws()
        return draws_table(names, draws.reshape(-1, len(names)), level)

    @cached_property
    def idata(self) -> "xarray.DataTree":
        """The draws, labelled, for ArviZ.

        It has the pointwise log-likelihood too, unless that would exceed 20 million numbers.
        """
        import xarray

        groups = {
            "posterior": self._dataset(self._draws),
            "sample_stats": self._dataset(self._stats),
        }
        cases = self._cases()
        if self._stats["lp"].size * len(cases) <= _LOG_LIKELIHOOD_CELLS:
            values = self._log_likelihood(pool(self._draws)).reshape(*self._stats["lp"].shape, -1)
            groups["log_likelihood"] = self._dataset({"y": values}, case=cases.to_flat_index())
        groups["observed_data"] = xarray.Dataset({"y": self._observed()})
        return xarray.DataTree.from_dict(groups)

    def loo(self) -> Loo:
        """Estimate the predictive accuracy by leaving one out. The result says one of what."""
        from arviz_stats.base import array_stats
        from scipy.special import logsumexp

        cases, total = self._cases(), self._stats["lp"].size
        count = min(total, max(1000, _LOG_LIKELIHOOD_CELLS // len(cases)))
        values = self._log_likelihood(self._thinned(count)).T
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # the result reports the Pareto k values itself
            weights, pareto_k = array_stats.psislw(values.copy(), axis=-1)
        elpd = logsumexp(values + weights, axis=1) - logsumexp(weights, axis=1)
        fitted = logsumexp(values, axis=1) - np.log(count)
        return Loo(
            elpd=float(elpd.sum()),
            se=float(np.sqrt(len(elpd) * elpd.var())),
            p_loo=float((fitted - elpd).sum()),
            leaves_out=self._leaves_out(),
            pointwise=pd.DataFrame({"elpd": elpd, "pareto_k": pareto_k}, cases),
            reliable=not (pareto_k > 0.7).any(),
            _data=zlib.crc32(self.model._y.tobytes()),
        )

    def posterior_predictive(self, draws: int = 200, *, seed: int = 0) -> pd.DataFrame:
        """Simulated responses: a row for each observation used, a column for each draw."""
        check_count("draws", draws)
        return self._replicates(self._thinned(draws), seed)

    def prior_predictive(self, draws: int = 200, *, seed: int = 0) -> pd.DataFrame:
        """The same from the priors alone, drawn by MCMC with the likelihood switched off."""
        check_count("draws", draws)
        return self._replicates(self._prior_draws(draws, seed), seed)

    def _replicates(self, draws: Draws, seed: int) -> pd.DataFrame:
        rng, count = generator(seed), len(next(iter(draws.values())))
        each = ({name: values[k] for name, values in draws.items()} for k in range(count))
        return self._labelled(np.stack([self._replicate(draw, rng) for draw in each], axis=-1))

    def _labelled(self, replicates: Array) -> pd.DataFrame:
        index = self.model._table.index[self.model._used]
        return pd.DataFrame(replicates, index).rename_axis(columns="draw")

    @cached_property
    def _pooled(self) -> Draws:
        return pool(self._draws)

    def _thinned(self, count: int) -> Draws:
        return thin(self._pooled, count)

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        names, draws = self._term_draws()
        more_names, more = self._other_draws()
        divergences = int(self._stats["diverging"].sum())
        draws = np.concatenate([draws, more], axis=-1)
        return diagnose(names + more_names, draws, divergences, self._faults())

    def _dataset(self, variables: Draws, **coords: Any) -> "xarray.Dataset":
        import xarray

        dims = self._DIMS | {"y": ("case",)}
        data = {k: (("chain", "draw", *dims.get(k, ())), v.copy()) for k, v in variables.items()}
        used = {dim for axes, _ in data.values() for dim in axes}
        chains, draws = self._stats["lp"].shape
        coords |= self._coords() | {"chain": range(chains), "draw": range(draws)}
        return xarray.Dataset(data, {k: np.asarray(v) for k, v in coords.items() if k in used})

    def _observed(self) -> tuple[tuple[str, ...], Array]:
        return ("case",), self.model._y

    def _cases(self) -> pd.Index:
        """The things that LOO leaves out."""
        return self.model._table.index[self.model._used]

    def _coords(self) -> dict[str, Any]:
        raise NotImplementedError

    def _term_draws(self) -> tuple[list[str], Array]:
        """The terms of ``estimates`` and their draws, by chain, draw and term."""
        raise NotImplementedError

    def _other_draws(self) -> tuple[list[str], Array]:
        """The same for other reported quantities, which must converge too."""
        return [], np.empty((*self._stats["lp"].shape, 0))

    def _faults(self) -> list[str]:
        """Failures to converge that sampling for longer would not mend."""
        return []

    def _log_likelihood(self, draws: Draws) -> Array:
        """By pooled draw and case."""
        raise NotImplementedError

    def _leaves_out(self) -> str:
        raise NotImplementedError

    def _replicate(self, draw: Draws, rng: np.random.Generator) -> Array:
        """One simulated response, given one draw."""
        raise NotImplementedError

    def _prior_draws(self, count: int, seed: int) -> Draws:
        """Pooled draws from the prior, under the names of the posterior's."""
        raise NotImplementedError

    def _uncertainty(self) -> str:
        chains, draws = self._stats["lp"].shape
        reruns = f" after {counted(self._reruns, 'run')} that did not converge" * bool(self._reruns)
        return (
            "Estimates are posterior means, with posterior SDs and central credible intervals, "
            f"from {counted(chains, 'chain')} of {draws:,} draws{reruns}."
        )

    def _quality(self) -> str:
        return self._diagnostics.sentence if self.converged else "Not converged."

    def _doubts(self) -> list[str]:
        return [] if self.converged else [self._diagnostics.sentence]

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"diagnostics": self._diagnostics.table, "priors": self.priors.table}
        return super()._tables() | tables


def pool(draws: Draws) -> Draws:
    """Join the chain and draw axes."""
    return {name: v.reshape(v.shape[0] * v.shape[1], *v.shape[2:]) for name, v in draws.items()}


def thin(pooled: Draws, count: int) -> Draws:
    """Evenly spaced draws."""
    total = len(next(iter(pooled.values())))
    chosen = (np.arange(1, count + 1) * total - 1) // count
    return {name: values[chosen] for name, values in pooled.items()}
