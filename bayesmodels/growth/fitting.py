"""Sample the posterior of a growth curve."""

from copy import deepcopy
from functools import partial
from typing import Any

from bayesmodels.convergence import sample_patiently
from bayesmodels.growth.inference import GrowthSample, SampledCurve
from bayesmodels.growth.lms.inference import SampledLms
from bayesmodels.growth.lms.setup import LmsSetup
from bayesmodels.growth.paper.inference import SampledPaperCurve
from bayesmodels.growth.paper.setup import PaperSetup
from bayesmodels.prior_distributions import Overrides
from bayesmodels.records import Sampler
from bayesmodels.sampling.chains import Run, sample_enough
from heterofit import limits
from heterofit.growth.data import GrowthData
from heterofit.growth.lms.data import LmsData
from heterofit.runtime.parallel import generator

SAMPLER = Sampler(draws=2000, tune=600, chains=4, target_accept=0.95, seed=0)
LMS_SAMPLER = Sampler(draws=1000, tune=400, chains=4, target_accept=0.9, seed=0)
"""Its coordinates start out nearly standardised."""


def set_up(data: GrowthData | LmsData, *, priors: Overrides = None) -> PaperSetup | LmsSetup:
    if isinstance(data, LmsData):
        return LmsSetup.of(data, priors=priors)
    return PaperSetup.of(data, priors=priors)


def fit(
    data: GrowthData | LmsData,
    sampler: Sampler,
    rerun: bool,
    *,
    priors: Overrides = None,
    pymc_model: Any = None,
) -> SampledCurve:
    limits.SAMPLED_SUBJECTS.check(len(data.random.subjects) * len(data.random.names), "The model")
    setup = set_up(data, priors=priors).with_model(pymc_model, priors)
    return sample_patiently(partial(_sample, setup), sampler, rerun)


def _sample(setup: PaperSetup | LmsSetup, sampler: Sampler, reruns: int) -> SampledCurve:
    rng = generator(sampler.seed)
    starts = [setup.start(rng) for _ in range(sampler.chains)]

    def judged(run: Run, so_far: Sampler) -> SampledCurve:
        draws = setup.complete(run.draws, deepcopy(rng))
        common = so_far.settings(), setup.priors, draws, run.stats, reruns
        found = GrowthSample(*common, setup.centre.spline, **setup.circumstances(run.draws, so_far))
        return (
            SampledPaperCurve(setup.data, found)
            if isinstance(setup, PaperSetup)
            else SampledLms(setup.data, found)
        )

    return sample_enough(setup.target, starts, sampler, reruns, judged)
