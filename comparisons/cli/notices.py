"""The library's warnings, as lines on stderr."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from heterofit.errors import FitWarning
from heterofit.reporting.text import printable

log = logging.getLogger("heterofit")


@contextmanager
def logged_warnings() -> Iterator[list[str]]:
    """Each is given once, even if an error follows, and ours are then in the list."""
    notes = list[str]()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        try:
            yield notes
        finally:
            for note, kind in {str(w.message): w.category for w in caught}.items():
                log.warning("Warning: %s", printable(note))
                if issubclass(kind, FitWarning):
                    notes.append(note)
