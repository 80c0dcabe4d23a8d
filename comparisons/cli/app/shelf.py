"""The page's folder. All that it shows is read from there, so a reload or a restart loses nothing.

::

    TABLE/table.json          the file's name
    TABLE/data/NAME           the file, as it came
    TABLE/RUN/request.json    the question, its options and the steps
    TABLE/RUN/screen.json     the first screen and what can be done from it, by the worker
    TABLE/RUN/outcome.json    how it ended, by the server
    TABLE/RUN/results/        what the command writes
    TABLE/RUN/scores/ID/      new rows, and their scores
"""

import json
import re
import secrets
import shutil
import sys
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import IO, Any, TypeVar

from comparisons.cli.app.steps import Request
from heterofit import limits
from heterofit.errors import FileError
from heterofit.runtime.files import atomic_write

FORMAT = 1
_ID = re.compile(r"\d{8}-\d{6}-\d{6}-[0-9a-f]{4}")
_TIME = "%Y%m%d-%H%M%S-%f"
_UNFIT = r'[\x00-\x1f\x7f\ud800-\udfff<>:"|?*]' if sys.platform == "win32" else r"[\x00-\x1f\x7f]"
_LONGEST = 200
T = TypeVar("T")


def write_record(path: Path, content: dict[str, Any]) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps({"format": FORMAT, **content}, default=str).encode())


def read_record(path: Path) -> dict[str, Any]:
    """Empty if it is not there yet, is damaged, or is of a later release's format."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) and content.get("format") == FORMAT else {}


def new_folder(parent: Path) -> Path:
    """Its name sorts by time."""
    folder = parent / f"{datetime.now():{_TIME}}-{secrets.token_hex(2)}"
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        raise FileError(f"Cannot write in {parent}: {error.strerror}.") from None
    return folder


def child(parent: Path, name: str, mark: str) -> Path | None:
    """The folder that an address names, if it is one of ours."""
    return parent / name if _ID.fullmatch(name) and read_record(parent / name / mark) else None


def keep_file(folder: Path, name: str, content: IO[bytes]) -> Path:
    """Under its own name, as far as a file can have it, since messages and reports use that."""
    plain = re.sub(_UNFIT, "_", re.split(r"[/\\]", name)[-1]).strip(" .")
    plain = plain.encode(errors="replace")[-_LONGEST:].decode(errors="ignore") or "table"
    (folder / "data").mkdir()
    with atomic_write(path := folder / "data" / plain) as file:
        shutil.copyfileobj(content, file)
        limits.check_bytes(file.tell(), plain)
    return path


def _newest_first(parent: Path, open_one: Callable[[str], T | None]) -> list[T]:
    names = sorted((path.name for path in parent.glob("*")), reverse=True)
    return [found for found in map(open_one, names) if found is not None]


@dataclass(frozen=True)
class _Kept:
    folder: Path

    @property
    def id(self) -> str:
        return self.folder.name

    @property
    def time(self) -> datetime:
        return datetime.strptime(self.id[:-5], _TIME)


@dataclass(frozen=True)
class Run(_Kept):
    """One analysis of a table."""

    @property
    def table(self) -> "Table":
        return Table(self.folder.parent)

    @property
    def request(self) -> Request:
        return Request.of(read_record(self.folder / "request.json"))

    @property
    def screen(self) -> dict[str, Any]:
        return read_record(self.folder / "screen.json")

    @property
    def outcome(self) -> dict[str, Any]:
        return read_record(self.folder / "outcome.json")

    @property
    def results(self) -> Path:
        return self.folder / "results"


@dataclass(frozen=True)
class Table(_Kept):
    """A file that was dropped in."""

    @property
    def name(self) -> str:
        return read_record(self.folder / "table.json")["name"]

    @property
    def file(self) -> Path:
        return self.folder / "data" / self.name

    def run(self, name: str) -> Run | None:
        return None if (folder := child(self.folder, name, "request.json")) is None else Run(folder)

    def runs(self) -> list[Run]:
        return _newest_first(self.folder, self.run)

    def add_run(self, request: Request) -> Run:
        write_record((folder := new_folder(self.folder)) / "request.json", request.stored())
        return Run(folder)

    def delete(self) -> None:
        try:
            shutil.rmtree(self.folder)
        except OSError as error:
            raise FileError(f"Cannot delete {error.filename}: {error.strerror}.") from None


@dataclass(frozen=True)
class Shelf:
    folder: Path

    @classmethod
    def at(cls, folder: Path) -> "Shelf":
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise FileError(f"Cannot use {folder} as a folder: {error.strerror}.") from None
        return cls(folder.resolve())

    def table(self, name: str) -> Table | None:
        return None if (folder := child(self.folder, name, "table.json")) is None else Table(folder)

    def tables(self) -> list[Table]:
        return _newest_first(self.folder, self.table)

    def add(self, name: str, content: IO[bytes]) -> Table:
        folder = new_folder(self.folder)
        try:
            write_record(folder / "table.json", {"name": keep_file(folder, name, content).name})
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        return Table(folder)
