"""A paper's tables and figures, and how ours are set beside the published and judged."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from comparisons.studies.report import FAR
from comparisons.studies.tables import StudyTables
from heterofit.errors import counted
from heterofit.reporting.sections import Table, cell_text
from heterofit.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BESIDE = "Each figure is ours, with [the published one]."
KEY = f"{BESIDE} A * marks two that differ."


class Verdict(StrEnum):
    REPRODUCED = "Reproduced"
    CONSISTENT = "Consistent"
    """With the paper, in a run too short to say more."""
    MOSTLY = "Mostly reproduced"
    MOSTLY_CONSISTENT = "Mostly consistent"
    PARTLY = "Partly reproduced"
    NOT = "Not reproduced"
    REDRAWN = "Redrawn"
    """A figure with no numbers to compare."""
    STAND_IN = "Other data"


class Shown(NamedTuple):
    verdict: Verdict
    reason: str
    tables: Sequence[Table] = ()
    draw: "Callable[[], Figure] | None" = None
    notes: Sequence[str] = ()


class Runs(NamedTuple):
    """A part of the paper's study."""

    where: Mapping[str, Any]
    methods: Sequence[str]
    share: float = 1.0
    """Of the replicates."""

    def count(self, replicates: int) -> int:
        return max(round(replicates * self.share), 2)

    def of(self, tables: StudyTables, replicates: int) -> StudyTables:
        """Just the replicates asked for, whatever more the folder holds."""
        own, count = tables.among({**self.where, "method": self.methods}), self.count(replicates)
        return replace(own, records=[r for r in own.records if r["replicate"] <= count])


class Exhibit(NamedTuple):
    name: str
    title: str
    show: Callable[[Any], Shown]
    """Given the ``Simulated`` of its runs or, if it has none, the paper's application."""
    runs: Runs | None = None


@dataclass(frozen=True)
class Paper:
    citation: str
    exhibits: Sequence[Exhibit]
    replicates: int
    """By default."""
    quick: int
    application: Callable[[pd.DataFrame | None, str | None, int], Any]
    """Given any table and formula of the user's, and a seed."""
    remarks: Sequence[str]


@dataclass(frozen=True, eq=False)
class Simulated:
    tables: StudyTables
    short: bool
    """Whether it has fewer replicates than the default."""

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Every measure, with what the paper gives and whether ours ``differs``."""
        from scipy import special

        table = self.tables.everything
        theirs = self.tables.published_for(table).reindex(columns=["decimals", "sd", "error"])
        # An error from few replicates is itself uncertain.
        far = special.stdtrit((table["used"] - 1).clip(lower=1), special.ndtr(FAR))
        differs = table["published"].notna() & ~(table["z"].abs() <= far)
        return self.tables.public(table.join(theirs.astype(float)).assign(differs=differs))

    def judged(self, agrees: pd.Series) -> Verdict:
        """As many may differ as chance allows 19 times in 20."""
        from scipy import special, stats

        if (~agrees).sum() <= stats.binom.ppf(0.95, len(agrees), 2 * special.ndtr(-FAR)):
            return Verdict.CONSISTENT if self.short else Verdict.REPRODUCED
        verdict = by_share(agrees)
        return Verdict.MOSTLY_CONSISTENT if self.short and verdict is Verdict.MOSTLY else verdict

    def compared(self, rows: pd.DataFrame, table: Table) -> Shown:
        agrees = ~rows["differs"][rows["published"].notna()]
        reason = f"{tally(agrees, 'figure')} agree within Monte Carlo error."
        return Shown(self.judged(agrees), reason, [table], notes=self.tables.troubles)


def doubts(fit: Result, command: str) -> list[str]:
    """Its findings without their remedies, since the paper's analysis takes no options."""
    said = [str(replace(found, remedies=())) for found in fit.findings]
    if any(found.remedy for found in fit.findings):
        said.append(f"This is the paper's analysis as it stands; heterofit {command} can adapt it.")
    return said


def by_share(agrees: Any) -> Verdict:
    share = np.mean(agrees)
    steps = (1, Verdict.REPRODUCED), (0.85, Verdict.MOSTLY), (0.3, Verdict.PARTLY)
    return next((verdict for least, verdict in steps if share >= least), Verdict.NOT)


def tally(agrees: Any, noun: str) -> str:
    """Give 'All 9 figures' or '7 of 9 figures'."""
    whole = counted(np.size(agrees), noun)
    return f"All {whole}" if np.all(agrees) else f"{np.sum(agrees)} of {whole}"


def beside(ours: Any, published: Any, decimals: Any, differs: Any = False) -> list[str]:
    """Cells such as '0.56 [0.60]*'."""
    return [
        cell_text(float(a), places)
        + (f" [{cell_text(float(b), places)}]{'*' if marked else ''}" if b == b else "")
        for a, b, places, marked in np.broadcast(ours, published, decimals, differs)
    ]


def marks(rows: pd.DataFrame) -> str:
    """The note under a table of simulations."""
    return (
        f"{KEY} That allows for the Monte Carlo errors of both. Ours "
        f"are from {counted(int(rows['replicates'].max()), 'replicate')}, and their median error "
        f"is {rows['mcse'].median():.1g}."
    )
