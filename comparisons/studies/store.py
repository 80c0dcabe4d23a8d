"""A study's folder: its settings in one JSON file, and one line of JSON for each result."""

import json
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Literal, NotRequired, Self, TypeAlias, TypedDict

from comparisons.studies.conditions import Condition
from heterofit.errors import FileError, StudyStopped, listing
from heterofit.runtime.files import atomic_write, claim

log = logging.getLogger("heterofit")
Numbers: TypeAlias = dict[str, float | str]
"""By name. NaN and infinity are text."""
FORMAT = "heterofit study"
VERSION = 1
SETTINGS, RESULTS = "study.json", "results.jsonl"
_FIELDS = {"condition", "replicate", "seed", "method", "status"}
_REQUIRED = ("name", "seed", "settings", "conditions", "code")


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
    """A digest of each function: the generator, under the empty name, each method and measure."""
    inputs: NotRequired[dict[str, list[str]]]
    """Digests that also see what the functions read: as it was before, and after, each run."""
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
    findings: NotRequired[list[str]]
    """Their codes."""
    unestimated: NotRequired[dict[str, str]]
    """The true values that have no estimate, each with any estimate of a like name."""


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
        if not newer and (settings["format"] != FORMAT or not set(_REQUIRED) <= set(settings)):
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
def opened(folder: Path, describe: Callable[[], Description]) -> Iterator[BinaryIO]:
    """The results file, locked and ready to append to. A different study's folder is refused."""
    claim(folder, [SETTINGS])
    try:
        file = open(folder / RESULTS, "a+b", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise FileError(f"Cannot use {folder} as a folder: {error.strerror}.") from None
    with file:
        _lock(file, folder)
        _write(folder, settings := _grown(folder, describe()))
        file.seek(0)
        file.truncate(file.read().rfind(b"\n") + 1)
        try:
            yield file
        finally:  # what the run itself did to a cache or a counter is no edit
            if (noted := _with_inputs(settings, describe())) != settings:
                _write(folder, noted)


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


def _grown(folder: Path, given: Description) -> Description:
    """The folder's study, with any further conditions, methods and measures."""
    settings = {"format": FORMAT, "version": VERSION} | json.loads(json.dumps(given, default=str))
    if not (folder / SETTINGS).exists():
        return settings
    earlier = read_settings(folder)
    for name, value in given["settings"].items():
        if isinstance(value, Respelled) and earlier["settings"].get(name) == value.former:
            earlier["settings"][name] = str(value)
    if change := _change(earlier, settings):
        raise FileError(
            f"{folder} holds a run with {change}, so it cannot be resumed. "
            "Repeat that run's settings, or use a new folder."
        )
    inputs = settings["inputs"] | earlier.get("inputs", {})
    unseen = (name for name in earlier["code"] if name not in earlier.get("inputs", {}))
    if any(name in inputs and inputs[name] != [earlier["code"][name]] for name in unseen):
        log.warning(
            "%s has no record of the arrays and functions that your code reads, so they are taken "
            "to be unchanged. If they are not, use a new folder.",
            folder,
        )
    further = [c for c in settings["conditions"] if c not in earlier["conditions"]]
    conditions = earlier["conditions"] + further
    if len(conditions) == len(settings["conditions"]):  # in the new order, and the old spelling
        conditions.sort(key=settings["conditions"].index)
    return settings | {
        "conditions": conditions,
        "methods": list(dict.fromkeys(earlier["methods"] + settings["methods"])),
        "code": settings["code"] | earlier["code"],
        "inputs": inputs,
    }


def _change(earlier: Any, now: Any) -> str:
    """What differs, if the results of two runs could not stand together."""
    for name in ("name", "seed", "settings"):
        if earlier[name] != now[name]:
            return f"different {name} ({earlier[name]}, not {now[name]})"
    before, after = (sorted(study["conditions"][0]) for study in (earlier, now))
    if before != after:
        return f"different conditions ({listing(before)}, not {listing(after)})"
    for name in (name for name in now["code"] if name in earlier["code"]):
        if name in earlier.get("inputs", {}):
            same = now["inputs"][name][0] in earlier["inputs"][name]
        else:
            same = now["code"][name] == earlier["code"][name]
        if not same:
            which = name or "the generator"
            return f"a different generator or methods ({which}, or what it reads, has changed)"
    return ""


def _with_inputs(settings: Description, now: Description) -> Description:
    inputs = {
        name: list(dict.fromkeys(digests + now["inputs"].get(name, [])))
        for name, digests in settings["inputs"].items()
    }
    return {**settings, "inputs": inputs}


def _write(folder: Path, settings: Description) -> None:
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
