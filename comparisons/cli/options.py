"""The arguments and flags that several commands share."""

import csv
import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


class Engine(StrEnum):
    frequentist = "frequentist"
    bayes = "bayes"
    both = "both"


File = Annotated[
    str,
    Argument(metavar="FILE", help="CSV, TSV, Excel, Parquet, SPSS or Stata; - for standard input."),
]
Engines = Annotated[Engine, Option("--engine", help="Which engine to run.")]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same results.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Write the report, plots, tables and fits here.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier output in --out.")]
Centiles = Annotated[
    str | None, Option(metavar="3,50,97", help="A growth chart's centiles (3, 10, 50, 90, 97).")
]
Limits = Annotated[
    str | None, Option(metavar="LOW,HIGH", help="Censor values at or beyond them, as in 0.8,none.")
]
ExcludedRows = Annotated[
    list[str] | None, Option(metavar="7,8", help="Leave out rows, counted from the first of data.")
]
Strata = Annotated[str | None, Option(metavar="COL", help="The survey's strata.")]
Psu = Annotated[str | None, Option(metavar="COL", help="Its sampling clusters, such as schools.")]
Jobs = Annotated[int | None, Option(metavar="N", help="Local processes (every core).")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")]
Json = Annotated[bool, Option("--json", help="Print the results as JSON.")]
Full = Annotated[bool, Option("--full", help="Print everything, not only the first screen.")]


@dataclass(frozen=True, kw_only=True)
class RunFlags:
    """How to run an analysis, and where its output goes."""

    engine: Engines = Engine.both
    bootstrap: Annotated[
        int | None,
        Option(metavar="N", min=2, help="Frequentist intervals from N bootstrap refits."),
    ] = None
    draws: Annotated[int | None, Option(metavar="N", help="Posterior draws in each chain.")] = None
    chains: Annotated[int | None, Option(metavar="N", help="The number of chains (4).")] = None
    target_accept: Annotated[
        float | None, Option(metavar="P", help="Nearer 1, the sampler has fewer divergences.")
    ] = None
    seed: Seed = 0
    title: Annotated[str | None, Option(help="The report's title.")] = None
    units: Annotated[
        list[str] | None,
        Option(
            metavar="[COLUMN=]UNIT",
            help="The measurement's, such as mg/kg, or a column's, as age=years; may be repeated.",
        ),
    ] = None
    out: Out = None
    overwrite: Overwrite = False
    json: Json = False
    full: Full = False


@dataclass(frozen=True, kw_only=True)
class FileFlags:
    """How to read a table."""

    sheet: Annotated[str | None, Option(help="A workbook's sheet, by name or number.")] = None
    encoding: Annotated[str | None, Option(help="The file's encoding, such as cp1251.")] = None
    delimiter: Annotated[
        str | None, Option(help="What separates the fields, such as ';' or tab.")
    ] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None
    header: Annotated[
        int | None, Option(metavar="LINE", help="The line that names the columns.")
    ] = None
    missing: Annotated[
        list[str] | None,
        Option(
            metavar="[COLUMNS=]A,B",
            help="Codes or labels that mean no value, such as 8,9 or 'q*=8,9'; may be repeated.",
        ),
    ] = None


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each argument that is a record of flags, and gather them again."""
    records, flat = {}, list[inspect.Parameter]()
    for name, parameter in inspect.signature(command).parameters.items():
        if parameter.annotation in (RunFlags, FileFlags):
            records[name] = parameter.annotation
            flat += inspect.signature(parameter.annotation).parameters.values()
        else:
            flat.append(parameter)

    @functools.wraps(command)
    def gathering(**given: Any) -> None:
        for name, record in records.items():
            given[name] = record(**{field.name: given.pop(field.name) for field in fields(record)})
        command(**given)

    gathering.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    gathering.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return gathering


def split(text: str | None) -> list[str] | None:
    """A comma-separated list. An entry that holds a comma goes in double quotes."""
    if text is None:
        return None
    entries = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    return [entry.strip() for entry in entries if entry.strip()]


def levels_of(common: str | None, own: list[str] | None) -> Any:
    """A list; or with 'ITEM=A,B,C', a dict by item, in which the others have any common list."""
    if not own:
        return split(common)
    found = {} if common is None else {"*": split(common)}
    return found | {item: split(answers) for item, answers in map(own_levels, own)}


def sides(text: str) -> tuple[str, str, str]:
    """As ``partition("=")``, but passing over any that is in double quotes."""
    found = re.fullmatch(r'((?:[^"=]|"[^"]*")*)=(.*)', text, re.DOTALL)
    return (found[1], "=", found[2]) if found else text.partition("=")


def own_levels(text: str) -> tuple[str, str]:
    """The two sides of 'ITEM=A,B,C'."""
    from heterofit.errors import ArgumentError

    item, mark, answers = map(str.strip, sides(text))
    if not mark:
        raise ArgumentError(f"--item-levels is ITEM=A,B,C, not {item!r}.")
    is_quoted = re.fullmatch(r'"([^"]|"")*"', item)
    return item[1:-1].replace('""', '"') if is_quoted else item, answers


def units_of(texts: list[str] | None) -> dict[Any, str]:
    """By column; the measurement's is under None."""
    parts = (text.rpartition("=") for text in texts or [])
    return {column.strip() or None: unit.strip() for column, _, unit in parts}


def limits_of(text: str | None, scores: bool = False) -> list[float | None] | None:
    """From '0.8', '0.8,200' or 'none,200'. Only where there may be ``scores`` is '0,30' a pair."""
    from heterofit.errors import ArgumentError

    if text is None:
        return None
    ends = [end.strip().lower() for end in text.split(",")]
    try:
        low, high = (
            None if end in ("", "none") else float(end) for end in ends + [""] * (len(ends) < 2)
        )
    except ValueError:
        raise ArgumentError(f"--limits is LOW or LOW,HIGH, as in 0.8,none, not {text!r}.") from None
    if not scores and re.fullmatch(r"0,\d+", text):
        raise ArgumentError(
            f"--limits {text} may be one number or two. Write 0.{ends[1]} or 0.0,{ends[1]}."
        )
    return [low, high]


def numbers(flag: str, text: str | None) -> list[float] | None:
    from heterofit.errors import ArgumentError

    try:
        return None if text is None else list(map(float, split(text) or []))
    except ValueError:
        raise ArgumentError(f"--{flag} takes numbers with commas between, not {text!r}.") from None


def figures(text: str | None) -> Any:
    """A number; text, such as a column's name or '5%'; or a dict of those, from 'A=1,B=2'."""

    def one(entry: str) -> float | str:
        try:
            return float(entry)
        except ValueError:
            return entry.strip()

    if text is None or "=" not in text:
        return text and one(text)
    pairs = (entry.rpartition("=") for entry in split(text) or [])
    return {key.strip(): one(value) for key, _, value in pairs}


def probabilities(centiles: str | None) -> tuple[float, ...] | None:
    from heterofit.errors import ArgumentError

    if centiles is None:
        return None
    try:
        found = sorted({float(entry) for entry in split(centiles) or []})
    except ValueError:
        found = []
    if not found or not all(0 < entry < 100 for entry in found) or found[-1] < 1:
        raise ArgumentError(f"--centiles takes percentages, as in 3,50,97, not {centiles!r}.")
    return tuple(entry / 100 for entry in found)


def counts(text: str | None, single: bool) -> list[int]:
    """Numbers of clusters, from '3', '2-6' or '2,4'."""
    from heterofit.errors import ArgumentError

    found = list[int]()
    for entry in split("1-6" if text is None else text) or [""]:
        ends = re.fullmatch(r"\+?(\d{1,4})(?: *(?:-|–|:|\.\.) *(\d{1,4}))?", entry)
        if not ends or int(ends[2] or ends[1]) < int(ends[1]):
            raise ArgumentError(f"--clusters is a number or a range such as 2-6, not {text!r}.")
        found += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
    if single and len(found) > 1:
        raise ArgumentError("With --formula, give one number as --clusters. Without, it is chosen.")
    return found


def split_all(texts: list[str] | None) -> list[str]:
    """The same for a flag that may be repeated."""
    return [entry for text in texts or [] for entry in split(text) or []]
