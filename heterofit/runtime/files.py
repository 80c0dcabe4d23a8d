"""Writing files so that a reader never meets half of one."""

import os
import secrets
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from heterofit.errors import FileError, listing

_WAITS = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8)
"""Seconds. On Windows, a virus scanner or a syncing program holds each new file for a moment."""


@contextmanager
def atomic_write(path: str | PathLike[str]) -> Iterator[BinaryIO]:
    """Write beside the target and rename, so a failure leaves any earlier file as it was."""
    target = Path(path).resolve()
    scratch = target.parent / f".heterofit-{secrets.token_hex(6)}.tmp"
    try:
        with open(scratch, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        move(scratch, target, path)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def move(source: Path, target: Path, name: object) -> None:
    """Over any file that is there. ``name`` is the file as the user knows it."""
    for wait in (0, *_WAITS):
        time.sleep(wait)
        try:
            return os.replace(source, target)
        except OSError as error:
            if not isinstance(error, PermissionError) or target.is_dir():
                raise FileError(f"Cannot write {name}: {error.strerror or error}.") from None
    raise FileError(
        f"Cannot replace {name}, which is in use or protected. If it is open in another program, "
        "such as Excel, close it."
    )


def write_new(path: str | PathLike[str], make: Callable[[], str | bytes], overwrite: bool) -> None:
    """The content is made only if the file may be written."""
    if Path(path).exists() and not overwrite:
        raise FileError(f"{path} exists. Choose another name, or pass overwrite=True.")
    _write(path, make())


def write_all(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """By name, over any that are there."""
    for name, content in files.items():
        _write(folder / name, content)


def _write(path: str | PathLike[str], content: str | bytes) -> None:
    with atomic_write(path) as file:
        file.write(content.encode("utf-8", "replace") if isinstance(content, str) else content)


def claim(folder: Path, marks: Collection[str]) -> None:
    """Make a folder. One that holds something is refused, unless a mark shows it to be ours."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        present = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
        ours = any((folder / mark).exists() for mark in marks)
        if ours or not any(map(_holds_something, present)):
            return
    except OSError as error:
        raise FileError(f"Cannot use {folder} as a folder: {error.strerror}.") from None
    names = listing([path.name for path in present], 3)
    raise FileError(f"{folder} holds other files ({names}). Use a new folder.")


def _holds_something(path: Path) -> bool:
    """A run that is stopped at once leaves only empty files and folders."""
    return any(map(_holds_something, path.iterdir())) if path.is_dir() else path.lstat().st_size > 0
