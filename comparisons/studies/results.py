"""What a study's folder holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from comparisons.studies import report
from comparisons.studies.tables import StudyTables
from heterofit.errors import ArgumentError, check_choice
from heterofit.models import Face
from heterofit.reporting import typesetting
from heterofit.reporting.text import Readable, Text
from heterofit.runtime.files import write_new

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class StudyResults(Readable, Face):
    """The results of a study, in an order that does not depend on how it was run.

    If a condition has the name of one of a table's columns, that column's name ends in ``_``.
    """

    inference: StudyTables

    @property
    def replicates(self) -> pd.DataFrame:
        """A row for each method on each data set: its seed, status, error and other values."""
        return self.inference.public(self.inference.runs).join(self.inference.values)

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each term of each of those: the truth, the estimate and its interval."""
        return self.inference.public(self.inference.estimates)

    @property
    def failures(self) -> pd.DataFrame:
        """The replicates that failed or did not converge, with the seeds that replay them."""
        return self.inference.public(self.inference.failures)

    @property
    def findings(self) -> pd.DataFrame:
        """For each condition, method and ``code``, the ``count`` and ``share`` of runs with it."""
        return self.inference.public(self.inference.findings)

    def summary(
        self, measures: str | Sequence[str] | None = None, *, formulae: str = "heterofit"
    ) -> pd.DataFrame:
        """A row for each condition, method, term and measure, with its Monte Carlo error.

        Unconverged replicates are in the measures; failed ones cannot be. Both are counted, as
        are those that a measure ``used``, and those that were ``missing`` what it needs.

        Parameters
        ----------
        measures : list of str, optional
            Only these, which need not be among the study's own.
        formulae : {'heterofit', 'rsimsum'}
            rsimsum takes the root mean square for ``model_se``, and assumes normal estimates for
            the error of ``empirical_se``.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> results.summary().query("measure == 'rmse'")["value"].round(1).tolist()
        [0.2, 0.2]
        """
        check_choice("formulae", formulae, ("heterofit", "rsimsum"))
        tables = replace(self.inference, rsimsum=True) if formulae == "rsimsum" else self.inference
        return tables.public(tables.summary if measures is None else tables.of_measures(measures))

    def difference(
        self,
        first: str,
        second: str,
        measures: str | Sequence[str] | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """One method's measures less another's, paired on the data sets that both analysed.

        Parameters
        ----------
        first, second : str
        measures : list of str, optional
        where : dict, optional
            Only these values of the conditions, or of ``term``.

        Returns
        -------
        DataFrame
            The ``value``, its ``mcse``, the pairs ``used``, and a 95% interval.

        Examples
        --------
        >>> def first(sample, seed):
        ...     return average(sample[:1], seed)
        >>> methods = {"average": average, "first": first}
        >>> both = comparisons.Study("two", {"n": [10]}, generate, methods).run("two", 200, jobs=1)
        >>> both.difference("first", "average", "mse")["value"].round().tolist()
        [1.0]
        """
        if first == second:
            raise ArgumentError(f"Name two different methods, not {first!r} twice.")
        tables = self.inference.among({**(where or {}), "method": [first, second]})
        return tables.public(tables.difference(first, second, tables.shown(measures)))

    def table(
        self,
        measures: str | Sequence[str] | None = None,
        *,
        format: str = "markdown",
        where: Mapping[str, Any] | None = None,
        columns: str = "measure",
    ) -> Text:
        """A table for a paper. Each figure is rounded as its Monte Carlo error allows.

        Parameters
        ----------
        measures : list of str, optional
        format : {'markdown', 'latex', 'text'}
            LaTeX needs the package booktabs.
        where : dict, optional
            Only these values of the conditions, or of ``method`` or ``term``.
        columns : str
            What runs across: ``"measure"``, ``"method"``, ``"term"`` or a condition.

        Returns
        -------
        str

        Examples
        --------
        >>> print(results.table("rmse", format="latex"))
        \\begin{table}...
        """
        check_choice("format", format, typesetting.FORMATS)
        tables = self.inference.among(where)
        return Text(typesetting.FORMATS[format](report.table(tables, measures, columns)))

    def plot(
        self,
        kind: str | None = None,
        measure: str | None = None,
        *,
        where: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """Plot a measure by its name; or ``"nested_loop"``, ``"box"``, ``"zip"``, ``"ranks"`` or
        ``"sd_curves"``.

        Parameters
        ----------
        kind : str, optional
        measure : str, optional
            For a nested-loop plot, any measure. For a box plot, one with a value in each
            replicate, in place of the estimates.
        where : dict, optional
            Only these values of the conditions, or of ``method`` or ``term``.

        Returns
        -------
        Figure

        Examples
        --------
        >>> results.plot("bias").savefig("bias.png")
        >>> results.plot("nested_loop", "rmse", where={"method": "average"}).savefig("rmse.png")
        """
        return report.plot(self.inference.among(where), kind, measure)

    def to_html(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the tables, the plots, the findings and the failures as one page.

        Parameters
        ----------
        path : str or path
        overwrite : bool
            Whether to replace an existing file.

        Examples
        --------
        >>> results.to_html("means.html")
        """
        tables = self.inference
        write_new(path, lambda: report.page(tables, report.images(tables)), overwrite)

    def _text(self) -> str:
        return report.text(self.inference)


def load_study(folder: str | PathLike[str]) -> StudyResults:
    """Read what a run has written to a folder so far.

    Parameters
    ----------
    folder : str or path

    Returns
    -------
    StudyResults

    Examples
    --------
    >>> len(comparisons.load_study("means").replicates)
    40
    """
    return StudyResults(StudyTables.read(Path(folder)))
