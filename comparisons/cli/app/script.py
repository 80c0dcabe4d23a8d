"""The Python that repeats a run, from the calls that its command made."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

import comparisons
from comparisons.cli.options import FileFlags
from comparisons.cli.tables import Source
from heterofit import read_table
from heterofit.findings import Finding
from heterofit.reporting.text import model_text
from heterofit.tables.values import Codes, Missing


@dataclass(frozen=True)
class _NotedMissing(Missing):
    """The command spares a covariate's ordinary values, which Python can say only by column."""

    applied: dict[str, Codes] = field(default_factory=dict)

    def settle(
        self, cells: pd.DataFrame, ids: Collection[int]
    ) -> tuple[list[Codes], list[Finding]]:
        codes, findings = super().settle(cells, ids)
        self.applied.update(zip(map(str, cells.columns), codes, strict=True))
        return codes, findings

    def plain(self) -> dict[str, list[str]]:
        return {name: [*dict.fromkeys(own.texts)] for name, own in self.applied.items() if own}


@dataclass(frozen=True)
class _NotedSource(Source):
    options: dict[str, Any] = field(default_factory=dict)

    def load(self, **options: Any) -> pd.DataFrame:
        missing = _NotedMissing(**vars(options["missing"]))
        table = super().load(**options | {"missing": missing})
        self.options.update(options, missing=missing.plain(), ids=[*dict.fromkeys(options["ids"])])
        return table


@dataclass
class Script:
    reading: dict[str, Any] = field(default_factory=dict)
    door: tuple[Callable[..., Any], Mapping[str, Any]] | None = None
    analysis: tuple[Any, Mapping[str, Any]] = (None, {})
    """What ``analyse`` was given."""

    def source(self, file: str, layout: FileFlags, held: list[Finding]) -> Source:
        return _NotedSource(file, layout, held, self.reading)

    def text(self, file: str, out: str) -> str:
        subject, options = self.analysis
        if self.door is None:
            name, made = "model", model_text(subject)
        else:
            name, made = "chosen", _call("frequentist", self.door[0], "table", self.door[1])
        reading = {name: own for name, own in self.reading.items() if own}
        options = {name: own for name, own in options.items() if own not in ([], {})}
        if [*options.get("units", ())] == [None]:  # the measurement's alone
            options["units"] = options["units"][None]
        analysis = _call("comparisons", comparisons.analyse, name, options | {"out": out})
        lines = [
            "import comparisons, frequentist, heterofit",
            "",
            f"table = {_call('heterofit', read_table, repr(file), reading)}",
            "table.index += 1  # rows are counted from the first of data",
            f"{name} = {made}",
            f"print({analysis})",
        ]
        return "".join(f"{line}\n" for line in lines)


def _call(package: str, function: Callable[..., Any], first: str, given: Mapping[str, Any]) -> str:
    """Without the arguments that are as their defaults."""
    usual = {name: own.default for name, own in inspect.signature(function).parameters.items()}
    usual |= {"exclude": [], "exclude_rows": []}
    stated = (f"{name}={own!r}" for name, own in given.items() if own != usual.get(name))
    return f"{package}.{function.__name__}({', '.join([first, *stated])})"
