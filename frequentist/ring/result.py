"""What ``ring_test`` returns."""

from dataclasses import dataclass

from frequentist.selection import Choice
from frequentist.variance import report
from frequentist.variance.result import VarianceFit
from heterofit.reporting.text import Text, bullets, document, paragraph, table_text
from heterofit.variance.report import precision_highlights, standard_checks


@dataclass(frozen=True, eq=False, repr=False)
class RingTest(Choice[VarianceFit]):
    """The table compares scales with the groups held fixed, in the measurement's own units."""

    day_to_day: VarianceFit | None
    """The labs grouped by the spread of their daily means, if they have days."""
    untested: tuple[str, ...]
    """The questions that these data cannot answer."""

    @property
    def notes(self) -> tuple[str, ...]:
        """Everything that was raised as a warning."""
        second = self.day_to_day.notes if self.day_to_day else ()
        return *self.untested, *self.best.notes, *(f"From day to day: {note}" for note in second)

    def summary(self) -> Text:
        """The answers, the standards' checks, the reasons for the model, and any warnings."""
        view, second = self.best.view, self.day_to_day
        first = paragraph([*self.untested, *report.verdict(view)])
        return document(
            f"Ring test of {view.materials.measurement}   ({view.data.size})",
            f"Repeatability\n{first}" if second else first,
            f"From day to day\n{paragraph(report.verdict(second.view))}" if second else "",
            *(f"{title}\n{table_text(t)}" for title, t in precision_highlights(view).items()),
            paragraph(standard_checks(view)),
            bullets("Why this model", self.reasons),
            f"To repeat it\n{self.call}",
            bullets("Warnings", self.notes),
        )

    def _text(self) -> str:
        return self.summary()
