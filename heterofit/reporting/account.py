"""A result in words, tables and plots, for its summary, the report and the command."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar

import pandas as pd

from heterofit.errors import check_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tables = dict[str, pd.DataFrame]
Plots = dict[str, Callable[[], "Figure"]]
"""By name, the main one first. Nothing is drawn until it is called."""

V = TypeVar("V")
Seen = TypeVar("Seen", contravariant=True)


class Words(Protocol[Seen]):
    """What each part's ``words`` module defines."""

    def how(self, view: Seen) -> str:
        """The engine and its method, in a few words."""

    def finding(self, view: Seen) -> list[str]:
        """What was found, in sentences for a reader who is not a statistician."""

    def uncertainty(self, view: Seen) -> str:
        """Which kind of errors and intervals these are."""

    def quality(self, view: Seen) -> str:
        """The engine's measures of fit or of convergence."""

    def doubts(self, view: Seen) -> list[str]:
        """The warnings."""


class Exhibits(Protocol[Seen]):
    """What each part's ``exhibits`` module defines."""

    def highlights(self, view: Seen) -> Tables:
        """Short tables for the summary, by title."""

    def tables(self, view: Seen) -> Tables:
        """Every table worth keeping, by file name."""

    def plots(self, view: Seen) -> Plots: ...


@dataclass(frozen=True)
class Account(Generic[V]):
    """Those functions, applied to one result's view when they are asked for."""

    view: V
    words: Words[V]
    exhibits: Exhibits[V]

    def how(self) -> str:
        return self.words.how(self.view)

    def finding(self) -> list[str]:
        return self.words.finding(self.view)

    def uncertainty(self) -> str:
        return self.words.uncertainty(self.view)

    def quality(self) -> str:
        return self.words.quality(self.view)

    def doubts(self) -> list[str]:
        return self.words.doubts(self.view)

    def highlights(self) -> Tables:
        return self.exhibits.highlights(self.view)

    def tables(self) -> Tables:
        return self.exhibits.tables(self.view)

    def plots(self) -> Plots:
        return self.exhibits.plots(self.view)


def draw(plots: Plots, kind: str | None) -> "Figure":
    kind = next(iter(plots)) if kind is None else kind
    check_choice("The kind of plot", kind, plots)
    return plots[kind]()
