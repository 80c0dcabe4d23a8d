"""What a study's folder holds, as tables and plots."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from comparisons.studies import exhibits, store
from comparisons.studies.records import Record
from comparisons.studies.view import StudyTables
from heterofit.models import Face
from heterofit.reporting.report import draw
from heterofit.reporting.text import Readable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class StudyResults(Readable, Face):
    """The results of a study, in an order that does not depend on how it was run."""

    view: StudyTables

    @property
    def replicates(self) -> pd.DataFrame:
        """A row for each method on each data set: its seed, status, error and other values."""
        return self.view.replicates

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each term of each of those: the truth, the estimate and its interval."""
        return self.view.estimates

    @property
    def failures(self) -> pd.DataFrame:
        """The replicates that failed or did not converge, with the seeds that replay them."""
        return self.view.failures

    def summary(self) -> pd.DataFrame:
        """A row for each condition, method, term and measure, with its Monte Carlo error.

        Unconverged replicates are in the measures; failed ones cannot be. Both are counted.
        """
        return self.view.summary.copy()

    def plot(self, kind: str | None = None) -> "Figure":
        """Plot a measure by its name, or ``"zip"``, ``"ranks"`` or ``"sd_curves"``."""
        return draw(exhibits.plots(self.view), kind)

    def _text(self) -> str:
        return exhibits.text(self.view)


def load_study(folder: str | PathLike[str]) -> StudyResults:
    """Read what a run has written to a folder so far."""
    settings = store.read_settings(Path(folder))
    places = {store.key(c, 0, "")[0]: k for k, c in enumerate(settings["conditions"])}

    def order(record: Record) -> tuple[int, int, int]:
        condition = places[store.key(record["condition"], 0, "")[0]]
        return condition, settings["methods"].index(record["method"]), record["replicate"]

    return StudyResults(StudyTables(settings, sorted(store.read_records(Path(folder)), key=order)))
