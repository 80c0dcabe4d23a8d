"""The verdict on a run, and the rules for going on or running again when it is poor.

The rank-normalised split R-hat and the bulk ESS (Vehtari et al. 2021) equal ArviZ's. That takes
longer to import than a small model takes to sample, and a run is judged several times as it grows.
"""

import dataclasses
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import pandas as pd

from bayesmodels.records import Sampler
from heterofit import wording
from heterofit.errors import silenced
from heterofit.findings import Finding
from heterofit.numerics.arrays import Array
from heterofit.reporting.report import Check

log = logging.getLogger("heterofit")
MAX_RHAT = 1.01
MIN_ESS = 400
_RERUNS = 2
_CELLS = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Check):
    """R-hat and effective sample sizes of every reported quantity, with a verdict."""

    max_rhat: float
    min_ess_bulk: float
    divergences: int


class Modes(NamedTuple):
    """Separate modes are a failure to converge that sampling for longer would not mend."""

    masses: Sequence[float]
    summarised: int


def diagnose(
    names: list[str], draws: Array, divergences: int, modes: Modes | None, target_accept: float
) -> tuple[Diagnostics, list[Finding]]:
    """Judge draws of shape (chain, draw, quantity)."""
    varies = np.ptp(draws, axis=(0, 1)) > 0  # a constant has nothing to converge
    table = pd.DataFrame(index=pd.Index(names, name="quantity")[varies])
    with np.errstate(all="ignore"):
        table["r_hat"], table["ess_bulk"] = rhat_and_ess(draws[..., varies])
    rhat, ess = float(table["r_hat"].max()), float(table["ess_bulk"].min())
    chains, length = draws.shape[:2]
    if chains > 1 and rhat <= MAX_RHAT and ess >= MIN_ESS and not (divergences or modes):
        said = f"Converged: R-hat at most {rhat:.3f}, bulk ESS at least {ess:.0f}, no divergences."
        return Diagnostics(True, said, table, rhat, ess, divergences), []
    found = wording.chains_not_converged(
        chains,
        None if chains == 1 or rhat <= MAX_RHAT else rhat,
        table["r_hat"].fillna(np.inf).idxmax() if len(table) else "every quantity",
        None if ess >= MIN_ESS else ess,
        divergences,
        *(modes or Modes([], 1)),
        (MAX_RHAT, MIN_ESS),
        draws=length,
        target_accept=target_accept,
    )
    return Diagnostics(False, str(found), table, rhat, ess, divergences), [found]


class Judged(Protocol):
    def diagnostics(self) -> Diagnostics: ...

    def rival_modes(self) -> Modes | None: ...


J = TypeVar("J", bound=Judged)


def mixed(verdict: Diagnostics) -> bool:
    return verdict.max_rhat <= MAX_RHAT and verdict.min_ess_bulk >= MIN_ESS


def next_look(posterior: Judged, draws: int, sampler: Sampler, reruns: int) -> int | None:
    """How many draws each chain should have before it is judged again, or None to stop here."""
    if draws >= sampler.most or mixed(verdict := posterior.diagnostics()):
        return None
    if verdict.divergences and reruns < _RERUNS and not posterior.rival_modes():
        return None  # only a new run can mend that
    if posterior.rival_modes() and draws >= sampler.draws:
        return None
    # The excess of R-hat over 1 falls in proportion as the draws grow, and the ESS rises so.
    lacking = np.fmax((verdict.max_rhat - 1) / (MAX_RHAT - 1), MIN_ESS / verdict.min_ess_bulk)
    factor = float(np.fmin(np.fmax(1.2 * lacking, 1.5), 4.0))
    return min(sampler.most, 50 * math.ceil(factor * draws / 50))


def sample_patiently(attempt: Callable[[Sampler, int], J], sampler: Sampler, rerun: bool) -> J:
    """Run again, more carefully or for longer, while the diagnostics fail.

    ``attempt`` is told how many runs came before it.
    """
    posterior, lengthened = attempt(sampler, 0), False
    for reruns in range(1, _RERUNS + 1):
        verdict = posterior.diagnostics()
        if verdict.passed or not rerun or posterior.rival_modes():
            break
        if verdict.divergences:
            careful = round(1 - (1 - sampler.target_accept) / 6, 4)
            sampler = dataclasses.replace(sampler, target_accept=careful)
        elif lengthened:
            break
        else:
            sampler = dataclasses.replace(sampler, draws=3 * sampler.draws, tune=2 * sampler.tune)
            lengthened = True
        if silenced() is None:
            log.info("The chains have not converged; sampling again with more care.")
        posterior = attempt(sampler, reruns)
    return posterior


def rhat_and_ess(draws: Array) -> tuple[Array, Array]:
    """For draws by chain, draw and quantity. One chain has no R-hat."""
    (chains, length, count), half = draws.shape, draws.shape[1] // 2
    rhat, ess = np.full((2, count), np.nan)
    size = max(1, _CELLS // (chains * length))
    for part in (slice(start, start + size) for start in range(0, count, size)):
        some = np.moveaxis(draws[..., part], -1, 0)
        halves = np.concatenate([some[..., :half], some[..., -half:]], axis=1)
        scores = _normal_scores(halves)
        ess[part] = _ess(scores)
        if chains > 1:
            folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
            rhat[part] = np.fmax(_rhat(scores), _rhat(_normal_scores(folded)))
    undefined = np.isnan(draws).any(axis=(0, 1))
    return np.where(undefined, np.nan, rhat), np.where(undefined, np.nan, ess)


def _normal_scores(values: Array) -> Array:
    """Of each quantity's ranks over all its chains. Ties share their mean rank."""
    from scipy.special import ndtri  # importing the package should not wait for SciPy

    pooled = values.reshape(len(values), -1)
    order, count = np.argsort(pooled, axis=1), pooled.shape[1]
    ordered, starts = np.take_along_axis(pooled, order, axis=1), np.ones(pooled.shape, bool)
    starts[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    first = np.flatnonzero(starts)
    ties = np.diff(first, append=starts.size)
    by_half_rank = ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))
    in_order = np.repeat(by_half_rank[2 * (first % count) + ties - 1], ties)
    scores = np.empty(pooled.shape)
    np.put_along_axis(scores, order, in_order.reshape(pooled.shape), axis=1)
    return scores.reshape(values.shape)


def _variances(scores: Array) -> tuple[Array, Array]:
    """Within the chains, and over all of them."""
    length, within = scores.shape[2], scores.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + scores.mean(axis=2).var(axis=1, ddof=1)


def _rhat(scores: Array) -> Array:
    within, overall = _variances(scores)
    return np.sqrt(overall / within)


def _ess(scores: Array) -> Array:
    """Geyer's sum of pairs of autocorrelations, for as long as they are positive, made monotone."""
    (count, chains, length), (within, overall) = scores.shape, _variances(scores)
    padded = 1 << (2 * length - 1).bit_length()
    spectrum = np.fft.rfft(scores - scores.mean(axis=2, keepdims=True), padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    autocovariance = np.fft.irfft(power)[:, : max(2, (length - 1) // 2 * 2)] / length
    correlation = 1 - (within[:, None] - autocovariance) / overall[:, None]
    correlation[:, 0] = 1.0
    pairs = correlation[:, ::2] + correlation[:, 1::2]
    counted = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    total = (np.minimum.accumulate(pairs[:, :-1], axis=1) * counted).sum(axis=1)
    last = np.arange(count), counted.sum(axis=1)
    even = correlation[:, ::2][last]
    time = 2 * total - 1 + np.where((even > 0) | (pairs[last] >= 0), even, 0.0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
