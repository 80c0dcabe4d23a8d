"""What a check returns."""

from dataclasses import dataclass

import pandas as pd

from heterofit.reporting.display import Readable, document, paragraph, table_text


@dataclass(frozen=True, eq=False, repr=False)
class Check(Readable):
    """A verdict, the same in a sentence, and the table behind it."""

    passed: bool
    """True if it found no fault."""
    sentence: str
    table: pd.DataFrame

    def _text(self) -> str:
        return document(paragraph([self.sentence]), table_text(self.table))
