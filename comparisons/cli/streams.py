"""Standard output and error, whose failures must not cost the user a report."""

import errno
import io
import sys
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


def lost_output() -> str | None:
    """Why results were not written, unless the reader just stopped reading, as ``head`` does."""
    raw = getattr(getattr(sys.stdout, "buffer", None), "raw", None)
    if not isinstance(raw, _Forgiving):
        return None
    sys.stdout.flush()
    if raw.failure is None or raw.failure.errno in _READER_LEFT:
        return None
    return raw.failure.strerror
