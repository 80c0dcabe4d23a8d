"""Starting, following and stopping analyses. Only those under way are held in memory."""

import logging
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from comparisons.cli.app import fitting
from comparisons.cli.app.fitting import News
from comparisons.cli.app.shelf import Run, Table, write_record
from comparisons.cli.app.steps import Request
from comparisons.cli.app.workers import Failed, Pool, Wish
from heterofit.errors import FileError
from heterofit.runtime.parallel import worker_count
from heterofit.version import __version__

log = logging.getLogger("heterofit")
_GRACE_SECONDS = 15.0
"""For a cancelled fit to reach its next step, and so write what it has."""
_SPARE_SECONDS = 3.0
"""A second worker warms up only then, so as not to slow a quick answer."""


@dataclass
class _Live:
    news: News = field(default_factory=lambda: News("Waiting for another analysis to finish"))
    deadline: float | None = None
    """Once it is cancelled."""
    ended: threading.Event = field(default_factory=threading.Event)

    def hear(self, news: News) -> None:
        if self.deadline is not None and (self.news.writing or news.writing):
            self.deadline = time.monotonic() + _GRACE_SECONDS
        self.news = news

    def wish(self) -> Wish:
        if self.deadline is None:
            return "go"
        patient = self.news.writing or (self.news.shown and time.monotonic() < self.deadline)
        return "stop" if patient else "kill"


class Runs:
    def __init__(self) -> None:
        self._pool = Pool(fitting.WARM_UPS, kept=2)
        self._places = threading.Semaphore(max(4, worker_count()))
        self._live, self._lock = dict[Run, _Live](), threading.Lock()

    def prepare(self) -> None:
        self._pool.prepare()

    def start(self, table: Table, request: Request) -> Run:
        """Or find it, if this release was asked just that. So a double click starts only one."""
        with self._lock:
            for run in table.runs():
                current = run.outcome.get("written_by") == __version__
                usable = ("running", "finished") if current else ("running",)
                if run.request == request and self.state(run) in usable:
                    return run
            run = table.add_run(request)
            self._live[run] = live = _Live()
        threading.Thread(target=self._follow, args=(run, live), daemon=True).start()
        return run

    def state(self, run: Run) -> str:
        """running, stopping, finished, cancelled, refused, failed or interrupted."""
        if live := self._live.get(run):
            return "running" if live.deadline is None else "stopping"
        return run.outcome.get("state", "interrupted")

    def news(self, run: Run) -> News | None:
        return live.news if (live := self._live.get(run)) else None

    def cancel(self, run: Run) -> None:
        if (live := self._live.get(run)) and live.deadline is None:
            live.deadline = time.monotonic() + _GRACE_SECONDS

    def end(self, table: Table | None = None) -> None:
        """Cancel all, or those of one table, and wait until they have written what they have."""
        ending = {run: own for run, own in self._live.copy().items() if table in (None, run.table)}
        for run in ending:
            self.cancel(run)
        for live in ending.values():
            while not live.ended.wait(0.2):  # in steps, or Windows would not hear Ctrl+C
                pass

    def close(self) -> None:
        if self._live:
            log.info("Writing what is finished. Press Ctrl+C to stop at once.")
        try:
            self.end()
        finally:
            self._pool.close()

    def _follow(self, run: Run, live: _Live) -> None:
        try:
            with suppress(FileError):  # with a full disk, it shows as interrupted
                outcome = self._outcome(run, live) | {"written_by": __version__}
                write_record(run.folder / "outcome.json", outcome)
        finally:
            del self._live[run]
            live.ended.set()

    def _outcome(self, run: Run, live: _Live) -> dict[str, Any]:
        while not self._places.acquire(timeout=0.1):
            if live.deadline is not None:
                return {"state": "cancelled"}
        live.news, spare = News("Starting"), threading.Timer(_SPARE_SECONDS, self._pool.prepare)
        spare.start()
        try:
            with self._pool.lent() as worker:
                whole = worker.call(partial(fitting.analyse, run), live.hear, live.wish)
            return {"state": "finished" if whole else "cancelled"}
        except Failed as error:
            if live.deadline is not None:
                return {"state": "cancelled"}
            state = "refused" if error.kind and not run.screen else "failed"
            return {"state": state, "message": error.message, "kind": error.kind}
        finally:
            spare.cancel()
            self._places.release()
