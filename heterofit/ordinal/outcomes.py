"""Other columns of the table, by cluster."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, DataError, spelt_out, tail_probability
from heterofit.formula.design import Whitening
from heterofit.ordinal.inference import OrdinalInference, labels
from heterofit.reporting.sections import Section, Table, across_clusters, by_error
from heterofit.reporting.text import interval_table, p_text
from heterofit.tables.columns import LIKE_A_NUMBER, is_factor, is_text, match, numbers
from heterofit.tables.frames import take_columns

_MOST_LABELS = 30


def column_means(
    inference: OrdinalInference, source: pd.DataFrame, names: Sequence[str], by: str | None
) -> pd.DataFrame:
    """Among the subjects assigned to each cluster, split by the levels of another column."""
    columns = _Columns(inference, source, [*names, by] if by else names)
    parts = [columns.values(name) for name in names if name != by]
    if not parts:
        raise ArgumentError("Name at least one column to average, as in columns=['age'].")
    values, weights = pd.concat(parts, axis=1), inference.data.weights
    keys = [labels(inference).reset_index(drop=True)] + ([columns.first(by)] if by else [])
    totals, counts = (
        part.mul(weights, axis=0).groupby(keys, observed=True).sum()
        for part in (values, values.notna())
    )
    return totals / counts


class _Columns:
    """Some of the user's, with a row for each fitted subject."""

    def __init__(self, inference: OrdinalInference, source: pd.DataFrame, names: Sequence[str]):
        data, subject = inference.data, inference.data.form.subject
        self.rows, self.row = take_columns(source, dict.fromkeys(names))[data.mask.used], data.row
        self.owner = np.arange(len(self.rows))
        if subject:
            self.owner = match(data.mask.rows[subject], data.subjects[data.firsts])

    def first(self, name: str) -> pd.Series:
        return self.rows[name].groupby(self.owner).first().iloc[self.row].reset_index(drop=True)

    def values(self, name: str) -> pd.DataFrame:
        each = pd.DataFrame(_as_numbers(self.rows[name])).groupby(self.owner).mean()
        return each.iloc[self.row].reset_index(drop=True)

    def compared(self, name: str) -> pd.DataFrame:
        if _holds_labels(self.rows[name]) and self.rows[name].nunique() > _MOST_LABELS:
            raise DataError(f"{name} has over {_MOST_LABELS} labels, too many to compare.")
        if np.isinf(found := self.values(name)).any(axis=None):
            raise DataError(f"{name} has an infinite value.")
        return found


