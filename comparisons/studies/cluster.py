"""A connection to a Dask scheduler, which says when it has no workers or is lost."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from heterofit.errors import ArgumentError, StudyStopped

log = logging.getLogger("heterofit")

_CONNECT_SECONDS = 15
_DASK_LOGS = ("distributed.client", "distributed.batched", "tornado.application")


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
