"""What ``analyse`` returns."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import cast

from bayesmodels.api import AnyPosterior
from comparisons.comparing import Comparison
from comparisons.outline import Outline
from comparisons.outputs import text
from comparisons.outputs.content import json_text
from comparisons.outputs.folder import Folder
from comparisons.outputs.gallery import Gallery
from frequentist.api import AnyFit
from heterofit.findings import Finding, notes_of
from heterofit.models import Face, Model
from heterofit.reporting.text import Readable, Text
from heterofit.runtime.files import write_new

_POINTER = "summary(full=True) has everything, and to_html(path) writes the report."


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Readable, Face):
    """An answer, its doubts, and the fits behind it. It shows as its first screen."""

    report: Outline
    cancelled: bool = False
    """Whether it was stopped before every fit had been made."""
    _gallery: Gallery = field(default_factory=Gallery)

    @property
    def model(self) -> Model:
        """It is None for a ring test whose ``best`` is."""
        return self.report.model if self.report.results else cast("Model", None)

    @property
    def fit(self) -> "AnyFit | None":
        """The frequentist one."""
        return self.report.fit

    @property
    def posterior(self) -> "AnyPosterior | None":
        return self.report.posterior

    @property
    def comparison(self) -> Comparison | None:
        """If both engines have run."""
        return Comparison(self.report.pair) if self.report.pair else None

    @property
    def answer(self) -> str:
        """In a sentence or two. It is the frequentist fit's, if there is one."""
        return " ".join(self.report.headline.answer)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Each once, the gravest first."""
        return self.report.findings

    @property
    def notes(self) -> tuple[str, ...]:
        """The same in words."""
        return notes_of(self.findings)

    def summary(self, full: bool = False) -> Text:
        """The first screen, in at most 50 lines.

        Parameters
        ----------
        full : bool
            Give all the report's text and tables instead.

        Returns
        -------
        str
        """
        return text.everything(self.report) if full else text.first_screen(self.report, _POINTER)

    def to_json(self) -> str:
        """What the command prints with ``--json``.

        Returns
        -------
        str
        """
        return json_text(self.report)

    def to_html(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the report, as one self-contained page.

        Parameters
        ----------
        path : str or path
        overwrite : bool
            Whether a file that is there may be replaced.
        """
        from comparisons.outputs.page import page

        write_new(path, lambda: page(self.report, self._gallery), overwrite)

    def to_excel(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the first screen and the reader's tables, as one workbook.

        Parameters
        ----------
        path : str or path
        overwrite : bool
            Whether a file that is there may be replaced.
        """
        from comparisons.outputs.workbook import workbook

        write_new(path, lambda: workbook(self.report), overwrite)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write what the command does: the report, the workbook, the fits, and each table and plot.

        Parameters
        ----------
        folder : str or path
        overwrite : bool
            Whether an earlier analysis there may be replaced. Other files are left alone.
        """
        place = Folder(Path(folder), overwrite)
        place.finish(self.report, self._gallery)
        place.replace_earlier()

    def _text(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from comparisons.outputs.page import first_screen

        return first_screen(self.report, self._gallery)
