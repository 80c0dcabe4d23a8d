"""Covariates of the items, which come in a table of their own."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, DataError, listing
from heterofit.tables.columns import label_doubts, match
from heterofit.tables.frames import take_columns
from heterofit.tables.names import places_of


@dataclass(frozen=True, eq=False)
class ItemTable:
    values: dict[str, dict[str, Any]]
    """By covariate and item, as plain values that can be saved and printed."""

    @classmethod
    def of(cls, given: Any) -> "ItemTable":
        if isinstance(given, pd.Series):
            given = given.to_frame()
        if isinstance(given, pd.DataFrame):
            if given.index.has_duplicates:
                repeated = listing(given.index[given.index.duplicated()].unique())
                raise DataError(
                    f"item_covariates has more than one row for item {repeated}. Its index (in a "
                    "file, its first column) must name the items."
                )
            given = take_columns(given, map(str, given.columns)).to_dict()
        given = {} if given is None else given
        if not isinstance(given, Mapping) or not all(
            isinstance(column, Mapping | pd.Series) for column in given.values()
        ):
            raise ArgumentError(
                "item_covariates is a DataFrame whose index names the items, or a dict such as "
                "{'negative': {'q1': 0, 'q2': 1}}."
            )
        return cls({str(name): _plain(column) for name, column in given.items()})

    def holds(self, name: str) -> bool:
        return bool(places_of(name, self.values))

    def doubts(self, names: Collection[str]) -> list[str]:
        if not names:
            return []
        table = take_columns(pd.DataFrame(self.values).rename_axis("item"), names)
        return [note for name in names for note in label_doubts(table[name])]

    def rows(self, names: Collection[str], items: pd.Index) -> pd.DataFrame:
        """One for each of some items."""
        table = take_columns(pd.DataFrame(self.values), names)
        table = table.reset_index(drop=True).reindex(match(items.to_series(), table.index))
        for name in names:
            if (gaps := table[name].isna().to_numpy()).any():
                raise DataError(
                    f"item_covariates has no {name} for item {listing(items[gaps])}. It has values "
                    f"for {listing(pd.DataFrame(self.values).dropna().index, 8) or 'none'}."
                )
        return table.set_axis(items)


def _plain(column: Any) -> dict[str, Any]:
    known = ((str(item), value) for item, value in column.items() if not pd.isna(value))
    return {item: v.item() if isinstance(v, np.generic) else v for item, v in known}
