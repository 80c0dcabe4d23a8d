"""The posterior again without some of the data, and how well it predicts those.

Only the likelihood loses them. The design, the splines and the priors stay, so nothing is compiled
again, and the draws mean what the whole posterior's do.
"""

import numpy as np

from bayesmodels.convergence import rhat_and_ess
from bayesmodels.draws import pool
from bayesmodels.inference import LOG_LIKELIHOOD_CELLS, Holdouts, Sampled
from bayesmodels.records import Sampler
from heterofit.errors import ArgumentError
from heterofit.numerics.arrays import Array
from heterofit.runtime.parallel import generator
from heterofit.runtime.progress import progress

_CHAINS, _DRAWS = 4, 500
_RHAT, _DIVERGING = 1.05, 0.01
"""A refit is judged by its log density and that of what was left out, which have no labels."""


def predicted(inference: Sampled, holdouts: Holdouts, folds: Array, seed: int) -> tuple[Array, int]:
    """Each case's log density without its fold, and how many refits did not converge.

    A case whose fold is negative is never left out.
    """
    elpd, count, unconverged = np.full(len(folds), np.nan), int(folds.max()) + 1, 0
    if not count:
        return elpd, 0
    if inference.sample.own is not None:
        raise ArgumentError(
            "This posterior's PyMC model holds its own data, so it cannot be refitted without some."
        )
    from bayesmodels.sampling.chains import sample  # which loads PyMC

    whole, settings = inference.setup(), inference.settings
    with progress("Refitting", count, "fits") as advance:
        for fold in range(count):
            rng, own = generator(seed, fold), folds == fold
            setup = whole.without(own[holdouts.codes])
            accept, own_seed = settings["target_accept"], int(rng.integers(2**31))
            sampler = Sampler(_DRAWS, settings["tune"], _CHAINS, accept, own_seed)
            run = sample(
                setup.target, [inference.start(setup, rng) for _ in range(_CHAINS)], sampler
            )
            logs = _of_cases(holdouts, pool(setup.complete(run.draws, rng)), own)
            elpd[own] = np.logaddexp.reduce(logs, axis=0) - np.log(len(logs))
            judged = np.dstack([run.stats["lp"], logs.sum(axis=1).reshape(_CHAINS, -1)])
            mixed = rhat_and_ess(judged)[0].max() <= _RHAT
            unconverged += not mixed or run.stats["diverging"].mean() > _DIVERGING
            advance()
    return elpd, int(unconverged)


def _of_cases(holdouts: Holdouts, pooled: dict[str, Array], own: Array) -> Array:
    """A few draws at a time, since all cases are computed."""
    size, total = max(1, LOG_LIKELIHOOD_CELLS // holdouts.cost), _CHAINS * _DRAWS
    parts = (
        {k: v[start : start + size] for k, v in pooled.items()} for start in range(0, total, size)
    )
    return np.concatenate([holdouts.log_likelihood(part)[:, own] for part in parts])
