"""A path, an open file or standard input, as a file that can be examined before it is loaded."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike, fstat
from pathlib import Path
from typing import IO, Any

from heterofit import limits
from heterofit.errors import ArgumentError, FileError

_BLOCK = 2**24
_IN_MEMORY = 2**28


@contextmanager
def opened(source: Any) -> Iterator[tuple[IO[bytes], str]]:
    """The file, and its name for messages. Text that is already decoded comes as UTF-8."""
    with ExitStack() as stack:
        try:
            if hasattr(source, "read") or source == "-":
                file, name = sys.stdin.buffer if source == "-" else source, "the input"
                size = 0
            elif isinstance(source, str | PathLike):
                path = Path(source).expanduser()
                file, name = stack.enter_context(open(path, "rb")), path.name
                size = fstat(file.fileno()).st_size * file.seekable()
            else:
                raise ArgumentError(
                    f"read_table takes a path or an open file, not {type(source).__name__}."
                )
            limits.check_bytes(size, name)
            if not size:  # a stream, whose size is not known until it ends
                file = _copy(
                    file, stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY)), name
                )
        except OSError as error:
            raise FileError(f"Cannot read {source}: {error.strerror or error}.") from None
        try:
            yield file, name
        except MemoryError:
            raise FileError(
                f"There is too little memory to read {name}. Keep only the rows and columns that "
                "the model needs."
            ) from None


def _copy(stream: IO[Any], spool: IO[bytes], name: str) -> IO[bytes]:
    while block := stream.read(_BLOCK):
        spool.write(block.encode() if isinstance(block, str) else block)
        limits.check_bytes(spool.tell(), name)
    spool.seek(0)
    return spool


def blocks(file: IO[bytes], ending: bytes = b"") -> Iterator[bytes]:
    """The rest of a file in large pieces, each but the last cut after an ``ending``."""
    pieces = list[bytes]()
    while block := file.read(_BLOCK):
        if (place := block.rfind(ending)) < 0:
            pieces.append(block)
        else:
            yield b"".join([*pieces, block[: place + len(ending)]])
            pieces = [block[place + len(ending) :]]
    yield b"".join(pieces)
