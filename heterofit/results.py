"""The interface that every result offers, whichever engine made it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import pandas as pd

from heterofit.errors import check_choice
from heterofit.models import Model
from heterofit.numerics.arrays import freeze
from heterofit.reporting.display import Readable, Text, bullets, document, paragraph, table_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

M = TypeVar("M", bound=Model)
Plots = dict[str, Callable[[], "Figure"]]


@dataclass(frozen=True, eq=False, repr=False)
class Result(Readable, Generic[M]):
    """A fitted model. It cannot be changed; its fields are what ``save`` writes."""

    engine: ClassVar[str]

    model: M
    _settings: dict[str, Any]
    """The arguments of ``fit`` that repeat the run."""

    def __post_init__(self) -> None:
        freeze(self.__dict__)

    @property
    def n_obs(self) -> int:
        """The number of observations used."""
        return self.model.n_obs

    @property
    def converged(self) -> bool:
        raise NotImplementedError

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Everything that was raised as a warning: rows left out, and doubts about the fit."""
        return (*self.model._notes, *self._doubts())

    def estimates(self, level: float = 0.95) -> pd.DataFrame:
        """The ``estimate``, ``se``, ``lower`` and ``upper`` of each term."""
        raise NotImplementedError

    def summary(self) -> Text:
        """The finding in words, the estimates, and any warnings."""
        return document(
            f"{self.model.title}, {self._how()}\n{self.model.formula}   ({self.model._size()})",
            paragraph(self._finding()),
            *(f"{title}\n{table_text(table)}" for title, table in self._highlights().items()),
            f"Estimates with 95% intervals\n{table_text(self.estimates())}",
            paragraph([self._uncertainty(), self._quality()]),
            bullets("Warnings", self.notes),
        )

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw the main plot, or the one named. A wrong name gives the list of plots."""
        return draw(self._plots(), kind)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and the columns it used to one file, for the engine's ``load``."""
        from heterofit.storage import save

        save(self, path)

    def _text(self) -> str:
        return self.summary()

    def _how(self) -> str:
        """The engine and its method, in a few words."""
        raise NotImplementedError

    def _finding(self) -> list[str]:
        """What was found, in sentences for a reader who is not a statistician."""
        raise NotImplementedError

    def _uncertainty(self) -> str:
        """Which kind of errors and intervals these are."""
        raise NotImplementedError

    def _quality(self) -> str:
        """The engine's measures of fit or of convergence."""
        raise NotImplementedError

    def _doubts(self) -> list[str]:
        return []

    def _highlights(self) -> dict[str, pd.DataFrame]:
        """Short tables for the summary, by title."""
        return {}

    def _tables(self) -> dict[str, pd.DataFrame]:
        """Every table worth keeping, by file name."""
        return {"estimates": self.estimates()}

    def _plots(self) -> Plots:
        """The plots by name, the main one first."""
        raise NotImplementedError


def draw(plots: Plots, kind: str | None) -> "Figure":
    kind = next(iter(plots)) if kind is None else kind
    check_choice("The kind of plot", kind, plots)
    return plots[kind]()
