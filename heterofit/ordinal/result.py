"""The members that both engines' results have for an ordinal mixture."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import listed
from heterofit.findings import warn
from heterofit.ordinal import item_clusters, scoring, wording
from heterofit.ordinal.classification import Classification, classification
from heterofit.ordinal.inference import (
    OrdinalInference,
    answer_probabilities,
    covariate_means,
    entropy,
    membership,
    relative_entropy,
    row_labels,
)
from heterofit.ordinal.model import OrdinalMixture
from heterofit.ordinal.newcomers import Newcomers
from heterofit.ordinal.outcomes import ThreeStep, column_means
from heterofit.ordinal.profiles import answer_table, item_means


class OrdinalMembers:
    """Cluster 1 has the highest mean expected answer, or if none has an order most members."""

    model: OrdinalMixture
    inference: OrdinalInference

    @property
    def membership(self) -> pd.DataFrame:
        """Each subject's probability of each cluster, by subject id."""
        return membership(self.inference)

    @property
    def labels(self) -> pd.Series:
        """Each subject's most probable cluster, by subject id."""
        return row_labels(self.inference)

    @property
    def entropy(self) -> float:
        """-Σ p log p over subjects and clusters: zero when every membership is certain."""
        return entropy(self.inference)

    @property
    def relative_entropy(self) -> float:
        """As latent class programs report it: 1 if every membership is certain, 0 if none is."""
        return relative_entropy(self.inference)

    @property
    def item_membership(self) -> pd.DataFrame:
        """Each item's probability of each item cluster. Item cluster 1 is answered highest."""
        return item_clusters.item_membership(item_clusters.checked(self.inference))

    @property
    def item_labels(self) -> pd.Series:
        """Each item's most probable cluster."""
        return item_clusters.assigned(item_clusters.checked(self.inference))

    @property
    def item_coclustering(self) -> pd.DataFrame:
        """The probability that each two items share a cluster.

        A posterior counts its draws. A fit takes its estimates as known, and so is surer.
        """
        return item_clusters.together(item_clusters.checked(self.inference))

    def block_means(self) -> pd.DataFrame:
        """The mean answer by cluster and item cluster. Labels count as their places, from 1.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> options = {"items": "A1:A5", "clusters": 1, "item_clusters": 2}
        >>> model = heterofit.OrdinalMixture("~ 1", people, **options)
        >>> frequentist.fit(model).block_means().round(1).iloc[0].tolist()
        [4.6, 2.3]
        """
        return item_clusters.block_means(item_clusters.checked(self.inference))

    def scores(self) -> pd.DataFrame:
        """The stereotype link's score of each answer, by item if the cutpoints are.

        Returns
        -------
        DataFrame
            A column for each answer, from 0 to 1.

        Examples
        --------
        >>> options = {"items": "N1:N5", "clusters": 2, "link": "stereotype"}
        >>> model = heterofit.OrdinalMixture("~ 1", people, **options)
        >>> frequentist.fit(model, starts=5).scores().round(1).iloc[0].tolist()
        [0.0, 0.2, 0.4, 0.6, 0.9, 1.0]
        """
        return scoring.scores(self.inference)

    def estimates(self, level: float = 0.95, identification: str = "sum") -> pd.DataFrame:
        """The ``estimate``, ``se``, ``lower`` and ``upper`` of each term.

        Cluster and item effects sum to zero, or with ``identification="first"`` the first of each
        is zero. A fit's errors are from the observed information, or from the bootstrap after one.
        A posterior gives its means, SDs and central intervals.

        Parameters
        ----------
        level : float
            The coverage of the intervals.
        identification : {'sum', 'first'}

        Returns
        -------
        DataFrame
            A row for each term.

        Examples
        --------
        >>> fit.estimates().loc["proportion[1]"].round(2).to_dict()
        {'estimate': 0.49, 'se': 0.04, 'lower': 0.41, 'upper': 0.56}
        """
        return self.inference.estimates(level, identification)

    def predict(self, new: Any) -> pd.DataFrame:
        """The memberships of new subjects, from a table laid out like the fitted one.

        A subject with no answers gets the clusters' proportions; one with a gap in a covariate
        gets gaps.

        Parameters
        ----------
        new : DataFrame

        Returns
        -------
        DataFrame
            A column for each cluster.

        Examples
        --------
        >>> fit.predict(people[:2]).idxmax(axis=1).tolist()
        [2, 1]
        """
        data = self.inference.data
        found = Newcomers.of(data, new)
        warn(found.findings)
        if unseen := int(found.unseen.sum()):
            warn([wording.answers_ignored(unseen)])
        shares = self.inference.classify(found.respondents)
        return pd.DataFrame(shares, found.subjects, data.cluster_numbers).reindex(found.everyone)

    def log_density(self, new: Any) -> pd.Series:
        """The log probability of each new subject's answers, all together.

        A subject with no answers, or with a gap in a covariate, gets a gap. A posterior averages
        the probability over its draws.

        Parameters
        ----------
        new : DataFrame

        Returns
        -------
        Series

        Examples
        --------
        >>> fit.log_density(people[:2]).round(1).tolist()
        [-8.2, -9.4]
        """
        found = Newcomers.of(self.inference.data, new)
        who, impossible = found.respondents, found.unseen > 0
        warn(found.findings)
        if impossible.any():
            warn([wording.answers_impossible(int(impossible.sum()))])
        logs = np.where((who.y >= 0).any(axis=1), self.inference.log_densities(who), np.nan)
        logs[impossible] = -np.inf
        return pd.Series(logs, found.subjects, name="log_density").reindex(found.everyone)

    def item_means(self) -> pd.DataFrame:
        """The mean answer by cluster and item. Labels count as their places, from 1.

        An unordered item has a column for each answer, with the share who give it.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> fit.item_means().shape
        (2, 5)
        """
        return item_means(self.inference)

    def answer_table(self, level: float = 0.95) -> pd.DataFrame:
        """Class by item: the probability of each answer, with its uncertainty, for any structure.

        Parameters
        ----------
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            By item, answer and cluster, the ``estimate``, ``se``, ``lower`` and ``upper``.

        Examples
        --------
        >>> fit.answer_table().shape
        (60, 4)
        """
        return answer_table(self.inference, level)

    def classification(self) -> Classification:
        """The classification table: which clusters the members of each are assigned to.

        Returns
        -------
        Classification
            A check that has the ``error_rate`` too.

        Examples
        --------
        >>> round(fit.classification().error_rate, 1)
        0.1
        """
        return classification(self.inference)

    def three_step(
        self,
        columns: str | Sequence[str],
        level: float = 0.95,
        *,
        adjust: str | Sequence[str] | None = None,
        contrasts: bool = False,
    ) -> pd.DataFrame:
        """The mean of other columns in each cluster, corrected for errors of assignment.

        Plain means by assigned cluster understate the differences. These assume that within a
        cluster a column says no more about the answers. The intervals allow for the first step.

        Parameters
        ----------
        columns : str or list of str
            Outcomes or covariates. A column of labels gives the share of each label.
        level : float
            The coverage of the intervals.
        adjust : str or list of str, optional
            Columns to hold at their averages, by a linear model with one slope for all clusters.
        contrasts : bool
            Give the difference between each two clusters instead, with its own ``p_value``.

        Returns
        -------
        DataFrame
            By column and cluster, the ``estimate``, ``se``, ``lower`` and ``upper``, and the
            ``p_value`` for the column's being alike in all clusters.

        Examples
        --------
        >>> fit.three_step("age")["estimate"].round().tolist()
        [27.0, 28.0]
        """
        steps = ThreeStep(self.inference, self.model.recipe.source, listed(adjust))
        return steps.tables(listed(columns), level)[bool(contrasts)]

    def answer_probabilities(self) -> pd.DataFrame:
        """The probability of each answer by cluster, and by item if there are item effects.

        Each is averaged over the covariates of the whole sample.

        Returns
        -------
        DataFrame
            A column for each answer.

        Examples
        --------
        >>> fit.answer_probabilities().idxmax(axis=1).tolist()
        [4, 2]
        """
        return answer_probabilities(self.inference)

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

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> fit.covariate_means(["age"])["age"].round().tolist()
        [27.0, 28.0]
        """
        if columns is None and by is None:
            return covariate_means(self.inference)
        in_model = self.inference.data.form.covariates
        names = [columns] if isinstance(columns, str) else list(columns or in_model)
        return column_means(self.inference, self.model.recipe.source, names, by)
