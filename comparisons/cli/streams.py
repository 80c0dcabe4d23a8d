"""Standard output and error, whose failures must not cost the user a report."""

import codecs
import errno
import io
import os
import stat
import sys
from contextlib import suppress
from typing import Any

_READER_LEFT = (errno.EPIPE, errno.EINVAL)  # the second is Windows' word for it


class _Forgiving(io.FileIO):
    """Once a write has failed, it takes the rest and drops it."""

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        if self.failure is None:
            try:
                return super().write(content)
            except OSError as error:
                self.failure = error
        return len(content)


def prepare() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if not isinstance(stream, io.TextIOWrapper):
            continue
        if stream is getattr(sys, f"__{name}__") and not stream.isatty():
            raw = io.BufferedWriter(_Forgiving(stream.fileno(), "w", closefd=False))
            stream = io.TextIOWrapper(raw, stream.encoding, line_buffering=name == "stderr")
            setattr(sys, name, stream)
        stream.reconfigure(errors="backslashreplace")


def print_table(text: str) -> None:
    """For a file or a program, in UTF-8, since a legacy code page would lose some names."""
    stream = sys.stdout
    if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
        legacy = codecs.lookup(stream.encoding).name.startswith("cp")
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")
        if legacy and not text.isascii() and _is_an_empty_file(stream):
            text = f"\ufeff{text}"  # without which Excel would read it in that code page
    print(text, end="")


def _is_an_empty_file(stream: io.TextIOWrapper) -> bool:
    with suppress(OSError):
        about = os.fstat(stream.fileno())
        return stat.S_ISREG(about.st_mode) and not about.st_size
    return False


def lost_output() -> str | None:
    """Why results were not written, unless the reader just stopped reading, as ``head`` does."""
    raw = getattr(getattr(sys.stdout, "buffer", None), "raw", None)
    if not isinstance(raw, _Forgiving):
        return None
    sys.stdout.flush()
    if raw.failure is None or raw.failure.errno in _READER_LEFT:
        return None
    return raw.failure.strerror