class ThreeStep:
    """Other columns by cluster, each with the test that the clusters are alike in it."""

    def __init__(self, inference: OrdinalInference, source: pd.DataFrame, adjust: Sequence[str]):
        from heterofit.ordinal.three_step import Assignment

        self.inference, self.source, self.adjust = inference, source, list(adjust)
        columns = _Columns(inference, source, adjust)
        parts = [own.iloc[:, int(own.shape[1] > 1) :] for own in map(columns.compared, adjust)]
        self.adjusting = pd.concat([pd.DataFrame(index=range(len(columns.row))), *parts], axis=1)
        self.steps = Assignment.of(inference)

    def tables(self, names: Sequence[str], level: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The means, and their differences."""
        tail_probability(level)
        if not names:
            raise ArgumentError("Name at least one column, as in three_step(['age']).")
        columns = _Columns(self.inference, self.source, names)
        found: dict[str, tuple[pd.DataFrame, pd.DataFrame]] = {}
        for name in columns.rows:
            found |= self._compared(name, columns.compared(name), level)
        means, gaps = ({column: pair[k] for column, pair in found.items()} for k in (0, 1))
        return (
            pd.concat(means, names=["column", "cluster"]),
            pd.concat(gaps, names=["column", "contrast"]),
        )

    def _compared(
        self, name: str, values: pd.DataFrame, level: float
    ) -> dict[str, tuple[pd.DataFrame, pd.DataFrame]]:
        from heterofit.ordinal.three_step import Comparison, contrasts

        data = self.inference.data
        if name in self.adjust:
            raise ArgumentError(f"{name} cannot be compared and also adjusted for.")
        kept = np.flatnonzero(values.notna().all(axis=1) & self.adjusting.notna().all(axis=1))
        y, v = values.to_numpy()[kept], self.adjusting.iloc[kept]
        if len(y) <= data.clusters + v.shape[1] or not np.ptp(y, axis=0).any():
            raise DataError(f"{name} does not vary among the fitted subjects who have a value.")
        centred = v.to_numpy(float) - np.average(v.to_numpy(float), 0, data.weights[kept])
        whitening = Whitening.of(np.insert(centred, 0, 1.0, axis=1), ["Intercept", *v])
        centred = centred @ whitening.inverse[1:, 1:]
        comparison = Comparison(self.steps.among(kept), data.sampling.among(kept), centred)
        given = np.ptp(y, axis=0) > 0  # a label may be only of those who are not kept
        values, y = values.loc[:, given], y[:, given]
        p_value, found = comparison.p_value(y), {}
        pairs = [f"{r} - {s}" for r, s in itertools.combinations(data.cluster_numbers, 2)]
        for column, own in zip(values, y.T, strict=True):
            means, correlations = comparison.means(own, level)
            gaps, p_values = contrasts(means, correlations, level)
            # No two clusters are said to differ more surely than some do.
            found[column] = (
                interval_table(list(data.cluster_numbers), *means).assign(p_value=p_value),
                interval_table(pairs, *gaps).assign(p_value=p_values.clip(p_value)),
            )
        return found

    @property
    def _adjusted(self) -> str:
        return f", adjusted for {spelt_out(self.adjust)}" if self.adjust else ""

    @property
    def method(self) -> str:
        return (
            "Other columns were compared between clusters by the three-step method of Bolck et al. "
            f"(2004){self._adjusted}, with intervals that allow for the first step, and a score "
            "test whose p-value was found by permutation where values were rare or skewed."
        )

    def sections(self, means: pd.DataFrame, gaps: pd.DataFrame) -> tuple[Section, Section]:
        """A row for each column on the page, and all of it in the workbook."""
        alike = means["p_value"].groupby(level=0, sort=False).first().map(p_text)
        note = (
            f"Means, or shares of a label, with standard errors{self._adjusted}. They are "
            "corrected for respondents put in the wrong cluster (the three-step method), so a "
            "share near zero can fall below it."
        )
        title, decimals = (
            "Other columns by cluster",
            [
                np.column_stack([by_error(own).repeat(4, axis=1), np.full(len(own), np.nan)])
                for own in (means, gaps)
            ],
        )
        guard = "No p-value here is below that for the clusters' being all alike."
        between = "Differences between clusters, with 95% intervals"
        tables = [
            across_clusters("", means, note, {"all alike?": alike}),
            Table(title, means, decimals=decimals[0], sheet="Other columns", on_page=False),
        ]
        contrasts = Table("", gaps, guard, decimals[1], sheet="Contrasts")
        return Section(title, tables=tables), Section(between, tables=[contrasts])


def _holds_labels(column: pd.Series) -> bool:
    """Bands such as '18-29' and '> 60' do, though the last alone could be a number."""
    if is_factor(column) or not is_text(column):
        return is_factor(column)
    distinct = pd.Series(column.dropna().unique()).astype(str).str.strip()
    return bool(distinct.str.fullmatch(LIKE_A_NUMBER).mean() < 0.5)


def _as_numbers(column: pd.Series) -> pd.Series | pd.DataFrame:
    """Labels become an indicator for each."""
    if not _holds_labels(column):
        return pd.Series(numbers(column), column.index, name=column.name)
    indicators = pd.get_dummies(column, prefix=column.name, prefix_sep=" = ", dtype=float)
    return indicators.mask(column.isna(), axis=0)
