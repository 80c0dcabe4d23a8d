"""A study's folder: its settings in one JSON file, and one line of JSON for each result."""

import ast
import functools
import hashlib
import inspect
import json
import os
import sys
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import FunctionType
from typing import Any, BinaryIO, Literal, NotRequired, Self, TypeAlias, TypedDict

from comparisons.studies.conditions import Condition
from heterofit.errors import FileError, StudyStopped, listing
from heterofit.runtime.files import atomic_write

Numbers: TypeAlias = dict[str, float | str]
"""By name. NaN and infinity are text."""
FORMAT = "heterofit study"
VERSION = 1
SETTINGS, RESULTS = "study.json", "results.jsonl"
_FIELDS = {"condition", "replicate", "seed", "method", "status"}
_MUST_MATCH = ("name", "seed", "settings", "conditions", "code")


class Published(TypedDict):
    columns: list[str]
    data: list[list[Any]]


class Description(TypedDict):
    """The settings file, after its format and version."""

    name: str
    seed: int
    settings: dict[str, object]
    """The user's own."""
    conditions: list[Condition]
    code: dict[str, str]
    """A fingerprint of the generator, under the empty name, and of each method."""
    methods: list[str]
    measures: list[str]
    pooled: list[str]
    published: Published | None


class Heading(TypedDict):
    condition: Condition
    replicate: int
    seed: int
    method: str


class Findings(TypedDict):
    status: Literal["ok", "unconverged", "failed"]
    terms: NotRequired[dict[str, Numbers]]
    values: NotRequired[Numbers]
    error: NotRequired[str]


class Record(Heading, Findings):
    """One line of the results file."""

    seconds: NotRequired[float]


class Respelled(str):
    """A setting that a folder may hold in a former spelling."""

    former: str

    def __new__(cls, text: str, former: str = "") -> Self:
        setting = super().__new__(cls, text)
        setting.former = former
        return setting


def read_settings(folder: Path) -> Description:
    path = folder / SETTINGS
    if not path.is_file():
        raise FileError(f"{folder} holds no study: it has no {SETTINGS}.")
    try:
        settings = json.loads(path.read_bytes())
        newer = settings["format"] == FORMAT and settings["version"] > VERSION
        if not newer and (settings["format"] != FORMAT or not set(_MUST_MATCH) <= set(settings)):
            raise ValueError("unknown format")
    except (ValueError, LookupError, TypeError) as error:
        raise FileError(f"{path} is damaged, or is not a heterofit study: {error}") from None
    if newer:
        raise FileError(f"{folder} was written by a newer heterofit. Upgrade heterofit to open it.")
    return settings


def read_records(folder: Path) -> list[Record]:
    """Every whole line. A last line without its newline was cut off, and does not count."""
    path = folder / RESULTS
    lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
    records = {}
    for number, line in enumerate(lines, 1):
        try:
            found = json.loads(line)
            if not set(found) >= _FIELDS:
                raise ValueError
        except (ValueError, TypeError):
            raise FileError(f"Line {number} of {path} is damaged. Delete it to rerun it.") from None
        records[key(found["condition"], found["replicate"], found["method"])] = found
    return list(records.values())


def key(condition: Condition, replicate: int, method: str) -> tuple[str, int, str]:
    return json.dumps(condition, sort_keys=True), replicate, method


@contextmanager
def opened(folder: Path, settings: Description) -> Iterator[BinaryIO]:
    """The results file, locked and ready to append to. A different study's folder is refused."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        others = [path.name for path in folder.iterdir() if not path.name.startswith(".")]
        foreign = any(name != RESULTS or (folder / name).stat().st_size for name in others)
        if foreign and SETTINGS not in others:
            raise FileError(f"{folder} holds other files ({listing(others, 3)}). Use a new folder.")
        file = open(folder / RESULTS, "a+b", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise FileError(f"Cannot use {folder} as a folder: {error.strerror}.") from None
    with file:
        _lock(file, folder)
        _settle(folder, settings)
        file.seek(0)
        file.truncate(file.read().rfind(b"\n") + 1)
        yield file


def append(file: BinaryIO, records: list[Record]) -> None:
    rest = b"".join(json.dumps(record, allow_nan=False).encode() + b"\n" for record in records)
    with writing(Path(file.name).parent):
        while rest:  # as the disk fills, a write may take only a part
            rest = rest[file.write(rest) :]
        os.fsync(file.fileno())


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StudyStopped(f"Cannot write to {folder}: {error.strerror}.") from None
    except FileError as error:
        raise StudyStopped(str(error)) from None


def _settle(folder: Path, given: Description) -> None:
    settings = {"format": FORMAT, "version": VERSION} | json.loads(json.dumps(given, default=str))
    if (folder / SETTINGS).exists():
        earlier: Mapping[str, Any] = read_settings(folder)
        for name, value in given["settings"].items():
            if isinstance(value, Respelled) and earlier["settings"].get(name) == value.former:
                earlier["settings"][name] = str(value)
        for name in _MUST_MATCH:
            if earlier[name] != settings[name]:
                was = f" ({earlier[name]}, not {settings[name]})" if name in _MUST_MATCH[:3] else ""
                what = "generator or methods" if name == "code" else name
                raise FileError(
                    f"{folder} holds a run with different {what}{was}, so it cannot be resumed. "
                    "Repeat that run's settings, or use a new folder."
                )
    with writing(folder), atomic_write(folder / SETTINGS) as file:
        file.write(json.dumps(settings, allow_nan=False).encode())


def _lock(file: BinaryIO, folder: Path) -> None:
    """The system lets go of the lock when the process ends, however it ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(2**40)  # far past the data, which a lock there would hide from readers
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise FileError(f"Another run is writing to {folder}. Wait for it, or stop it.") from None


def fingerprint(function: Any) -> str:
    """A digest of a function's own code and plain arguments, blind to layout and comments."""
    parts: list[Any] = []
    while isinstance(function, functools.partial):
        parts += [*function.args, *sorted(function.keywords.items())]
        function = function.func
    if isinstance(function, FunctionType):
        captured = inspect.getclosurevars(function)
        parts += [function.__defaults__, *sorted(captured.nonlocals.items())]
        ours = (function.__module__ or "").startswith("comparisons.")
        if not ours:  # an upgrade must not strand a run
            parts += [*sorted(captured.globals.items()), *_code(function)]
    text = json.dumps(parts, default=lambda other: type(other).__name__, skipkeys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _code(function: FunctionType) -> list[Any]:
    try:
        return [ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function))))]
    except (OSError, SyntaxError):  # typed at a prompt, or a lambda within a longer statement
        code = function.__code__
        return [code.co_code.hex(), code.co_names, code.co_consts]
