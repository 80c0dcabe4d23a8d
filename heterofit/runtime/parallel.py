"""Seeds that ignore the number of workers, and a map over threads for compiled code."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

from heterofit.errors import check_count
from heterofit.runtime.progress import progress

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_state = threading.local()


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


def one_blas_thread() -> Any:
    """A context in which BLAS does not compete with our own workers."""
    return _thread_pools().limit(limits=1)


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
            with as_worker():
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
