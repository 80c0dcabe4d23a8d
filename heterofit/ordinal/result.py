"""The members that both engines' results have for an ordinal mixture."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from heterofit.ordinal.model import OrdinalMixture
from heterofit.ordinal.newcomers import Newcomers
from heterofit.ordinal.view import (
    OrdinalView,
    answer_probabilities,
    column_means,
    covariate_means,
    entropy,
    labels,
    membership,
)
from heterofit.runtime.notes import warn


class OrdinalMembers:
    """Cluster 1 has the highest mean expected answer over the sample."""

    model: OrdinalMixture
    view: OrdinalView

    @property
    def membership(self) -> pd.DataFrame:
        """Each subject's probability of each cluster, by subject id."""
        return membership(self.view)

    @property
    def labels(self) -> pd.Series:
        """Each subject's most probable cluster, by subject id."""
        return labels(self.view)

    @property
    def entropy(self) -> float:
        """-Σ p log p over subjects and clusters: zero when every membership is certain."""
        return entropy(self.view)

    def estimates(self, level: float = 0.95, identification: str = "sum") -> pd.DataFrame:
        """The ``estimate``, ``se``, ``lower`` and ``upper`` of each term.

        Cluster and item effects sum to zero, or with ``identification="first"`` the first of each
        is zero. A fit's errors are from the observed information, or from the bootstrap after one.
        A posterior gives its means, SDs and central intervals.
        """
        return self.view.estimates(level, identification)

    def predict(self, new: Any) -> pd.DataFrame:
        """The memberships of new subjects, from a table laid out like the fitted one.

        A subject with no answers gets the clusters' proportions; one with a gap in a covariate
        gets gaps.
        """
        data = self.view.data
        found = Newcomers.of(data, new)
        warn(found.notes)
        shares = self.view.classify(found.answers, found.x)
        return pd.DataFrame(shares, found.subjects, data.cluster_numbers).reindex(found.everyone)

    def answer_probabilities(self) -> pd.DataFrame:
        """The probability of each answer by cluster, and by item if there are item effects.

        Each is averaged over the covariates of the whole sample.
        """
        return answer_probabilities(self.view)

    def covariate_means(
        self, columns: Sequence[str] | None = None, by: str | None = None
    ) -> pd.DataFrame:
        """The mean of some columns among the subjects of each cluster.

        Parameters
        ----------
        columns : list of str, optional
            Any columns of the table, in the model or not. By default, the model's covariates.
            A column of labels gives the share of each label.
        by : str, optional
            A column whose levels split each cluster, as in the paper's Table 14.
        """
        if columns is None and by is None:
            return covariate_means(self.view)
        in_model = self.view.data.form.covariates
        names = [columns] if isinstance(columns, str) else list(columns or in_model)
        return column_means(self.view, self.model.recipe.source, names, by)
