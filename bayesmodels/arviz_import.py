"""Importing ArviZ quietly, and safely beside other processes."""

import importlib
import warnings
from contextlib import suppress
from typing import Any


def import_arviz() -> Any:
    """Before version 1 it warns once a day, and notes that through one temporary file.

    Of the workers that start together, one may find the file gone. By then the note is there.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="arviz")
        with suppress(OSError):
            return importlib.import_module("arviz")
        return importlib.import_module("arviz")
