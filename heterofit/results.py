"""What every result offers, whichever engine made it.

A result is a thin public face. Its *inference* computes from the model's data record and the
engine's estimate, and its *report* puts that into words, tables and plots.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from heterofit import deriving, storage, wording
from heterofit.errors import check_count
from heterofit.findings import Finding, Route, notes_of, warn
from heterofit.models import Face, Model, for_route
from heterofit.reporting.report import Report, draw
from heterofit.reporting.text import Readable, Text, bullets, document, paragraph, table_text
from heterofit.tables.codebook import by_question

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result(Readable, Face, ABC):
    """A fitted model. It cannot be changed."""

    engine: ClassVar[str]

    model: Model
    """What was fitted."""
    inference: deriving.Uncertain

    @property
    @abstractmethod
    def report(self) -> Report: ...

    @abstractmethod
    def _stored(self) -> storage.Stored:
        """What ``save`` writes beside the model."""

    @property
    def n_obs(self) -> int:
        """The number of observations used."""
        return self.model.n_obs

    @property
    def converged(self) -> bool:
        """For a fit, whether its algorithm met its stopping rule.

        For a posterior: R-hat ≤ 1.01 and bulk ESS ≥ 400 for every reported quantity, and no
        divergences.
        """
        return self.inference.converged

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """Everything that was raised as a warning: rows left out, and doubts about the fit."""
        return for_route(self.report.findings, Route(), self.model)

    @property
    def notes(self) -> tuple[str, ...]:
        """The same in words."""
        return notes_of(self.findings)

    def estimates(self, level: float = 0.95) -> pd.DataFrame:
        """The ``estimate``, ``se``, ``lower`` and ``upper`` of each term.

        A fit's are model-based, or after ``bootstrap`` its refits' SDs and intervals. A
        posterior's are its means, SDs and central intervals.

        Parameters
        ----------
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            A row for each term.

        Examples
        --------
        >>> fit.estimates().loc["sd(1 | Lab)"].round(2).to_dict()
        {'estimate': 0.25, 'se': 0.08, 'lower': 0.13, 'upper': 0.57}
        """
        return self.inference.estimates(level)

    def derive(
        self,
        function: Callable[[Any], Any],
        level: float = 0.95,
        *,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The estimate, error and interval of any quantity that follows from the parameters.

        Parameters
        ----------
        function : callable
            It is called with a result that stands at one value of the parameters, and has them as
            the Series ``parameters``. It returns a number, or a Series, dict or table of numbers.
        level : float
            The coverage of the intervals.
        draws : int, optional
            At how many values to call it, if the default is too slow.
        seed : int
            For a fit's draws.

        Returns
        -------
        DataFrame
            For each number, the ``estimate``, ``se``, ``lower`` and ``upper``. A fit's estimate is
            the function at its own; a posterior's is the mean.

        Warns
        -----
        FitWarning
            Where the normal approximation may fall short, or some draws give no value.

        Examples
        --------
        >>> def ratio(at):
        ...     return at.parameters["unit_sd[L4]"] / at.parameters["unit_sd[L1]"]
        >>> fit.derive(ratio).round()
               estimate   se  lower  upper
        value       5.0  1.0    4.0    7.0
        """
        _check_draws(draws, seed)
        table, doubts = deriving.derive(self.inference, self.model, function, level, draws, seed)
        warn([*([] if self.converged else [wording.derived_unconverged()]), *doubts])
        return table

    def draws(self, draws: int | None = None, *, seed: int = 0) -> pd.DataFrame:
        """Values of the terms whose scatter is their uncertainty.

        They are a posterior's draws, a bootstrap's refits, or else from the normal approximation
        on a scale that respects each term's range.

        Parameters
        ----------
        draws : int, optional
            At most how many. By default all that there are, or 2,048.
        seed : int
            For the normal approximation.

        Returns
        -------
        DataFrame
            A row for each draw, and a column for each term of ``estimates``.

        Examples
        --------
        >>> bool((fit.draws()["sd(1 | Lab)"] >= 0).all())
        True
        """
        _check_draws(draws, seed)
        return self.inference.scatter(draws, seed).terms.rename_axis("draw")

    def covariance(self) -> pd.DataFrame:
        """The covariance of the terms of ``estimates``, whose errors are its diagonal's roots.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> round(float(fit.covariance().loc["Intercept", "Intercept"]) ** 0.5, 2)
        0.11
        """
        return deriving.covariance(self.inference)

    def summary(self) -> Text:
        """The finding in words, the estimates, and any warnings.

        Returns
        -------
        str

        Examples
        --------
        >>> print(fit.summary())  # doctest: +ELLIPSIS
        Variance clusters, frequentist (ADMM, ...
        """
        model, report = self.model, self.report
        shown = report.estimates().frame
        return document(
            f"{model.title}, {report.how()}\n{model.formula}   ({model.data.size})",
            paragraph(report.sentences()),
            *(f"{title}\n{table_text(table)}" for title, table in report.highlights().items()),
            bullets("Columns", map(": ".join, by_question(model.column_labels))),
            f"Estimates with 95% intervals\n{table_text(shown)}" if len(shown) else "",
            paragraph([report.uncertainty(), report.quality(), *notes_of(report.remarks())]),
            bullets("Warnings", self.notes),
        )

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw the main plot, or the one named. A wrong name gives the list of plots.

        Parameters
        ----------
        kind : str, optional

        Returns
        -------
        Figure

        Examples
        --------
        >>> fit.plot("residuals").savefig("residuals.png")
        """
        return draw(self.report.plots() | self.report.engine_plots(), kind)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and the columns it used to one file, for the engine's ``load``.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> fit.save("labs.heterofit")
        """
        storage.save(path, self.engine, self.model, self._stored())

    def _text(self) -> str:
        return self.summary()


def _check_draws(draws: int | None, seed: int) -> None:
    check_count("seed", seed, 0)
    if draws is not None:
        check_count("draws", draws, 2)
