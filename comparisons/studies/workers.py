"""Run replicates here, on local processes or on a Dask cluster, yielding each as it ends."""

import hashlib
import itertools
import json
import logging
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from typing import Any, NamedTuple

import cloudpickle

from comparisons.studies.conditions import Condition
from comparisons.studies.outcomes import OwnMeasures, Truth, record
from comparisons.studies.store import Findings, Heading, Record
from heterofit.errors import ArgumentError, StudyStopped, hushed
from heterofit.runtime.parallel import as_worker, generator, one_blas_thread, worker_count
from heterofit.runtime.processes import pool_options
from heterofit.runtime.progress import without_progress

log = logging.getLogger("heterofit")
_CONNECT_SECONDS = 15
_DASK_LOGS = ("distributed.client", "distributed.batched", "tornado.application")
_LOOK_SECONDS = 2
"""How often the workers are counted while nothing finishes."""


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address, self._threads = client, address, 1
        self._executor = client.get_executor(pure=False)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        with self._in_touch():
            return self._executor.submit(function, *arguments)

    def width(self) -> int:
        """How many tasks can run at once. Workers may come and go."""
        with self._in_touch():
            before, self._threads = self._threads, sum(self._client.nthreads().values())
        if before and not self._threads:
            log.warning(
                "The Dask scheduler at %s has no workers, so the study waits. Start some with "
                "'dask worker %s', or interrupt; the same command resumes.",
                *[self._address] * 2,
            )
        return max(self._threads, 1)

    def result(self, future: Future) -> Any:
        """None if the task kept killing its worker."""
        from distributed import KilledWorker

        if future.cancelled():
            raise self._lost()
        if isinstance(future.exception(), KilledWorker):
            return None
        if future.exception() is not None:  # a method's own errors are in its records
            raise StudyStopped(
                f"A Dask worker could not run the study ({future.exception()!r}). Does each have "
                "the same heterofit, and any modules that the study imports?"
            )
        return future.result()

    @contextmanager
    def _in_touch(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise ConnectionError
            yield
        except Exception:  # Dask has no one error for it
            raise self._lost() from None

    def _lost(self) -> StudyStopped:
        return StudyStopped(f"The Dask scheduler at {self._address} was lost, or was restarted.")


@contextmanager
def connected(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise ArgumentError("A scheduler needs heterofit's 'cluster' extra: Dask.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ArgumentError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with _without_tracebacks():
        try:
            yield Cluster(client, address)
        finally:
            with suppress(OSError):  # such as the time running out, if the scheduler has gone
                client.close(timeout=2)


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Dask logs one for each attempt to reach a lost scheduler, where we give one message."""

    def has_none(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logs = [logging.getLogger(name) for name in _DASK_LOGS]
    for one in logs:
        one.addFilter(has_none)
    try:
        yield
    finally:
        for one in logs:
            one.removeFilter(has_none)


class Task(NamedTuple):
    """One data set, and the methods that it still needs."""

    condition: Condition
    replicate: int
    seed: int
    methods: list[str]

    def heading(self, method: str) -> Heading:
        return Heading(
            condition=self.condition, replicate=self.replicate, seed=self.seed, method=method
        )

    def lost(self) -> list[Record]:
        failure = Findings(status="failed", error="The worker process died.")
        return [{**self.heading(method), **failure} for method in self.methods]


def replicate_seed(seed: int, condition: Condition, replicate: int) -> int:
    text = json.dumps([int(seed), condition, replicate], sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6])


def method_seed(seed: int) -> int:
    """A method's random numbers must not be those that made its data."""
    return int(generator(seed, 0).integers(2**31))


@without_progress()
def run_task(
    generate: Callable[..., Any], methods: Mapping[str, Any], own: OwnMeasures, task: Task
) -> list[Record]:
    records: list[Record] = []
    made = None
    for name in task.methods:
        started = time.perf_counter()
        try:
            with hushed():
                made = made or generate(dict(task.condition), generator(task.seed))
                data, truth = made
                with hushed() as heard:
                    result = methods[name](data, method_seed(task.seed))
                truth = truth if isinstance(truth, Truth) else Truth(truth)
                found = record(result, truth, own, heard, generator(task.seed, 1))
        except Exception as error:  # a failure is a result: it is counted, never redrawn
            found = {"status": "failed", "error": f"{type(error).__name__}: {error}"}
        seconds = round(time.perf_counter() - started, 4)
        records.append({**task.heading(name), **found, "seconds": seconds})
    return records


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
        return get_reusable_executor(workers, timeout=600, **pool_options())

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
