"""The uncertainty of two results side by side, whichever their engines."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from heterofit.results import Result


def side_by_side(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Two tables of intervals, for the rows that both have. The second is the yardstick."""
    ours, theirs = tables.values()
    if not ours.index.equals(theirs.index):
        ours = ours[ours.index.isin(theirs.index)]
        theirs = theirs.loc[ours.index]
    named = (own.add_prefix(f"{name}_") for name, own in zip(tables, (ours, theirs), strict=True))
    return pd.concat(named, axis=1).assign(
        width_ratio=(theirs["upper"] - theirs["lower"]) / (ours["upper"] - ours["lower"]),
        difference=(ours["estimate"] - theirs["estimate"]) / theirs["se"],
        inside=ours["estimate"].between(theirs["lower"], theirs["upper"]),
    )


class TwoResults(ABC):
    """The members that every comparison has."""

    _DIFFER_IN: ClassVar[str | None] = None

    if TYPE_CHECKING:

        @property
        def level(self) -> float: ...

    @property
    @abstractmethod
    def _both(self) -> Mapping[str, Result]: ...

    def derive(
        self,
        function: Callable[[Any], Any],
        level: float | None = None,
        *,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """A result's ``derive`` from both, with the columns of ``table``.

        Parameters
        ----------
        function : callable
        level : float, optional
            By default the comparison's.
        draws : int, optional
        seed : int

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> comparison.derive(lambda at: at.parameters["Spc[S2]"], draws=200)["inside"].item()
        True
        """
        level, both = self.level if level is None else level, self._both.items()
        return side_by_side({k: r.derive(function, level, draws=draws, seed=seed) for k, r in both})

    def draws(self, draws: int | None = None, *, seed: int = 0) -> pd.DataFrame:
        """Both results' ``draws``, under the names that they have in ``table``.

        Parameters
        ----------
        draws : int, optional
        seed : int

        Returns
        -------
        DataFrame
        """
        return self._stacked(lambda result: result.draws(draws, seed=seed))

    def covariance(self) -> pd.DataFrame:
        """Both results' ``covariance``, under the names that they have in ``table``.

        Returns
        -------
        DataFrame
        """
        return self._stacked(Result.covariance)

    def _stacked(self, table: Callable[[Result], pd.DataFrame]) -> pd.DataFrame:
        tables = {name: table(result) for name, result in self._both.items()}
        return pd.concat(tables, names=[self._DIFFER_IN])
