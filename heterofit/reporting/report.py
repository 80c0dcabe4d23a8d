"""A result in words, tables and plots, for its summary, the HTML report and the command."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

import pandas as pd

from heterofit.errors import check_choice
from heterofit.findings import Finding
from heterofit.model_data import Data
from heterofit.models import Model
from heterofit.reporting.sections import Display, Headline, Picture, Section, Table, by_error
from heterofit.reporting.text import Readable, document, paragraph, table_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tables = dict[str, pd.DataFrame]
Plots = dict[str, Callable[[], "Figure"]]
"""By name, the main one first. Nothing is drawn until it is called."""


class Inference(Protocol):
    """What is computed from a model's data and an engine's estimate or draws."""

    if TYPE_CHECKING:  # a record that inherits from this has it as a field

        @property
        def data(self) -> Data: ...

    @property
    def settings(self) -> Mapping[str, object]:
        """The arguments of ``fit`` that repeat the run."""

    @property
    def converged(self) -> bool: ...

    def estimates(self, level: float = 0.95) -> pd.DataFrame: ...


class Overview(ABC):
    """What the table shows without any model. It leads the report, and may be all of it."""

    @property
    @abstractmethod
    def size(self) -> str: ...

    @property
    @abstractmethod
    def measurement(self) -> str: ...

    @abstractmethod
    def headline(self, display: Display, own: Headline | None) -> Headline:
        """Given the model's, if there is one."""

    @abstractmethod
    def sections(self, display: Display, chief: Sequence[Section]) -> list[Section]:
        """Its own, around those that come from models."""

    @abstractmethod
    def methods(self) -> list[str]: ...

    @abstractmethod
    def tables(self) -> Tables:
        """By file name, and by key in JSON."""

    @abstractmethod
    def plots(self) -> Plots: ...

    def remarks(self) -> list[Finding]:
        return []


@dataclass(frozen=True)
class Report(ABC):
    """Each part's subclass holds what both engines say, and each engine's adds its own."""

    inference: Inference

    engine: ClassVar[str] = "frequentist"
    """As a sentence names it."""

    @abstractmethod
    def how(self) -> str:
        """The engine and its method, in a few words."""

    @abstractmethod
    def sentences(self) -> list[str]:
        """What was found, in sentences for a reader who is not a statistician."""

    @abstractmethod
    def uncertainty(self) -> str:
        """Which kind of errors and intervals these are."""

    @abstractmethod
    def quality(self) -> str:
        """The engine's measures of fit or of convergence."""

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """Those of the data and of the fit, with remedies for every route."""
        return *self.inference.data.findings, *self.doubts()

    def doubts(self) -> list[Finding]:
        """About the fit."""
        return []

    @property
    def overview(self) -> Overview | None:
        return None

    def remarks(self) -> list[Finding]:
        """No faults of the fit, so they are not raised; but a report's reader should know."""
        return []

    @abstractmethod
    def highlights(self) -> Tables:
        """Short tables for the summary, by title."""

    def tables(self) -> Tables:
        """Every table worth keeping, by file name."""
        return {"estimates": self.inference.estimates()}

    @abstractmethod
    def plots(self) -> Plots: ...

    @abstractmethod
    def headline(self, display: Display) -> Headline: ...

    @abstractmethod
    def sections(self, display: Display) -> list[Section]:
        """The field's own tables and plots, the chief one first."""

    @abstractmethod
    def model_methods(self, model: Model) -> list[str]:
        """The sentences of a paragraph of methods that describe the model."""

    @abstractmethod
    def engine_methods(self) -> list[str]:
        """And those that say how it was fitted."""

    def details(self) -> list[Table]:
        """The engine's own tables, for the appendix."""
        return []

    def engine_plots(self) -> Plots:
        """Those that the engine draws for any model, on request."""
        return {}

    def pictures(self) -> list[Picture]:
        """And its own plots."""
        return []

    def shown(self, display: Display) -> Self:
        """With the sentences, tables and plots that the user wants."""
        return self

    def exports(self) -> Tables:
        """Tables to publish. The plot of the same name is then written for print too."""
        return {}

    def verdict(self) -> list[str]:
        """Paragraphs on which members stand out, for the models that name any."""
        return []

    def measures(self) -> dict[str, Any]:
        """Single figures and labels, by their keys in JSON."""
        return {}

    def unidentified(self) -> list[str]:
        """The terms whose errors and intervals mean nothing."""
        return []

    def estimates(self, whole: bool = False) -> Table:
        """Without the terms that mean little one by one, unless the whole is asked for."""
        table, lost = self.inference.estimates(), self.unidentified()
        table = table if whole else table.drop(self.inference.data.minor_terms)
        if (blank := table.index.isin(lost)).any():
            table.loc[blank, ["se", "lower", "upper"]] = float("nan")
            table["remark"] = ["not identified" if flag else "" for flag in blank]
        return Table("Estimates with 95% intervals", table, decimals=by_error(table))


def draw(plots: Plots, kind: str | None) -> "Figure":
    kind = next(iter(plots)) if kind is None else kind
    check_choice("The kind of plot", kind, plots)
    return plots[kind]()


@dataclass(frozen=True, eq=False, repr=False)
class Check(Readable):
    """A verdict, the same in a sentence, and the table behind it."""

    passed: bool
    """True if it found no fault."""
    sentence: str
    table: pd.DataFrame

    def _text(self) -> str:
        return document(paragraph([self.sentence]), table_text(self.table))
