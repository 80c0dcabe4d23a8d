"""Progress on stderr, shown only when the work is long and someone is watching."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_DELAY_SECONDS = 0.7
_screen = threading.Lock()  # the outermost piece of work owns the display


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each step. Without a total, show a spinner."""
    if not (sys.stderr and sys.stderr.isatty()) or not _screen.acquire(blocking=False):
        yield lambda: None
        return
    from rich import progress as rich
    from rich.console import Console

    columns = [rich.SpinnerColumn(), rich.TextColumn("{task.description}", markup=False)]
    if total is not None:
        columns += [rich.BarColumn(), rich.MofNCompleteColumn()]
        columns += [rich.TimeRemainingColumn(), rich.TextColumn("left,")]
    columns += [rich.TimeElapsedColumn(), rich.TextColumn("so far")]
    display = rich.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    )
    task = display.add_task(description, total=total)
    timer = threading.Timer(_DELAY_SECONDS, display.start)
    timer.start()
    try:
        yield lambda: display.advance(task)
    finally:
        timer.cancel()
        timer.join()
        if display.live.is_started:
            display.stop()
        _screen.release()
