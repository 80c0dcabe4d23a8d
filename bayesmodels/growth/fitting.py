"""Sample the posterior of a growth curve."""

from functools import partial

from bayesmodels.convergence import sample_patiently
from bayesmodels.distributions import Overrides
from bayesmodels.growth.records import GrowthSample
from bayesmodels.growth.setup import Setup
from bayesmodels.growth.view import View
from bayesmodels.records import Sampler
from bayesmodels.sampling import sample
from heterofit import limits
from heterofit.growth.data import GrowthData
from heterofit.runtime.parallel import generator

SAMPLER = Sampler(draws=2000, tune=1000, chains=4, target_accept=0.95, seed=0)


def fit(data: GrowthData, sampler: Sampler, rerun: bool, *, priors: Overrides = None) -> View:
    limits.SAMPLED_SUBJECTS.check(len(data.random.subjects) * len(data.random.names), "The model")
    setup = Setup.of(data, priors=priors)
    return sample_patiently(partial(_sample, setup), sampler, rerun)


def _sample(setup: Setup, sampler: Sampler, reruns: int) -> View:
    rng = generator(sampler.seed)
    run = sample(setup.blueprint, [setup.start(rng) for _ in range(sampler.chains)], sampler)
    draws, spline = setup.complete(run.draws, rng), setup.centre.spline
    found = GrowthSample(sampler.settings(), setup.priors, draws, run.stats, reruns, spline)
    return View(setup.data, found)
