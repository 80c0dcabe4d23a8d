"""Chains that run only as far as they are asked, and can then go on."""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayesmodels.convergence import J, next_look
from bayesmodels.draws import Draws, Point
from bayesmodels.records import Sampler
from bayesmodels.sampling.nuts import Chain, Compiled, Fallback
from bayesmodels.targets import Target, unconstrained
from heterofit.errors import DataError
from heterofit.runtime.parallel import generator, one_blas_thread, worker_count
from heterofit.runtime.progress import progress


@dataclass(frozen=True)
class Run:
    """Arrays by name, each with the chain and the draw as its first two axes."""

    draws: Draws
    stats: Draws
    transforms: dict[str, str]
    """The free variables, as ``unconstrained`` takes them."""


def sample(target: Target, starts: Sequence[Point], sampler: Sampler) -> Run:
    """Run one chain from each start."""
    with chains_for(target, starts, sampler) as chains:
        return chains.run(sampler.draws)


def chains_for(target: Target, starts: Sequence[Point], sampler: Sampler) -> "Chains":
    return (AlternatingChains if target.gibbs else Chains)(target, starts, sampler)


class Chains:
    """Each chain is a run of its own, which ties it to its start and seed on any number of cores.

    A chain's first draws do not depend on how many follow, so neither does timing change a result.
    """

    def __init__(self, target: Target, starts: Sequence[Point], sampler: Sampler) -> None:
        self._target, self._sampler = target, sampler
        self._starts = [
            target.start(start, generator(sampler.seed, k, 1)) for k, start in enumerate(starts)
        ]
        self._compiled: Compiled | None = None
        self._chains: list[Chain] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cancel()

    def run(self, draws: int) -> Run:
        """The first draws of every chain, after the warm-up."""
        try:
            return self._run(self._compiled or self._direct(), draws)
        except (DataError, MemoryError):
            raise
        except Exception as error:
            if isinstance(self._compiled, Fallback):
                raise
            self._cancel()
            self._compiled = Fallback(self._target, error)
        return self._run(self._compiled, draws)

    def _direct(self) -> Compiled:
        from bayesmodels.sampling.direct import Direct  # a changed dependency may fail even this

        self._compiled = Direct(self._target, self._starts[0])
        return self._compiled

    def _run(self, compiled: Compiled, draws: int) -> Run:
        kept = slice(self._sampler.tune, self._sampler.tune + draws)
        self._advance(compiled, kept.stop)
        found, stats = zip(*(chain.read(kept) for chain in self._chains), strict=True)
        if any(len(chain["lp"]) != draws for chain in stats):
            raise RuntimeError("nutpie has stored fewer draws than were counted")
        return Run(self._target.completed(_stacked(found)), _stacked(stats), compiled.transforms)

    def _advance(self, compiled: Compiled, goal: int) -> None:
        counts = [min(chain.count(), goal) for chain in self._chains]
        counts += [0] * (len(self._starts) - len(counts))
        running: set[int] = set()
        description = "Sampling further" if self._chains else "Sampling"
        with progress(description, goal * len(counts) - sum(counts), "draws") as advance:
            while behind := [k for k, count in enumerate(counts) if count < goal]:
                for k in behind[: worker_count()]:
                    if k not in running:
                        self._set_going(compiled, k)
                        running.add(k)
                time.sleep(compiled.poll_seconds)
                for k in sorted(running):
                    before, counts[k] = counts[k], min(self._chains[k].count(), goal)
                    advance(counts[k] - before)
                    if counts[k] == goal:
                        running.remove(k)
                        self._chains[k].process.pause()

    def _set_going(self, compiled: Compiled, k: int) -> None:
        if k < len(self._chains):
            self._chains[k].process.resume()
            return
        seed = int(generator(self._sampler.seed, k).integers(2**62))
        position = unconstrained(self._starts[k], compiled.transforms)
        self._chains.append(
            compiled.launch(position, dataclasses.replace(self._sampler, seed=seed))
        )

    def _cancel(self) -> None:
        while self._chains:
            with contextlib.suppress(RuntimeError, ValueError):  # it has failed already
                self._chains.pop().process.cancel()


class AlternatingChains(Chains):
    """For a target with Gibbs steps. These run in Python, so one chain at a time."""

    def __init__(self, target: Target, starts: Sequence[Point], sampler: Sampler) -> None:
        from bayesmodels.sampling.hmc_within_gibbs import Alternating

        super().__init__(target, starts, sampler)
        self._alternating = compiled = Alternating(target, self._starts[0])
        self._runs = [
            (compiled.chain(start, sampler, generator(sampler.seed, k)), list[Any]())
            for k, start in enumerate(self._starts)
        ]

    def run(self, draws: int) -> Run:
        kept = slice(self._sampler.tune, self._sampler.tune + draws)
        steps = sum(max(kept.stop - len(seen), 0) for _, seen in self._runs)
        with progress("Sampling", steps, "draws") as advance, one_blas_thread():
            for chain, seen in self._runs:
                while len(seen) < kept.stop:
                    seen.append(next(chain))
                    advance()
        both = [map(_stacked, zip(*seen[kept], strict=True)) for _, seen in self._runs]
        found, stats = map(_stacked, zip(*both, strict=True))
        return Run(found, stats, self._alternating.transforms)


def _stacked(chains: Sequence[Draws]) -> Draws:
    return {name: np.stack([chain[name] for chain in chains]) for name in chains[0]}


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
