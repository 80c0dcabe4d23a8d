"""Sample no longer than the diagnostics need."""

import dataclasses
from collections.abc import Callable, Sequence

from bayesmodels.convergence import J, next_look
from bayesmodels.draws import Point
from bayesmodels.records import Sampler
from bayesmodels.sampling.chains import Run, chains_for
from bayesmodels.targets import Target


def sample_enough(
    target: Target,
    starts: Sequence[Point],
    sampler: Sampler,
    reruns: int,
    judged: Callable[[Run, Sampler], J],
) -> J:
    """``judged`` makes a posterior of the draws so far, given the settings that repeat them."""
    with chains_for(target, starts, dataclasses.replace(sampler, draws=sampler.most)) as chains:
        draws = sampler.fewest
        while True:
            posterior = judged(chains.run(draws), dataclasses.replace(sampler, draws=draws))
            if (further := next_look(posterior, draws, sampler, reruns)) is None:
                return posterior
            draws = further
