"""Reading a command's table."""

import logging
import warnings
from dataclasses import dataclass

import pandas as pd

from comparisons.cli.options import FileFlags, split
from heterofit import FitWarning, read_table
from heterofit.formula.terms import parse
from heterofit.reporting.display import printable

log = logging.getLogger("heterofit")


@dataclass(frozen=True)
class Source:
    file: str
    flags: FileFlags

    def read(self, *ids: str | None, formula: str = "1") -> pd.DataFrame:
        """Rows are numbered from 1, so that the same data give the same output in any layout."""
        names = [*filter(None, ids), *(part.group for part in parse(formula).random)]
        flags = self.flags
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FitWarning)
            table = read_table(
                self.file,
                ids=names,
                sheet=flags.sheet,
                encoding=flags.encoding,
                delimiter=flags.delimiter,
                decimal=flags.decimal,
                header=flags.header,
                missing=split(flags.missing) or (),
            )
        for warning in caught:
            log.warning("Warning: %s", printable(str(warning.message)))
        return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="data row"))
