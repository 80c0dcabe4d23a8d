"""Seeds that ignore the number of workers, and a map over threads for compiled code.

NumPy takes as long to seed a generator, holding the GIL, as a fifth of a small refit. So the last
steps of its ``SeedSequence`` are repeated here on arrays. NumPy promises never to change them.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from heterofit.errors import check_count
from heterofit.numerics.arrays import Array
from heterofit.runtime.progress import progress

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_state = threading.local()
_APPLE, _SINGLE_THREADED = "/System/Library/Frameworks/Accelerate.framework/Accelerate", 1
_MIXING, _DRAWING = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)
"""The first value of each hash's running constant, and its multiplier."""
_LEFT, _RIGHT = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)


def generator(seed: int, *place: int) -> np.random.Generator:
    """The random stream of one place (a replicate, a chain) under a seed."""
    check_count("seed", seed, 0)
    return np.random.default_rng(np.random.SeedSequence(int(seed), spawn_key=place))


def worker_count(jobs: int | None = None) -> int:
    """How many workers to use: as asked, else one inside a worker, else every core."""
    if jobs is not None:
        check_count("jobs", jobs)
        return jobs
    if getattr(_state, "inside_worker", False):
        return 1
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def as_worker() -> Iterator[None]:
    """Keep work that is already one of many from spreading over the cores again."""
    before, _state.inside_worker = getattr(_state, "inside_worker", False), True
    try:
        yield
    finally:
        _state.inside_worker = before


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS from competing with our own workers."""
    with _thread_pools().limit(limits=1), _one_accelerate_thread():
        yield


@cache
def _accelerate() -> Any:
    """Apple's BLAS, which threadpoolctl does not reach. It has a switch from macOS 15."""
    with suppress(OSError):
        if sys.platform == "darwin" and hasattr(found := ctypes.CDLL(_APPLE), "BLASSetThreading"):
            return found
    return None


@contextmanager
def _one_accelerate_thread() -> Iterator[None]:
    """The switch holds for the calling thread alone."""
    with ExitStack() as stack:
        if library := _accelerate():
            stack.callback(library.BLASSetThreading, library.BLASGetThreading())
            library.BLASSetThreading(_SINGLE_THREADED)
        yield


def thread_map(
    work: Callable[[Item], Outcome],
    items: Sequence[Item],
    description: str,
    jobs: int | None = None,
) -> list[Outcome]:
    """Apply work to each item, in order. Threads suffice since the kernels drop the GIL."""
    workers = min(worker_count(jobs), len(items))
    with progress(description, len(items)) as advance:

        def run(batch: Sequence[Item]) -> list[Outcome]:
            outcomes = []
            with as_worker(), _one_accelerate_thread():
                for item in batch:
                    outcomes.append(work(item))
                    advance()
            return outcomes

        if workers <= 1:
            return run(items)
        size = max(1, len(items) // (32 * workers))
        batches = [items[start : start + size] for start in range(0, len(items), size)]
        pool = ThreadPoolExecutor(workers)
        try:
            with one_blas_thread():
                return [outcome for batch in pool.map(run, batches) for outcome in batch]
        finally:
            pool.shutdown(cancel_futures=True)


def states(seed: int, count: int) -> Array:
    """A row for each of the places 0, 1, ..., from which ``from_state`` makes its generator."""
    seed = int(seed)
    steps = 4 * max(4, -(-seed.bit_length() // 32))  # four for each word of the padded seed
    places = np.arange(count, dtype=np.uint32)[:, None]
    pool = _LEFT * np.random.SeedSequence(seed).pool - _RIGHT * _hashed(places, _MIXING, steps, 4)
    words = _hashed(np.tile(pool ^ pool >> 16, 2), _DRAWING, 0, 8).astype(np.uint64)
    return words[:, ::2] | words[:, 1::2] << 32


def from_state(state: Array) -> np.random.Generator:
    """The same stream as ``generator(seed, place)``."""
    seeds: Any = _Given(state)
    return np.random.Generator(np.random.PCG64(seeds))


def _hashed(values: Array, constant: tuple[int, int], done: int, count: int) -> Array:
    first, multiplier = constant
    running = [first * pow(multiplier, done + k, 2**32) % 2**32 for k in range(count + 1)]
    values = (values ^ np.array(running[:-1], np.uint32)) * np.array(running[1:], np.uint32)
    return values ^ values >> 16


class _Given(ISeedSequence):
    def __init__(self, state: Array) -> None:
        self._state = state

    def generate_state(self, n_words: int, dtype: Any = np.uint64) -> Array:
        return self._state
