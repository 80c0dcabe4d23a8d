"""Importing ArviZ and PyTensor, which write to the user's home though we need nothing kept."""

import atexit
import importlib
import os
import shlex
import shutil
import sys
import tempfile
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any


def import_arviz() -> Any:
    """Before version 1 it warns once a day, and notes that through one temporary file.

    That fails in a home that cannot be written, and for one of the workers that start together.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="arviz")
        with suppress(OSError):
            return importlib.import_module("arviz")
        for name in [name for name in sys.modules if name.startswith("arviz.")]:
            del sys.modules[name]
        folder = _spare_folder()
        return _import_with("arviz", XDG_CACHE_HOME=folder, WIN_PD_OVERRIDE_LOCAL_APPDATA=folder)


def import_pytensor() -> Any:
    """It insists on a folder for compiled modules, which can be chosen only as it loads."""
    local = os.environ.get("LOCALAPPDATA") if sys.platform == "win32" else None
    usual = Path(local, "PyTensor") if local else Path(os.path.expanduser("~"), ".pytensor")
    if _can_write_in(usual):
        return importlib.import_module("pytensor")
    own = os.environ.get("PYTENSOR_FLAGS", "")  # last, so that a user's choice stands
    flags = f"base_compiledir={shlex.quote(_spare_folder())},{own}"
    return _import_with("pytensor", PYTENSOR_FLAGS=flags)


def _can_write_in(folder: Path) -> bool:
    """By trying, since ``os.access`` ignores Windows' permissions."""
    probe = folder / f"heterofit-{os.getpid()}"
    try:
        probe.mkdir(parents=True, exist_ok=True)
        probe.rmdir()
    except OSError:
        return False
    return True


@cache
def _spare_folder() -> str:
    folder = tempfile.mkdtemp(prefix="heterofit-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _import_with(package: str, **environment: str) -> Any:
    before = {name: os.environ[name] for name in environment if name in os.environ}
    os.environ.update(environment)
    try:
        return importlib.import_module(package)
    finally:
        for name in environment:
            del os.environ[name]
        os.environ.update(before)
