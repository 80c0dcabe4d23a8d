"""Draws from a prior by MCMC, since a prior written as a Potential cannot be drawn directly."""

from bayesmodels.draws import Draws, pool, thin
from bayesmodels.records import Sampler
from bayesmodels.sampling.chains import sample
from bayesmodels.setups import Setup
from heterofit.runtime.parallel import generator

_THINNING = 10


def sample_prior(setup: Setup, count: int, seed: int) -> Draws:
    """Switch the likelihood off and reuse the compiled model."""
    rng = generator(seed)
    sampler = Sampler(max(200, _THINNING * count), 500, 1, 0.9, seed)
    run = sample(setup.blueprint.prior_only(), [setup.start(rng)], sampler)
    kept = {name: values[None] for name, values in thin(pool(run.draws), count).items()}
    return pool(setup.complete(kept, rng, observed=False))
