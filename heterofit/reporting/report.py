"""A result in words, tables and plots, for its summary, the HTML report and the command."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import pandas as pd

from heterofit.errors import check_choice
from heterofit.reporting.text import Readable, document, paragraph, table_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tables = dict[str, pd.DataFrame]
Plots = dict[str, Callable[[], "Figure"]]
"""By name, the main one first. Nothing is drawn until it is called."""


class Inference(Protocol):
    """What is computed from a model's data and an engine's estimate or draws."""

    @property
    def settings(self) -> Mapping[str, object]:
        """The arguments of ``fit`` that repeat the run."""

    @property
    def converged(self) -> bool: ...

    def estimates(self, level: float = 0.95) -> pd.DataFrame: ...


@dataclass(frozen=True)
class Report(ABC):
    """Each part's subclass holds what both engines say, and each engine's adds its own."""

    inference: Inference

    @abstractmethod
    def how(self) -> str:
        """The engine and its method, in a few words."""

    @abstractmethod
    def finding(self) -> list[str]:
        """What was found, in sentences for a reader who is not a statistician."""

    @abstractmethod
    def uncertainty(self) -> str:
        """Which kind of errors and intervals these are."""

    @abstractmethod
    def quality(self) -> str:
        """The engine's measures of fit or of convergence."""

    def doubts(self) -> list[str]:
        """The warnings."""
        return []

    @abstractmethod
    def highlights(self) -> Tables:
        """Short tables for the summary, by title."""

    def tables(self) -> Tables:
        """Every table worth keeping, by file name."""
        return {"estimates": self.inference.estimates()}

    @abstractmethod
    def plots(self) -> Plots: ...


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
