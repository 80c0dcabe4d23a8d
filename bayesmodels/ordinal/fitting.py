"""Sample the posterior of an ordinal mixture."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np

from bayesmodels import pilot
from bayesmodels.convergence import mixed, sample_patiently
from bayesmodels.draws import Point
from bayesmodels.ordinal import humps
from bayesmodels.ordinal.inference import NEGLIGIBLE, OrdinalSample, SampledMixture
from bayesmodels.ordinal.relabel import Mode, find_modes, masses, relabel
from bayesmodels.ordinal.setup import OrdinalSetup, is_large
from bayesmodels.prior_distributions import Overrides
from bayesmodels.records import Sampler
from bayesmodels.sampling.chains import Run, sample, sample_enough
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.runtime.parallel import generator

SAMPLER = Sampler(draws=2000, tune=700, chains=4, target_accept=0.9, seed=0)
_WHITENED_TUNE = 150
_SCOUT_DRAWS = 200
_SCOUT_REACH = 8.0
"""Short chains estimate mass roughly, so a mode within this many nats gets a full chain."""


def default_sampler(data: OrdinalData) -> Sampler:
    return dataclasses.replace(SAMPLER, tune=_WHITENED_TUNE) if is_large(data) else SAMPLER


def fit(
    data: OrdinalData,
    sampler: Sampler,
    rerun: bool,
    *,
    priors: Overrides = None,
    pymc_model: Any = None,
) -> SampledMixture:
    setup = OrdinalSetup.of(data, priors=priors).with_model(pymc_model, priors)
    starts, minor = _starts(setup, pilot.ordinal_starts(data, sampler.seed), sampler)
    return sample_patiently(partial(_sample, setup, starts, minor), sampler, rerun)


def _starts(
    setup: OrdinalSetup, maxima: list[MixtureParameters], sampler: Sampler
) -> tuple[list[Point], list[float]]:
    """Search the posterior's modes with short chains from the likelihood's maxima.

    Returns a start for each chain, and the log mass, beside the main mode's, of each mode left out.
    """
    rng = generator(sampler.seed)
    if len(maxima) == 1:
        return [setup.start(rng, maxima[0]) for _ in range(sampler.chains)], []
    tune = min(sampler.tune, _SCOUT_DRAWS)
    brief = dataclasses.replace(sampler, draws=_SCOUT_DRAWS, tune=tune, target_accept=0.8)
    scouts = sample(setup.target, [setup.start(rng, m) for m in maxima], brief)
    scouts, modes = _sorted_out(setup, scouts, rng)
    gaps = [mode.log_mass - modes[0].log_mass for mode in modes]
    followed = [mode for mode, gap in zip(modes, gaps, strict=True) if gap > -_SCOUT_REACH]
    starts = [_draw_from(scouts, followed[k % len(followed)], rng) for k in range(sampler.chains)]
    return starts, gaps[min(len(followed), sampler.chains) :]


def _sorted_out(setup: OrdinalSetup, run: Run, rng: np.random.Generator) -> tuple[Run, list[Mode]]:
    """Relabelled, and with any swaps made, since those join what would look like modes."""
    modes = find_modes(setup, run := relabel(setup, run))
    if setup.jumps and any(humps.images(setup, run, mode) for mode in modes):
        modes = find_modes(setup, run := humps.evened(setup, run, modes, rng))
    return run, modes


def _draw_from(run: Run, mode: Mode, rng: np.random.Generator) -> Point:
    chain, draw = rng.choice(mode.chains), rng.integers(run.stats["lp"].shape[1])
    return {name: run.draws[name][chain, draw] for name in run.transforms}


def _sample(
    setup: OrdinalSetup, starts: list[Point], minor: list[float], sampler: Sampler, reruns: int
) -> SampledMixture:
    judged = partial(_judged, setup, minor, reruns)
    return sample_enough(setup.target, starts, sampler, reruns, judged)


def _judged(
    setup: OrdinalSetup, minor: list[float], reruns: int, run: Run, sampler: Sampler
) -> SampledMixture:
    rng = generator(sampler.seed, 0, 3)
    run, modes = _sorted_out(setup, plain := run, rng)
    slight = [mode for mode, mass in zip(modes, masses(modes), strict=True) if mass < NEGLIGIBLE]
    if slight:  # set those chains aside, and run as many again from the main mode
        minor = minor + [mode.log_mass - modes[0].log_mass for mode in slight]
        lost = [chain for mode in slight for chain in mode.chains]
        again = dataclasses.replace(sampler, seed=int(rng.integers(2**31)))
        more = sample(setup.target, [_draw_from(run, modes[0], rng) for _ in lost], again)
        for old, new in ((plain.draws, more.draws), (plain.stats, more.stats)):
            for name in old:
                old[name][lost] = new[name]
        run, modes = _sorted_out(setup, plain, rng)
    found = _posterior(setup, minor, reruns, run, modes, sampler)
    can_jump = setup.jumps and len(modes) == 1 < sampler.chains and "jumped" not in run.stats
    if not can_jump or mixed(found.diagnostics()):
        return found
    return _posterior(setup, minor, reruns, humps.evened(setup, run, modes, rng), modes, sampler)


def _posterior(
    setup: OrdinalSetup,
    minor: list[float],
    reruns: int,
    run: Run,
    modes: list[Mode],
    sampler: Sampler,
) -> SampledMixture:
    mode_of_chain = np.empty(sampler.chains, dtype=np.int64)
    for number, mode in enumerate(modes):
        mode_of_chain[mode.chains] = number
    gaps = [mode.log_mass - modes[0].log_mass for mode in modes] + minor
    draws, shares = setup.complete(run.draws), np.exp(gaps) / np.exp(gaps).sum()
    common = sampler.settings(), setup.priors, draws, run.stats, reruns
    found = OrdinalSample(*common, mode_of_chain, shares, **setup.circumstances(run.draws, sampler))
    return SampledMixture(setup.data, found)
