"""Processes that read and fit for the server. Each can be killed alone, and none outlives it.

An executor would not do: it cannot stop one task, nor hear its progress.
"""

import gc
import logging
import multiprocessing
import os
import pickle
import queue
import signal
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, Literal, TypeVar

from heterofit.errors import InputError
from heterofit.runtime.progress import without_progress

Wish = Literal["go", "stop", "kill"]
T = TypeVar("T")
_TICK_SECONDS = 0.1
_STOP = b"stop"

cancel = threading.Event()
"""In a worker: whether its job is to stop."""
tell = ContextVar[Callable[[Any], None]]("tell", default=lambda news: None)
"""In a worker: hands news of its job to the server."""


class Failed(Exception):
    """A job that did not end well. ``kind`` is the class of the library's error, if it gave one."""

    def __init__(self, message: str, kind: str = "") -> None:
        super().__init__(message, kind)
        self.message, self.kind = message, kind


class Worker:
    def __init__(self, warm_ups: Sequence[Callable[[], object]]) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, warm_ups))
        self._process.start()
        theirs.close()

    @property
    def alive(self) -> bool:
        return self._process.is_alive()

    def call(
        self,
        job: Callable[[], T],
        hear: Callable[[Any], None] = lambda news: None,
        wish: Callable[[], Wish] = lambda: "go",
    ) -> T:
        asked = False
        with suppress(EOFError, OSError):
            self._pipe.send(job)
            while (wanted := wish()) != "kill":
                if wanted == "stop" and not asked:
                    self._pipe.send_bytes(_STOP)
                    asked = True
                if not self._pipe.poll(_TICK_SECONDS):
                    continue
                last, content = self._pipe.recv()
                if not last:
                    hear(content)
                elif isinstance(content, Failed):
                    raise content
                else:
                    return content
        self.kill()
        raise Failed(
            "The process that did this work ended suddenly. It may have run out of memory."
        )

    def kill(self) -> None:
        self._process.kill()
        self._process.join()


class Pool:
    """It lends a worker to one job at a time, and keeps a few warm."""

    def __init__(self, warm_ups: Sequence[Callable[[], object]], kept: int) -> None:
        self._warm_ups, self._kept = warm_ups, kept
        self._idle, self._busy = list[Worker](), set[Worker]()
        self._lock, self._closed = threading.RLock(), False

    def prepare(self) -> None:
        """Have one ready."""
        with self._lock:
            self._idle = [worker for worker in self._idle if worker.alive]
            if not self._idle and not self._closed:
                self._idle.append(Worker(self._warm_ups))

    @contextmanager
    def lent(self) -> Iterator[Worker]:
        with self._lock:
            self.prepare()
            if self._closed:
                raise Failed("The page is closing.")
            self._busy.add(worker := self._idle.pop())
        try:
            yield worker
        finally:
            with self._lock:
                self._busy.discard(worker)
                self._idle.append(worker)  # last, so that the warmest goes out next
                self.prepare()
                while len(self._idle) > self._kept:
                    self._idle.pop(0).kill()

    def call(self, job: Callable[[], T]) -> T:
        with self.lent() as worker:
            return worker.call(job)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in (*self._idle, *self._busy):
                worker.kill()


def _serve(pipe: Any, warm_ups: Sequence[Callable[[], object]]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the server decides what an interruption stops
    gc.set_threshold(500_000)  # as in the command
    logging.getLogger("heterofit").addHandler(logging.NullHandler())
    jobs, lock, waiting = queue.SimpleQueue[bytes](), threading.Lock(), list(warm_ups)
    threading.Thread(target=_listen, args=(pipe, jobs), daemon=True).start()

    def send(content: Any, last: bool = False) -> None:
        with lock, suppress(OSError):
            pipe.send((last, content))

    tell.set(send)
    with without_progress():
        while True:
            if waiting and jobs.empty():
                with suppress(Exception), warnings.catch_warnings(action="ignore"):
                    waiting.pop(0)()
            else:
                send(_done(jobs.get()), last=True)


def _listen(pipe: Any, jobs: queue.SimpleQueue[bytes]) -> None:
    with suppress(EOFError, OSError):
        while message := pipe.recv_bytes():
            if message == _STOP:
                cancel.set()
            else:
                cancel.clear()
                jobs.put(message)
    os._exit(1)  # the server has gone


def _done(job: bytes) -> Any:
    try:
        return pickle.loads(job)()
    except InputError as error:
        return Failed(str(error), type(error).__name__)
    except Exception as error:
        traceback.print_exc()
        return Failed(f"heterofit failed, with {type(error).__name__}: {error}")
