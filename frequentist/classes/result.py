"""What ``latent_classes`` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from frequentist.ordinal.result import OrdinalFit
from frequentist.selection import Choice
from heterofit.reporting.text import Text, bullets, document, paragraph, table_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KEY = (
    "The BIC counts subjects, and lower is better. Entropy runs from 0 to 1, where every "
    "membership is certain. Smallest is that cluster's share. Held out is the cross-validated "
    "log-likelihood for each subject, and higher is better. * marks the choice, and ! a fit with "
    "warnings."
)


@dataclass(frozen=True, eq=False, repr=False)
class LatentClasses(Choice[OrdinalFit]):
    """The clusters, their profiles and the memberships are members of ``best``."""

    doubts: tuple[str, ...]
    """About the choice itself."""

    @property
    def notes(self) -> tuple[str, ...]:
        """Everything that was raised as a warning."""
        return *self.doubts, *self.best.notes

    def summary(self) -> Text:
        """The finding, the reasons for the model, the candidates, and any warnings."""
        account = self.best.account
        return document(
            f"Latent classes   ({self.best.model.data.size})",
            paragraph(account.finding()),
            *(f"{title}\n{table_text(table)}" for title, table in account.highlights().items()),
            bullets("Why this model", self.reasons),
            candidates_text(self),
            f"To repeat it\n{self.call}",
            bullets("Warnings", self.notes),
        )

    def plot(self) -> "Figure":
        """The BIC and the held-out fit against the number of clusters."""
        from heterofit.ordinal.plots import choice

        return choice(self.table, self.fits.index(self.best))

    def _text(self) -> str:
        return self.summary()


def candidates(found: LatentClasses) -> pd.DataFrame:
    """The table as it would be published."""
    table = found.table
    marks = (
        "*" * (fit is found.best) + "!" * bool(note)
        for fit, note in zip(found.fits, table["note"], strict=True)
    )
    shown = table[["clusters", "parameters", "loglik", "bic", "entropy", "smallest", "held_out"]]
    shown = shown.round({"entropy": 2, "smallest": 3, "held_out": 3})
    shown = shown.assign(parameters=shown["parameters"].round().astype("Int64"))
    names = [f"{name} {mark}".strip() for name, mark in zip(table["structure"], marks, strict=True)]
    shown = shown.set_axis(pd.Index(names, name="structure"))
    return shown.rename(columns={"bic": "BIC", "held_out": "held out"})


def candidates_text(found: LatentClasses) -> str:
    return f"Candidates\n{table_text(candidates(found))}\n{paragraph([KEY])}"
