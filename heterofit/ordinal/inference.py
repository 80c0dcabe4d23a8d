"""What each engine knows about an ordinal mixture, and the tables that follow from it."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np
import pandas as pd

from heterofit.errors import tail_probability
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData, Respondents
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.reporting.report import Inference


class OrdinalInference(Inference, Protocol):
    @property
    def data(self) -> OrdinalData: ...

    @property
    def typical(self) -> MixtureParameters:
        """The estimate, or the posterior mean."""

    @property
    def membership(self) -> Array:
        """By fitted subject and cluster."""

    @property
    def probabilities(self) -> Array:
        """By cluster, item and chosen answer."""

    @property
    def item_membership(self) -> Array:
        """By item and item cluster."""

    @property
    def items_together(self) -> Array:
        """The probability that each two items share a cluster."""

    def widest_steps(self) -> Array:
        """The one-sided 95% upper limit of each gap between scores."""

    def classify(self, who: Respondents) -> Array:
        """The memberships of any subjects."""

    def log_densities(self, who: Respondents) -> Array:
        """Of all the answers of each."""

    def drawn_memberships(self, who: Respondents, count: int) -> Iterator[Array]:
        """Under each of some draws of the parameters."""

    def answer_intervals(self, level: float) -> tuple[Array, Array, Array]:
        """By cluster, question and code: each probability's error and limits."""

    def estimates(self, level: float = 0.95, identification: str = "sum") -> pd.DataFrame: ...


def intervals_of(
    data: OrdinalData, probabilities: Array, level: float
) -> tuple[Array, Array, Array]:
    """``answer_intervals``, from draws of them by item."""
    draws, tail = data.questions.margins(probabilities), tail_probability(level)
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
    return draws.std(axis=0, ddof=len(draws) > 1), lower, upper


def membership(inference: OrdinalInference) -> pd.DataFrame:
    """A row for each of the user's, whatever its count."""
    data = inference.data
    rows = inference.membership[data.firsts]
    return pd.DataFrame(rows, data.subjects[data.firsts], data.cluster_numbers)


def labels(inference: OrdinalInference) -> pd.Series:
    """By subject."""
    return pd.Series(
        inference.membership.argmax(axis=1) + 1, inference.data.subjects, name="cluster"
    )


def row_labels(inference: OrdinalInference) -> pd.Series:
    return labels(inference)[inference.data.firsts]


def entropy(inference: OrdinalInference) -> float:
    shares = inference.membership[inference.membership > 0]
    return float(abs(shares @ np.log(shares)))


def relative_entropy(inference: OrdinalInference) -> float:
    data, shares = inference.data, inference.membership
    if data.clusters == 1:
        return np.nan
    each = -(shares * np.log(shares.clip(1e-300))).sum(axis=1)
    return float(1 - np.average(each, weights=data.weights) / np.log(data.clusters))


def sizes(inference: OrdinalInference) -> Array:
    """How many subjects have each cluster as their most probable."""
    return np.bincount(inference.membership.argmax(axis=1), minlength=inference.data.clusters)


def answer_probabilities(inference: OrdinalInference) -> pd.DataFrame:
    data, questions, index = (
        inference.data,
        inference.data.questions,
        inference.data.cluster_numbers,
    )
    table = np.zeros((data.clusters, len(questions.names), len(questions.labels)))
    j, k = np.nonzero(questions.offered)
    table[:, j, questions.columns[j, k]] = questions.margins(inference.probabilities)[:, j, k]
    if data.tells_items_apart:
        index = pd.MultiIndex.from_product([index, questions.names])
    rows = table.reshape(-1, table.shape[2]) if data.tells_items_apart else table[:, 0]
    return pd.DataFrame(rows, index, pd.Index(questions.labels, name="answer"))


def answer_shares(inference: OrdinalInference) -> pd.DataFrame:
    """The same by cluster alone, averaged over the items."""
    return answer_probabilities(inference).groupby(level=0).mean()


def covariate_means(inference: OrdinalInference) -> pd.DataFrame:
    data, names = inference.data, inference.data.own_names + inference.data.shared_names
    given = data.given[..., None] if data.varying else np.ones((1, 1, 1))
    x = (data.x * given).sum(axis=1) / given.sum(axis=1).clip(1)
    values = pd.DataFrame(np.hstack([x, data.z]), columns=names + data.membership_names)
    of_subjects = np.r_[np.isnan(data.x_of_items[0]), np.ones(data.z.shape[1], dtype=bool)]
    values = values.loc[:, of_subjects & ~values.columns.duplicated()]
    assigned = labels(inference).to_numpy()
    totals = values.mul(data.weights, axis=0).groupby(assigned).sum()
    means = totals.div(pd.Series(data.weights).groupby(assigned).sum(), axis=0)
    return means.reindex(data.cluster_numbers)
