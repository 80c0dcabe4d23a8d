"""Cross-validation: by importance sampling, by refits where that fails, and in folds."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesmodels import refits
from bayesmodels.inference import LOG_LIKELIHOOD_CELLS, Holdouts, Sampled
from heterofit.errors import ArgumentError, check_count, counted, plural
from heterofit.numerics.arrays import Array
from heterofit.reporting.text import Readable, paragraph
from heterofit.runtime.parallel import generator

MOST_REFITS = 25
_PARETO_LIMIT = 0.7


def margin(se: Any) -> Any:
    """A difference of elpd that is no larger tells nothing (Sivula et al. 2020)."""
    return np.maximum(2 * se, 4.0)


@dataclass(frozen=True, eq=False, repr=False)
class Loo(Readable):
    """How well a posterior predicts what it has not seen."""

    elpd: float
    """The expected log predictive density of the measurements in their own units; higher is
    better."""
    se: float
    p_loo: float
    leaves_out: str
    pointwise: pd.DataFrame
    """``elpd`` and ``pareto_k`` for each thing left out. If refits were allowed, also whether it
    was ``refitted``; and from ``kfold``, its ``fold``."""
    reliable: bool
    """Whether each has a Pareto k of at most ``pareto_limit``, or a refit that converged."""
    _measured: Array
    pareto_limit: float = _PARETO_LIMIT
    """It is lower with under 2,155 draws (Vehtari et al. 2024)."""
    refits: int = 0
    unconverged: int = 0
    """How many of the refits."""
    _can_refit: bool = True

    def difference(self, other: Self) -> tuple[float, float]:
        """This elpd less another model's on the same data, and that difference's error.

        Parameters
        ----------
        other : Loo
            Its formula may transform the measurement differently, as ``log(y)`` does.

        Returns
        -------
        difference, se : float

        Examples
        --------
        >>> other = bayesmodels.fit(labs, fusion="laplace")
        >>> gain, se = posterior.loo().difference(other.loo())
        """
        ours, theirs = self._measured, other._measured
        slack = 1e-9 * np.abs(ours).max()
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, 1e-6, slack):
            raise ArgumentError(
                "The two fits use different rows or weights, or a differently transformed response "
                "that cannot be undone, so their elpd cannot be compared."
            )
        if not self.pointwise.index.equals(other.pointwise.index):
            raise ArgumentError(
                "The two leave out different rows or groups, so their elpd cannot be compared."
            )
        gaps = self.pointwise["elpd"].to_numpy() - other.pointwise["elpd"].to_numpy()
        return float(gaps.sum()), float(np.sqrt(len(gaps) * gaps.var()))

    def _text(self) -> str:
        figures = f"elpd {self.elpd:.1f} (se {self.se:.1f}), p_loo {self.p_loo:.1f}."
        if "fold" in self.pointwise:
            said = [f"Cross-validation leaves out {self.leaves_out}.", figures]
        else:
            said = [f"LOO leaves out {self.leaves_out}.", figures, *self._about_k()]
        if self.unconverged:
            said.append(f"{counted(self.unconverged, 'refit')} did not converge, so this is rough.")
        if len(self.pointwise) < 30:
            said.append(f"With only {len(self.pointwise)} to leave out, the error is rough.")
        return paragraph(said)

    def _about_k(self) -> list[str]:
        k, limit = self.pointwise["pareto_k"], self.pareto_limit
        high = f"Pareto k is above {limit:.2g} for {(k > limit).sum()} of {len(k):,}"
        if not (left := (k > limit).sum() - self.refits):
            return [high + (", and each was refitted." if self.refits else ".")]
        advice = "Use kfold()." if self.refits or left > MOST_REFITS else "Use refit=True."
        if not self._can_refit:
            advice = "A posterior of your own PyMC model cannot be refitted to mend that."
        done = f", and only the {self.refits} worst were refitted" if self.refits else ""
        return [f"{high}{done}, so the estimate may be too high.", advice]


def loo(inference: Sampled, holdouts: Holdouts, most_refits: int, seed: int) -> Loo:
    from arviz_stats.base import array_stats
    from scipy.special import logsumexp

    values = _log_likelihood(inference, holdouts)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the result reports the Pareto k values itself
        weights, pareto_k = array_stats.psislw(values.copy(), axis=-1)
    elpd = logsumexp(values + weights, axis=1) - logsumexp(weights, axis=1)
    limit = min(1 - 1 / float(np.log10(values.shape[1])), _PARETO_LIMIT)
    high = np.flatnonzero(pareto_k > limit)
    worst, folds = high[np.argsort(-pareto_k[high])][:most_refits], np.full(len(elpd), -1)
    folds[worst] = np.arange(len(worst))
    refitted, unconverged = refits.predicted(inference, holdouts, folds, seed)
    table = pd.DataFrame({"elpd": elpd, "pareto_k": pareto_k}, holdouts.index)
    if most_refits:
        table = table.assign(elpd=np.where(folds < 0, elpd, refitted), refitted=folds >= 0)
    reliable = len(worst) == len(high) and not unconverged
    return _result(inference, holdouts, values, table, reliable, limit, len(worst), unconverged)


def kfold(inference: Sampled, holdouts: Holdouts, count: int, seed: int) -> Loo:
    check_count("folds", count, 2)
    if count > (size := len(holdouts.index)):
        raise ArgumentError(f"There are only {size} to leave out, too few for {count} folds.")
    # Each stratum is dealt round the folds, so that none takes a whole lab or child by chance.
    order, folds = np.lexsort([generator(seed).random(size), holdouts.strata]), np.empty(size, int)
    folds[order] = np.arange(size) % count
    elpd, unconverged = refits.predicted(inference, holdouts, folds, seed)
    table = pd.DataFrame({"elpd": elpd, "pareto_k": np.nan, "fold": folds + 1}, holdouts.index)
    values = _log_likelihood(inference, holdouts)
    limit, words = _PARETO_LIMIT, f"each of {count} folds of {plural(holdouts.noun, 2)} in turn"
    holdouts = holdouts._replace(leaves_out=words)
    return _result(inference, holdouts, values, table, not unconverged, limit, count, unconverged)


def _log_likelihood(inference: Sampled, holdouts: Holdouts) -> Array:
    """By case and draw."""
    count = min(inference.sample.size, max(1000, LOG_LIKELIHOOD_CELLS // holdouts.cost))
    return holdouts.log_likelihood(inference.thinned(count)).T


def _result(
    inference: Sampled,
    holdouts: Holdouts,
    values: Array,
    table: pd.DataFrame,
    reliable: bool,
    limit: float,
    count: int,
    unconverged: int,
) -> Loo:
    elpd = table["elpd"].to_numpy()
    fitted = np.logaddexp.reduce(values, axis=1) - np.log(values.shape[1])
    return Loo(
        elpd=float(elpd.sum()),
        se=float(np.sqrt(len(elpd) * elpd.var())),
        p_loo=float((fitted - elpd).sum()),
        leaves_out=holdouts.leaves_out,
        pointwise=table,
        reliable=reliable,
        _measured=inference.cases().measured,
        pareto_limit=limit,
        refits=count,
        unconverged=unconverged,
        _can_refit=inference.sample.own is None,
    )
