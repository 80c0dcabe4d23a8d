"""What each engine knows about an ordinal mixture, and the tables that follow from it."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import Parameters
from heterofit.tables.columns import is_factor, match, numbers
from heterofit.tables.frames import take_columns


class OrdinalView(Protocol):
    @property
    def data(self) -> OrdinalData: ...

    @property
    def typical(self) -> Parameters:
        """The estimate, or the posterior mean."""

    @property
    def membership(self) -> Array:
        """By fitted subject and cluster."""

    @property
    def probabilities(self) -> Array:
        """By cluster, item and chosen answer."""

    def classify(self, answers: Array, x: Array) -> Array:
        """The memberships of any subjects."""

    def estimates(self, level: float = 0.95, identification: str = "sum") -> pd.DataFrame: ...


def membership(view: OrdinalView) -> pd.DataFrame:
    return pd.DataFrame(view.membership, view.data.subjects, view.data.cluster_numbers, copy=True)


def labels(view: OrdinalView) -> pd.Series:
    return pd.Series(view.membership.argmax(axis=1) + 1, view.data.subjects, name="cluster")


def entropy(view: OrdinalView) -> float:
    shares = view.membership[view.membership > 0]
    return float(abs(shares @ np.log(shares)))


def answer_probabilities(view: OrdinalView) -> pd.DataFrame:
    data, found = view.data, view.probabilities
    table = np.zeros((found.shape[0] * found.shape[1], len(data.levels)))
    table[:, data.chosen] = found.reshape(len(table), -1)
    by_item = pd.MultiIndex.from_product([data.cluster_numbers, data.items])
    index = by_item if data.effect_columns > 1 else data.cluster_numbers
    return pd.DataFrame(table, index, pd.Index(data.levels, name="answer"))


def answer_shares(view: OrdinalView) -> pd.DataFrame:
    """The same by cluster alone, averaged over the items."""
    return answer_probabilities(view).groupby(level=0).mean()


def covariate_means(view: OrdinalView) -> pd.DataFrame:
    data = view.data
    values = pd.DataFrame(data.x, data.subjects, data.own_names + data.shared_names)
    return values.groupby(labels(view)).mean().reindex(data.cluster_numbers)


def column_means(
    view: OrdinalView, source: pd.DataFrame, names: Sequence[str], by: str | None
) -> pd.DataFrame:
    """The same for any columns of the user's table, split by the levels of another."""
    data, subject = view.data, view.data.form.subject
    rows = take_columns(source, dict.fromkeys([*names, by] if by else names))[data.mask.used]
    owner = match(data.mask.rows[subject], data.subjects) if subject else np.arange(len(rows))
    parts = [_as_numbers(rows[name]) for name in names if name != by]
    if not parts:
        raise ArgumentError("Name at least one column to average, as in columns=['age'].")
    values = pd.concat(parts, axis=1).groupby(owner).mean()
    keys = [labels(view).reset_index(drop=True)] + ([rows[by].groupby(owner).first()] if by else [])
    return values.groupby(keys, observed=True).mean()


def _as_numbers(column: pd.Series) -> pd.Series | pd.DataFrame:
    """Labels become an indicator for each."""
    if not is_factor(column):
        return pd.Series(numbers(column), column.index, name=column.name)
    indicators = pd.get_dummies(column, prefix=column.name, prefix_sep=" = ", dtype=float)
    return indicators.mask(column.isna(), axis=0)
