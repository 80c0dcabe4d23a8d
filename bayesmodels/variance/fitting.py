"""Sample the posterior of variance clusters."""

import dataclasses

from bayesmodels.convergence import sample_patiently
from bayesmodels.distributions import Overrides
from bayesmodels.sampling import Sampler, sample
from bayesmodels.variance import grouping
from bayesmodels.variance.result import VariancePosterior
from bayesmodels.variance.setup import VALUES, Setup
from heterofit import limits
from heterofit.errors import ArgumentError, check_positive
from heterofit.runtime.parallel import generator
from heterofit.variance.model import VarianceClusters

SAMPLER = Sampler(draws=1000, tune=1000, chains=4, target_accept=0.95, seed=0)
_THRESHOLD = 0.2


def fit(
    model: VarianceClusters,
    sampler: Sampler,
    rerun: bool,
    *,
    priors: Overrides = None,
    fusion: str = "mixture",
    lam: float | None = None,
    values: int | None = None,
    threshold: float | None = None,
) -> VariancePosterior:
    limit = limits.MIXTURE_UNITS if fusion == "mixture" else limits.PAIRWISE_PRIOR_UNITS
    limit.check(len(model.units), "The table")
    setup = Setup.of(model, priors=priors, fusion=fusion, lam=lam, values=values)
    if fusion != "mixture":
        threshold = _THRESHOLD if threshold is None else threshold
        check_positive("threshold", threshold)
    elif threshold is not None:
        raise ArgumentError("The mixture's ties are exact, so it takes no threshold.")

    def attempt(sampler: Sampler) -> VariancePosterior:
        nonlocal setup
        while True:
            posterior = _sample(setup, sampler, threshold)
            if values is not None or not posterior._filled or setup.options["values"] >= 4 * VALUES:
                return posterior
            setup = Setup.of(model, priors=priors, values=2 * setup.options["values"])

    return sample_patiently(attempt, sampler, rerun)


def _sample(setup: Setup, sampler: Sampler, threshold: float | None) -> VariancePosterior:
    rng = generator(sampler.seed)
    run = sample(setup.blueprint, [setup.start(rng) for _ in range(sampler.chains)], sampler)
    draws = setup.complete(run.draws, rng)
    draws["n_groups"] = grouping.partitions(draws["tau"], threshold or 0.0).max(axis=-1) + 1
    settings = setup.options | {"threshold": threshold} | dataclasses.asdict(sampler)
    return VariancePosterior(setup.model, settings, dict(setup.priors), draws, run.stats)
