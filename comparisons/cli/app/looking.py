"""In a worker: a file as it is read, and what each of its columns holds."""

import itertools
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from comparisons.cli.app.questions import Options
from comparisons.cli.options import FileFlags
from comparisons.cli.tables import Source
from heterofit import limits
from heterofit.errors import ArgumentError, InputError
from heterofit.findings import Finding, Route, Severity, routed, said
from heterofit.ordinal.scale import AnswerScale, without_markers
from heterofit.tables.codebook import Codebook
from heterofit.tables.columns import BEYOND_A_LIMIT, LIKE_A_NUMBER, natural_key
from heterofit.tables.names import skeleton
from heterofit.tables.sources import opened
from heterofit.tables.values import cell_text
from heterofit.tables.workbooks.reading import sheets_of

ROWS, COLUMNS = 8, 200
"""So much of it is shown."""
_SAMPLE = 200
_LETTERS = 60
_CROSSED = 8


@dataclass(frozen=True)
class Column:
    name: str
    wording: str
    numeric: bool
    """Whether it holds numbers, if perhaps with a few words or limits among them."""
    typed: bool
    """Whether it was read as numbers."""
    whole: bool
    filled: int
    distinct: int
    answers: tuple[str, ...] = ()
    """Its values, if they are few enough to be a scale."""
    in_words: bool = False
    """Whether the library would need to be told their order."""

    @property
    def is_label(self) -> bool:
        return self.distinct < self.filled and (self.whole or not self.numeric)


@dataclass(frozen=True)
class Look:
    sheets: list[str]
    error: str = ""
    rows: int = 0
    columns: list[Column] = field(default_factory=list)
    head: list[list[str]] = field(default_factory=list)
    findings: list[tuple[Severity, str]] = field(default_factory=list)
    """Each one's severity and words."""
    crossed: Collection[tuple[str, str]] = ()
    """Pairs of columns of labels, most of whose combinations occur."""


def source_of(file: Path, options: Options, held: list[Finding] | None = None) -> Source:
    texts: dict[str, Any] = {name: options.get(name) for name in vars(FileFlags())}
    header, missing = texts["header"], options.get("missing", "").splitlines()
    if header is not None and not header.isdecimal():
        raise ArgumentError(f"--header is the number of a line, not {header!r}.")
    texts.update(header=header and int(header), missing=missing)
    return Source(str(file), FileFlags(**texts), held)


def look(file: Path, options: Options, ids: tuple[str, ...], responses: tuple[str, ...]) -> Look:
    """As the command will read it, given the columns that have been chosen."""
    sheets, found = list[str](), list[Finding]()
    with suppress(InputError), opened(file) as (content, name):
        sheets = sheets_of(content, name)
    try:
        table = source_of(file, options, found).read(ids=ids, items=responses)
    except InputError as error:
        return Look(sheets, str(error))
    wording = Codebook.of(table).column_labels
    columns = [_column(own, wording.get(str(name), "")) for name, own in table.items()]
    cells = table.iloc[:ROWS, :COLUMNS].astype(object).to_numpy()
    spelt = routed(found, Route(flags=frozenset(vars(FileFlags()))))
    findings = [(own.severity, said(own)) for own in spelt]
    return Look(
        sheets,
        "",
        len(table),
        columns,
        [[*map(_shown, row)] for row in cells],
        findings,
        _crossed(table, columns),
    )


def _crossed(table: pd.DataFrame, columns: list[Column]) -> set[tuple[str, str]]:
    labels = [k for k, own in enumerate(columns) if own.is_label]
    codes = {columns[k].name: pd.factorize(table.iloc[:, k])[0] + 1 for k in labels[:_CROSSED]}
    return {
        (first, second)
        for (first, a), (second, b) in itertools.permutations(codes.items(), 2)
        if len(pd.unique(a * (b.max() + 1) + b)) > 0.75 * a.max() * b.max()
    }


def _shown(cell: Any) -> str:
    text = "" if pd.isna(cell) is True else cell_text(cell)
    return text if len(text) <= _LETTERS else f"{text[: _LETTERS - 1]}…"


def _column(column: pd.Series, wording: str) -> Column:
    name, given = str(column.name), column.dropna()
    try:
        values = pd.Series(given.unique())
    except TypeError:  # its cells are lists or records
        return Column(name, wording, False, False, False, len(given), len(given))
    typed = column.dtype.kind in "iuf"
    texts = given.head(_SAMPLE).map(str)
    numbers = texts.map(lambda text: bool(LIKE_A_NUMBER.fullmatch(text.strip()))).sum()
    censored = texts.map(lambda text: bool(BEYOND_A_LIMIT.fullmatch(text))).sum()
    numeric = typed or bool(numbers and numbers + censored > 0.8 * len(texts))
    figures = pd.to_numeric(values, errors="coerce").dropna() if numeric else values[:0]
    whole = numeric and len(figures) > 0 and bool((figures % 1 == 0).all())
    few = len(values) <= 2 * limits.CATEGORIES.most
    answers, in_words = _answers(given.rename("own")) if few else ((), False)
    return Column(name, wording, numeric, typed, whole, len(given), len(values), answers, in_words)


def _answers(column: pd.Series) -> tuple[tuple[str, ...], bool]:
    column = without_markers(column.to_frame(), ["own"], None)["own"].dropna()
    try:
        AnswerScale.of([column], None, False)
    except InputError:
        spellings = column.astype(str).value_counts().index[::-1]  # so that the commonest wins
        words = {skeleton(word): word.strip() for word in spellings}.values()
        return tuple(sorted(words, key=natural_key)), True
    return tuple(map(cell_text, column.unique())), False


def warm_up() -> None:
    """A first file waits for the readers' imports."""
    with resources.as_file(resources.files("heterofit") / "data" / "coop.csv") as file:
        look(file, {}, (), ())
