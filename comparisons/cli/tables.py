"""Reading a command's table."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from comparisons.cli.notices import logged_warnings
from comparisons.cli.options import FileFlags, sides, split
from heterofit import read_table
from heterofit.findings import Finding
from heterofit.formula.expressions import SITES, called, columns_in
from heterofit.formula.terms import parse
from heterofit.tables.values import Codes, Missing, codes_from

_COLUMN = re.compile(r"(?=.*([^\W\d]|\*)).*[^<>!~]")
"""What may stand before the = of COLUMNS=CODES, unlike the starts of '<=0.5' and '9=Refused'."""


@dataclass(frozen=True)
class Source:
    file: str
    flags: FileFlags
    held: list[Finding] | None = None
    """Where the warnings from reading it go, if they are not to be given at once."""

    def read(
        self,
        *formulas: str | None,
        ids: Iterable[str | None] = (),
        items: Iterable[str] = (),
        also: Iterable[str | None] = (),
    ) -> pd.DataFrame:
        """Rows are numbered from 1, so that the same data give the same output in any layout.

        ``items`` are responses, and ``also`` other columns that the model uses.
        """
        parsed, flags = [parse(formula) for formula in filter(None, formulas)], self.flags
        groups = [name for formula in parsed for part in formula.random for name in part.groups]
        factors = (factor for formula in parsed for term in formula.terms for factor in term)
        groups += [name for f in factors if called(f.node) == SITES for name in columns_in(f.node)]
        responses = [name for f in parsed if f.response for name in columns_in(f.response.node)]
        used = [name for formula in parsed for name in formula.columns] + [*filter(None, also)]
        table = self.load(
            ids=[*filter(None, ids), *groups],
            sheet=flags.sheet,
            encoding=flags.encoding,
            delimiter=flags.delimiter,
            decimal=flags.decimal,
            header=flags.header,
            missing=missing_of(flags.missing or [], [*responses, *items], used),
        )
        return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="data row"))

    def load(self, **options: Any) -> pd.DataFrame:
        with logged_warnings(self.held):
            return read_table(self.file, **options)

    def by_first_column(self, file: str) -> pd.DataFrame:
        """Another table, whose first column names its rows. The flags are not about it."""
        with logged_warnings(self.held):
            table = read_table(file)
        return table.set_index(table.columns[0])


def missing_of(
    given: list[str], responses: Collection[str] = (), used: Collection[str] = ()
) -> Missing:
    general, by_column = Codes(), dict[str, Codes]()
    for text in given:
        before, _, after = sides(text)
        columns = split(before) or []
        if (
            after
            and columns
            and before.count('"') % 2 == 0
            and all(map(_COLUMN.fullmatch, columns))
        ):
            for name in columns:
                by_column[name] = by_column.get(name, Codes()) + codes_from(split(after))
        else:
            general += codes_from(split(text))
    return Missing(general, by_column, responses, used)
