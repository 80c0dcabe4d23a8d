"""Sample the posterior of variance clusters."""

from copy import deepcopy
from typing import Any

from bayesmodels.convergence import sample_patiently
from bayesmodels.prior_distributions import Overrides
from bayesmodels.records import Sampler
from bayesmodels.sampling.chains import Run, sample_enough
from bayesmodels.user_model import check_kind
from bayesmodels.variance.graph import FUSIONS, VALUES, options_of
from bayesmodels.variance.inference import SampledVariances, partitions
from bayesmodels.variance.priors import VarianceSample, VarianceSettings
from bayesmodels.variance.setup import VarianceSetup
from heterofit.errors import ArgumentError, check_choice, check_positive
from heterofit.runtime.parallel import generator
from heterofit.variance.data import VarianceData

SAMPLER = Sampler(draws=1000, tune=600, chains=4, target_accept=0.95, seed=0)
THRESHOLD = 0.2


def fit(
    data: VarianceData,
    sampler: Sampler,
    rerun: bool,
    *,
    priors: Overrides = None,
    fusion: str = "mixture",
    lam: float | None = None,
    values: int | None = None,
    threshold: float | None = None,
    pymc_model: Any = None,
) -> SampledVariances:
    if pymc_model is not None:
        fusion, lam, values = _as_built(pymc_model, fusion=fusion, lam=lam, values=values)
    check_choice("fusion", fusion, FUSIONS)
    FUSIONS[fusion].limit.check(len(data.units), "The table")
    setup = VarianceSetup.of(data, priors=priors, fusion=fusion, lam=lam, values=values)
    setup = setup.with_model(pymc_model, priors)
    if not FUSIONS[fusion].ties:
        threshold = THRESHOLD if threshold is None else threshold
        check_positive("threshold", threshold)
    elif threshold is not None:
        raise ArgumentError("The mixture's ties are exact, so it takes no threshold.")

    def attempt(sampler: Sampler, reruns: int) -> SampledVariances:
        nonlocal setup
        while True:
            inference, count = (
                _sample(setup, threshold, sampler, reruns),
                setup.options["values"] or 0,
            )
            if values is not None or not inference.filled or count >= 4 * VALUES:
                return inference
            setup = VarianceSetup.of(data, priors=priors, values=2 * count)

    return sample_patiently(attempt, sampler, rerun)


def _as_built(pymc_model: Any, **asked: Any) -> tuple[str, float | None, int | None]:
    check_kind(pymc_model)
    built = options_of(pymc_model)
    for name, value in built.items():
        if asked[name] not in (None, "mixture", value):
            raise ArgumentError(f"pymc_model was built with {name}={value!r}, not {asked[name]!r}.")
    return built["fusion"], built["lam"], built["values"]


def _sample(
    setup: VarianceSetup, threshold: float | None, sampler: Sampler, reruns: int
) -> SampledVariances:
    rng = generator(sampler.seed)
    starts = [setup.start(rng) for _ in range(sampler.chains)]
    binding = "weights" in setup.priors and not (
        setup.changed or setup.priors["weights"].overridden
    )

    def judged(run: Run, so_far: Sampler) -> SampledVariances:
        draws = setup.complete(run.draws, deepcopy(rng))
        draws["n_groups"] = partitions(draws["tau"], threshold or 0.0).max(axis=-1) + 1
        settings: VarianceSettings = {**setup.options, "threshold": threshold, **so_far.settings()}
        common = settings, setup.priors, draws, run.stats, reruns
        circumstances = setup.circumstances(run.draws, so_far)
        return SampledVariances(
            setup.data, VarianceSample(*common, **circumstances, counts_bind=binding)
        )

    return sample_enough(setup.target, starts, sampler, reruns, judged)
