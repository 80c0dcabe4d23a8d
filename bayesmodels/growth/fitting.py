"""Sample the posterior of a growth curve."""

import dataclasses
from functools import partial

from bayesmodels.convergence import sample_patiently
from bayesmodels.distributions import Overrides
from bayesmodels.growth.result import GrowthPosterior
from bayesmodels.growth.setup import Setup
from bayesmodels.sampling import Sampler, sample
from heterofit import limits
from heterofit.growth.model import GrowthCurve
from heterofit.runtime.parallel import generator

SAMPLER = Sampler(draws=2000, tune=1000, chains=4, target_accept=0.95, seed=0)


def fit(
    model: GrowthCurve, sampler: Sampler, rerun: bool, *, priors: Overrides = None
) -> GrowthPosterior:
    limits.SAMPLED_SUBJECTS.check(len(model._subjects) * len(model._effect_names), "The model")
    setup = Setup.of(model, priors=priors)
    return sample_patiently(partial(_sample, setup), sampler, rerun)


def _sample(setup: Setup, sampler: Sampler) -> GrowthPosterior:
    rng = generator(sampler.seed)
    run = sample(setup.blueprint, [setup.start(rng) for _ in range(sampler.chains)], sampler)
    draws, settings = setup.complete(run.draws, rng), dataclasses.asdict(sampler)
    spline = setup.centre.spline
    return GrowthPosterior(setup.model, settings, dict(setup.priors), draws, run.stats, spline)
