"""Run replicates here, on local processes or on a Dask cluster, yielding each as it ends."""

import itertools
import os
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import lru_cache, partial
from typing import Any

import cloudpickle

from comparisons.studies.cluster import connected
from comparisons.studies.replicates import Task
from heterofit.runtime.parallel import as_worker, one_blas_thread, worker_count
from heterofit.runtime.processes import ONE_THREAD, follow_parent

_LOOK_SECONDS = 2
"""How often the workers are counted while nothing finishes."""


def run_tasks(
    work: Callable[..., Any], tasks: list[Task], jobs: int | None, scheduler: str | None
) -> Generator[tuple[Task, Any], None, None]:
    """Yield each task with its result, or with None if it kept killing its worker."""
    if scheduler is not None and tasks:
        yield from _on_cluster(cloudpickle.dumps(work), tasks, scheduler)
    elif (workers := min(worker_count(jobs), len(tasks))) > 1:
        yield from _on_processes(cloudpickle.dumps(work), tasks, workers)
    else:
        for task in tasks:
            yield task, _alone(work, task)


def _alone(work: Callable[..., Any], task: Task) -> Any:
    with as_worker(), one_blas_thread():
        return work(task)


@lru_cache(maxsize=4)
def _unpickled(work: bytes) -> Callable[..., Any]:
    return cloudpickle.loads(work)


def _call(work: bytes, task: Task) -> Any:
    return _alone(_unpickled(work), task)


def _finished(
    submit: Callable[[Task], Future], tasks: list[Task], width: Callable[[], int]
) -> Iterator[tuple[Task, Future]]:
    """Keep a few tasks ahead of the workers, so that an interruption wastes little."""
    waiting, running = iter(tasks), dict[Future, Task]()
    while True:
        for task in itertools.islice(waiting, max(2 * width() - len(running), 0)):
            running[submit(task)] = task
        if not running:
            return
        for future in wait(running, _LOOK_SECONDS, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future


def _on_processes(work: bytes, tasks: list[Task], workers: int) -> Iterator[tuple[Task, Any]]:
    from loky import BrokenProcessPool, get_reusable_executor

    def pool() -> Any:  # a broken pool is replaced
        options = {"initializer": follow_parent, "initargs": (os.getpid(),), "env": ONE_THREAD}
        return get_reusable_executor(workers, timeout=600, **options)

    def submit(task: Task) -> Future:
        return pool().submit(_call, work, task)

    try:
        suspects = []
        for task, future in _finished(submit, tasks, lambda: workers):
            if isinstance(future.exception(), BrokenProcessPool):
                suspects.append(task)
            else:
                yield task, future.result()
        for task in suspects:  # one at a time, so that only the guilty one fails
            died = isinstance((future := submit(task)).exception(), BrokenProcessPool)
            yield task, None if died else future.result()
    finally:
        pool().shutdown(kill_workers=True)


def _on_cluster(work: bytes, tasks: list[Task], address: str) -> Iterator[tuple[Task, Any]]:
    with connected(address) as cluster:
        for task, future in _finished(partial(cluster.submit, _call, work), tasks, cluster.width):
            yield task, cluster.result(future)
