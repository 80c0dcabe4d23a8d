"""What ``reference_chart`` returns."""

from dataclasses import dataclass

from frequentist.growth.result import GrowthFit
from frequentist.selection import Choice
from heterofit.reporting.text import Text, bullets, document, paragraph, table_text


@dataclass(frozen=True, eq=False, repr=False)
class ReferenceChart(Choice[GrowthFit]):
    """The chart, its tables and its z-scores are members of ``best``."""

    @property
    def notes(self) -> tuple[str, ...]:
        """Everything that was raised as a warning."""
        return self.best.notes

    def summary(self) -> Text:
        """The finding, the reasons for the model, the candidates, and any warnings."""
        data, table = (
            self.best.model.data,
            self.table.drop(columns=["loglik", "aic", "bic", "converged"]),
        )
        shown = table if table["note"].any() else table.drop(columns="note")
        shown = shown.assign(aicc=(shown["aicc"] - shown["aicc"].min()).round(1)).round(
            {"parameters": 1}
        )
        return document(
            f"Reference chart of {data.units.name}   ({data.size})",
            paragraph(self.best.account.finding()),
            bullets("Why this model", self.reasons),
            f"Candidates\n{table_text(shown.rename(columns={'aicc': 'AICc over lowest'}))}",
            f"To repeat it\n{self.call}",
            bullets("Warnings", self.notes),
        )

    def _text(self) -> str:
        return self.summary()
