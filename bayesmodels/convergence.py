"""The verdict on a run, and the rules for going on or running again when it is poor."""

import dataclasses
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
import pandas as pd

from bayesmodels.records import Sampler
from heterofit.errors import counted
from heterofit.numerics.arrays import Array
from heterofit.reporting.report import Check
from heterofit.runtime.notes import is_hushed

log = logging.getLogger("heterofit")

MAX_RHAT = 1.01
MIN_ESS = 400
_RERUNS = 2


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Check):
    """R-hat and effective sample sizes of every reported quantity, with a verdict."""

    max_rhat: float
    min_ess_bulk: float
    divergences: int


def diagnose(names: list[str], draws: Array, divergences: int, faults: list[str]) -> Diagnostics:
    """Judge draws of shape (chain, draw, quantity). ``faults`` are the model's own findings."""
    from bayesmodels.mixing import rhat_and_ess

    varies = np.ptp(draws, axis=(0, 1)) > 0  # a constant has nothing to converge
    table = pd.DataFrame(index=pd.Index(names, name="quantity")[varies])
    with np.errstate(all="ignore"):
        table["r_hat"], table["ess_bulk"] = rhat_and_ess(draws[..., varies])
    rhat, ess = table["r_hat"].max(), table["ess_bulk"].min()
    structural, faults = bool(faults), list(faults)
    if len(draws) == 1:
        faults.append("one chain cannot show convergence")
    elif not rhat <= MAX_RHAT:
        worst = table["r_hat"].fillna(np.inf).idxmax() if len(table) else "every quantity"
        faults.append(f"R-hat is {rhat:.3f} for {worst} (the limit is {MAX_RHAT})")
    if not ess >= MIN_ESS:
        faults.append(f"the smallest bulk ESS is {ess:.0f} (at least {MIN_ESS} is needed)")
    if divergences:
        faults.append(f"the sampler had {counted(divergences, 'divergence')}")
    sentence = f"Converged: R-hat at most {rhat:.3f}, bulk ESS at least {ess:.0f}, no divergences."
    if faults:
        remedy = "a higher target_accept" if divergences else "more draws or chains"
        remedy = "each mode by itself" if structural else remedy
        sentence = f"Not converged: {'; '.join(faults)}. Try {remedy}, or a simpler model."
    return Diagnostics(not faults, sentence, table, float(rhat), float(ess), divergences)


class Judged(Protocol):
    def diagnostics(self) -> Diagnostics: ...

    def faults(self) -> list[str]:
        """Failures to converge that sampling for longer would not mend."""


J = TypeVar("J", bound=Judged)


def _mixed(verdict: Diagnostics) -> bool:
    return verdict.max_rhat <= MAX_RHAT and verdict.min_ess_bulk >= MIN_ESS


def next_look(posterior: Judged, draws: int, sampler: Sampler, reruns: int) -> int | None:
    """How many draws each chain should have before it is judged again, or None to stop here."""
    if draws >= sampler.most or _mixed(verdict := posterior.diagnostics()):
        return None
    if verdict.divergences and reruns < _RERUNS and not posterior.faults():
        return None  # only a new run can mend that
    if posterior.faults() and draws >= sampler.draws:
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
        if verdict.passed or not rerun or posterior.faults():
            break
        if verdict.divergences:
            careful = round(1 - (1 - sampler.target_accept) / 6, 4)
            sampler = dataclasses.replace(sampler, target_accept=careful)
        elif lengthened:
            break
        else:
            sampler = dataclasses.replace(sampler, draws=3 * sampler.draws, tune=2 * sampler.tune)
            lengthened = True
        if not is_hushed():
            log.info("The chains have not converged; sampling again with more care.")
        posterior = attempt(sampler, reruns)
    return posterior
