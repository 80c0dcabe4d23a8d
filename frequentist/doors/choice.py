"""What every front door returns, and what it adds to the report of its best fit."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import pandas as pd

from frequentist.api import AnyFit
from frequentist.selection import F, Selection
from heterofit.findings import Finding, Route, about, notes_of
from heterofit.models import Face, for_route
from heterofit.reporting.report import Check, Overview, Plots, Tables
from heterofit.reporting.sections import Display, Picture, Section, Table
from heterofit.reporting.text import Point, Text


@dataclass(frozen=True, eq=False, repr=False)
class Choice(Selection[F], Face, ABC):
    """What a front door returns."""

    reasons: tuple[str, ...]
    """For the model, in words."""
    call: str
    """Python that makes ``best`` again from the table."""
    _own: tuple[Finding, ...] = field(default=(), kw_only=True)
    """About the choice itself."""

    @property
    @abstractmethod
    def report(self) -> "DoorReport[Any]": ...

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """Everything that was raised as a warning, with the remedies that this front door takes."""
        return self._with_fits(self._own)

    def _with_fits(self, own: Sequence[Finding]) -> tuple[Finding, ...]:
        report = self.report
        found = [*own, *self.best.report.findings]
        for name, fit in report.companions().items():
            found += about(name, fit.report.findings)
        found = [own for own in found if not report.supersedes(own)]
        return for_route(found, Route(report.keywords), self.best.model)

    @property
    def notes(self) -> tuple[str, ...]:
        """The same in words."""
        return notes_of(self.findings)

    @abstractmethod
    def summary(self) -> Text: ...

    def _text(self) -> str:
        return self.summary()


C = TypeVar("C", bound=Choice[Any], covariant=True)


@dataclass(frozen=True)
class DoorReport(ABC, Generic[C]):
    choice: C
    findings: tuple[Finding, ...]
    """About the choice itself."""

    keywords: ClassVar[frozenset[str]]
    """Those of the front door that a remedy may name."""

    @property
    def overview(self) -> Overview | None:
        """In place of the best fit's, or of any fit."""
        return None

    def left_out(self) -> pd.Series:
        return self.choice.best.model.left_out

    def code(self) -> str:
        return self.choice.call

    def parts(self) -> Mapping[str, Choice[Any]]:
        """Whole analyses of their own, such as one for each analyte."""
        return {}

    def companions(self) -> Mapping[str, AnyFit]:
        """Further fits, which answer further questions. The names begin those of their files."""
        return {}

    def answer(
        self, own: Sequence[str], others: Mapping[str, Sequence[str]], display: Display
    ) -> Sequence[str]:
        """Given that of the best fit's model, and those of its companions'."""
        return own

    def supersedes(self, found: Finding) -> bool:
        """Whether one of its own findings says all that this one of a fit does."""
        return False

    def sections(self, display: Display) -> list[Section]:
        """Its own answers, to follow the best fit's chief section."""
        return []

    def checks(self) -> Mapping[str, Check]:
        """Those that it has made of the best fit, by the name of the member that repeats each."""
        return {}

    def section(self) -> Section:
        reasons = list(map(Point, self.choice.reasons))
        return Section("Why this model", reasons, self._candidates(), self._pictures())

    def _candidates(self) -> list[Table]:
        return []

    def _pictures(self) -> list[Picture]:
        return []

    @abstractmethod
    def methods(self) -> list[str]:
        """How the model was chosen."""

    def plots(self) -> Plots:
        return {}

    def tables(self) -> Tables:
        """By file name."""
        return {}
