"""The library's warnings, as lines on stderr."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from heterofit.errors import FitWarning
from heterofit.reporting.display import printable

log = logging.getLogger("heterofit")


@contextmanager
def logged_warnings() -> Iterator[list[str]]:
    """Each is given once, even if an error follows, and is then in the list."""
    notes = list[str]()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        try:
            yield notes
        finally:
            notes += dict.fromkeys(str(warning.message) for warning in caught)
            for note in notes:
                log.warning("Warning: %s", printable(note))
