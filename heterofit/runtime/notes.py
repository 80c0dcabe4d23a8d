"""Raising a result's notes as warnings, and holding them back."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from heterofit.errors import FitWarning

_PACKAGES = ("heterofit", "frequentist", "bayesmodels", "comparisons")
_hushed = ContextVar("hushed", default=False)


@contextmanager
def hushed() -> Iterator[None]:
    """Silence notes and news of reruns. Unlike a warnings filter, this is safe among threads."""
    token = _hushed.set(True)
    try:
        yield
    finally:
        _hushed.reset(token)


def is_hushed() -> bool:
    return _hushed.get()


def warn(notes: Iterable[str]) -> None:
    """Raise each note as a warning that points at the user's own line."""
    if is_hushed():
        return
    frame, depth = inspect.currentframe(), 1
    while frame and frame.f_back and _is_ours(frame):
        frame, depth = frame.f_back, depth + 1
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=depth)


def _is_ours(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").split(".")[0] in _PACKAGES
