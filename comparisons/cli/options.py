"""The arguments and flags that several commands share."""

import csv
from enum import StrEnum
from pathlib import Path
from typing import Annotated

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
Json = Annotated[bool, Option("--json", help="Print the results as JSON.")]
Bootstrap = Annotated[
    int | None, Option(metavar="N", min=2, help="Frequentist intervals from N bootstrap refits.")
]
Draws = Annotated[int | None, Option(metavar="N", help="Posterior draws in each chain.")]
Chains = Annotated[int | None, Option(metavar="N", help="The number of chains (4).")]
Sheet = Annotated[str | None, Option(help="A workbook's sheet, by name or number.")]
Encoding = Annotated[str | None, Option(help="The file's encoding, such as cp1251.")]
Delimiter = Annotated[str | None, Option(help="What separates the fields, such as ';' or tab.")]
Decimal = Annotated[str | None, Option(help="The decimal mark: . or ,")]
Header = Annotated[int | None, Option(metavar="LINE", help="The line that names the columns.")]
Missing = Annotated[str | None, Option(metavar="A,B", help="Further cells that mean no value.")]


def split(text: str | None) -> list[str] | None:
    """A comma-separated list. An entry that holds a comma goes in double quotes."""
    if text is None:
        return None
    entries = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    return [entry.strip() for entry in entries if entry.strip()]
