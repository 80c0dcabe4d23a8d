"""Residuals for pairs of items: do two depend on each other more than the clusters explain?

A pair's expected table is first scaled to the observed margins, so that only the association
counts, and to the clusters of those who answered both, who may not be like the rest. Its *residual*
is then Pearson's χ² over its degrees of freedom.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from heterofit.numerics.arrays import Array, sum_by
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.inference import OrdinalInference
from heterofit.ordinal.parameters import MixtureParameters

_CELLS = 2_000_000
_SCALINGS, _SETTLED = 100, 1e-3


@dataclass(frozen=True, eq=False)
class Pairs:
    """Those of the questions that are not joined. Tables run over pair, answer and answer."""

    data: OrdinalData

    @cached_property
    def places(self) -> tuple[Array, Array]:
        questions = self.data.questions
        item = np.empty(len(questions.names), dtype=np.int64)
        for k, group in enumerate(questions.groups):
            item[list(group)] = k
        first, second = np.nonzero(np.triu(item[:, None] != item))
        return first, second

    @property
    def index(self) -> pd.Index:
        names = (self.data.questions.names[own] for own in self.places)
        return pd.MultiIndex.from_arrays([*names], names=["item", "with"])

    def _pieces(self, width: int) -> list[slice]:
        step = 1 + _CELLS // (width * self.data.questions.offered.size)
        return [slice(start, start + step) for start in range(0, len(self.data.y), step)]

    def _tables(self, products: Array) -> Array:
        first, second = self.places
        return products.reshape(self.data.questions.offered.shape * 2)[first, :, second]

    def observed(self, answers: Array) -> Array:
        total, codes = np.zeros(()), np.arange(len(self.data.chosen))
        for some in self._pieces(1):
            marks = (answers[some, :, None] == codes).reshape(-1, self.data.questions.offered.size)
            rooted = marks * np.sqrt(self.data.weights[some, None])
            total = total + rooted.T @ rooted
        return self._tables(total)

    def expected(self, parameters: MixtureParameters, memberships: Array) -> Array:
        """By cluster too."""
        data, (first, second) = self.data, self.places
        given, rooted = data.answers >= 0, np.sqrt(memberships * data.weights[:, None])
        if not data.x.shape[2]:
            table = data.questions.margins(parameters.answer_probabilities(data))
            both = np.array([(own := given * shares[:, None]).T @ own for shares in rooted.T])
            weighted = both[:, first, second, None] * table[:, first]
            return weighted[..., None] * table[:, second, None]
        total = np.zeros(())
        for some in self._pieces(data.clusters):
            tables = parameters.tables(data, data.x[some]) * given[some, None, :, None]
            flat = (tables * rooted[some, :, None, None]).reshape(*tables.shape[:2], -1)
            total = total + flat.transpose(1, 2, 0) @ flat.swapaxes(0, 1)
        return np.array([self._tables(own) for own in total])

    def statistics(self, observed: Array, by_cluster: Array) -> tuple[Array, Array, Array]:
        """By pair: χ², G² and their degrees of freedom."""
        margins = [observed.sum(axis, keepdims=True) for axis in (1, 2)]
        expected = _scaled(by_cluster + 1e-12, *margins)
        freedom = np.prod([((own > 0).sum(axis=(1, 2)) - 1).clip(0) for own in margins], axis=0)
        terms = (observed - expected) ** 2 / (expected + 1e-300), special.kl_div(observed, expected)
        pearson, ratio = (own.sum(axis=(1, 2)) * self.data.efficiency for own in terms)
        return pearson, 2 * ratio, freedom

    def design_effects(self, inference: OrdinalInference) -> Array:
        """By pair, how much sampling clusters inflate the variance of its covariance."""
        data, (first, second) = self.data, self.places
        if not data.sampling.psu:
            return np.ones(len(first))
        scores, answers = data.questions.scores, data.answers
        means = (data.questions.margins(inference.probabilities) * scores).sum(axis=2)
        values = scores[np.arange(len(scores)), answers]
        gaps = np.where(answers >= 0, values - means[:, None], 0.0)
        weighted = gaps * (inference.membership * data.weights[:, None]).T[..., None]
        found, count = np.ones(len(first)), len(data.sampling.stratum)
        for a in np.unique(first):
            products = np.einsum("ri,rij->ij", weighted[..., a], gaps)[:, second[first == a]]
            products -= products.mean(axis=0)
            totals = sum_by(data.sampling.cluster, products, count)
            ratios = (totals**2).sum(axis=0) / ((products**2).sum(axis=0) + 1e-300)
            found[first == a] = ratios * count / max(count - 1, 1)
        return found.clip(1.0)


def _scaled(tables: Array, columns: Array, rows: Array) -> Array:
    """By iterative proportional fitting, which keeps each cluster's total. Summed over those."""
    sizes, whole = tables.sum(axis=(2, 3), keepdims=True), tables.sum(axis=0)
    for _ in range(_SCALINGS):
        tables *= sizes / (tables.sum(axis=(2, 3), keepdims=True) + 1e-300)
        tables *= columns / (tables.sum(axis=0).sum(axis=1, keepdims=True) + 1e-300)
        tables *= rows / (tables.sum(axis=0).sum(axis=2, keepdims=True) + 1e-300)
        before, whole = whole, tables.sum(axis=0)
        if (np.abs(whole - before) <= _SETTLED * np.sqrt(whole + 1)).all():
            break
    return whole


def residuals(inference: OrdinalInference) -> pd.DataFrame:
    """A row for each pair, the worst first. ``p_adjusted`` is Bonferroni's.

    The p-value goes by the smaller of χ² and G², since each is too large in some sparse tables.
    """
    data, pairs = inference.data, Pairs(inference.data)
    expected = pairs.expected(inference.typical, inference.membership)
    pearson, ratio, freedom = pairs.statistics(pairs.observed(data.answers), expected)
    divisor = freedom.clip(1) * pairs.design_effects(inference)
    least, df = np.minimum(pearson, ratio).clip(0) / divisor, freedom.clip(1)
    if data.sampling.psu:
        p_value = special.fdtrc(df, df * data.sampling.freedom, least)
    else:
        p_value = special.chdtrc(df, df * least)
    columns = {"residual": pearson / divisor, "df": freedom, "p_value": p_value}
    table = pd.DataFrame(columns | {"p_adjusted": (p_value * len(df)).clip(max=1)}, pairs.index)
    return table.iloc[np.lexsort([-least * np.sqrt(df), p_value])]
