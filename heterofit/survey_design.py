"""The strata and sampling clusters of a survey, and the sandwich that allows for them.

    M = Σ_h n_h / (n_h - 1) Σ_c (t_hc - t̄_h)(t_hc - t̄_h)ᵀ

t_hc is the total of the weighted scores in cluster c, one of the n_h in stratum h (Binder 1983).
The clusters are taken as drawn with replacement, as R's survey package takes them by default.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from heterofit import wording
from heterofit.errors import ArgumentError, DataError, counted, spelt_out, tail_probability
from heterofit.findings import Finding
from heterofit.numerics import sandwich
from heterofit.numerics.arrays import Array, freeze, sum_by
from heterofit.tables.columns import encode

_FEW = 10
"""With fewer degrees of freedom, an error is itself uncertain by over a fifth."""


def column_names(**roles: Any) -> list[str]:
    """Those that are given for some roles, such as weights and strata."""
    for role, name in roles.items():
        if not isinstance(name, str | None):
            raise ArgumentError(f"{role} names a column of the table, not {type(name).__name__}.")
    return [name for name in roles.values() if name is not None]


def _numbered(keys: Array) -> tuple[Array, Array]:
    return np.unique(keys, return_inverse=True)


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """It is false if the subjects were drawn one by one, from a single stratum."""

    strata: str | None = None
    psu: str | None = None
    cluster: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """By subject. Without ``psu`` each is a cluster of its own."""
    stratum: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """By cluster."""

    def __post_init__(self) -> None:
        freeze(vars(self))

    @classmethod
    def of(cls, subjects: pd.DataFrame, strata: str | None, psu: str | None) -> "SurveyDesign":
        """From a row for each subject. Clusters may be numbered afresh in each stratum."""
        if strata is None and psu is None:
            return cls()
        count = len(subjects)
        layer = encode(subjects[strata])[0] if strata else np.zeros(count, dtype=np.int64)
        found = cls(strata, psu).placed(layer, encode(subjects[psu])[0] if psu else layer)
        if len(found.stratum) == len(found.sizes):
            where = f"each {strata}" if strata else "the table"
            raise DataError(
                f"There is only one {psu or 'row'} in {where}, so nothing shows how much they vary."
            )
        return found

    def __bool__(self) -> bool:
        return bool(self.columns)

    @property
    def columns(self) -> list[str]:
        return column_names(strata=self.strata, psu=self.psu)

    @cached_property
    def sizes(self) -> Array:
        """Each stratum's number of clusters."""
        return np.bincount(self.stratum)

    @property
    def freedom(self) -> float:
        return max(len(self.stratum) - len(self.sizes), 1) if self else math.inf

    def among(self, subjects: Array) -> Self:
        """Of some of them, perhaps several times."""
        if not self:
            return self
        return self.placed(self.stratum[self.cluster[subjects]], self.cluster[subjects])

    def placed(self, layer: Array, within: Array) -> Self:
        """With codes for each subject's stratum, and for any cluster within that."""
        within = within if self.psu else np.arange(len(layer))
        keys, cluster = _numbered(layer * (span := within.max() + 1) + within)
        return replace(self, cluster=cluster, stratum=_numbered(keys // span)[1])

    def middle(self, scores: Iterable[Array], weights: Array | None = None) -> Array:
        """M, from blocks of the subjects' scores. A cluster alone in its stratum is not centred."""
        if not self:
            return sandwich.middle(scores, weights)
        several, layer = self.sizes > 1, self.stratum[self.cluster]
        scale = np.sqrt(self.sizes / (self.sizes - several))[layer]
        scale, owner = (
            scale * (1 if weights is None else weights),
            self.cluster if self.psu else layer,
        )
        whole, totals, done = np.zeros(()), np.zeros(()), 0
        for block in scores:
            totals = totals if done else np.zeros((owner.max() + 1, block.shape[1]))
            some = slice(done, done := done + len(block))
            scaled, (present, place) = block * scale[some, None], _numbered(owner[some])
            totals[present] += sum_by(place, scaled, len(present))
            whole = whole if self.psu else whole + scaled.T @ scaled
        if self.psu:
            whole, totals = totals.T @ totals, sum_by(self.stratum, totals, len(self.sizes))
        return whole - sandwich.middle([totals], several / np.sqrt(self.sizes))

    def widened(self, level: float) -> float:
        """The level at which a normal interval is as wide as Student's, on the design's freedom."""
        from scipy import special

        if not self:
            return level
        tail = special.ndtr(special.stdtrit(self.freedom, tail_probability(level)))
        return float(1 - 2 * max(tail, 1e-15))

    def redrawn(self, rng: np.random.Generator) -> Array:
        """By subject, the factor on its weight in a bootstrap replicate (Rao and Wu 1988)."""
        order, drawn = np.argsort(self.stratum, kind="stable"), np.maximum(self.sizes - 1, 1)
        layer = np.repeat(np.arange(len(drawn)), drawn)
        picks = (self.sizes.cumsum() - self.sizes)[layer] + rng.integers(self.sizes[layer])
        times = np.bincount(order[picks], minlength=len(order))
        return (times * (self.sizes / drawn)[self.stratum])[self.cluster]

    @property
    def words(self) -> str:
        """Such as "45 sampling clusters (school) and 2 strata (region)"."""
        clusters = f"{counted(len(self.stratum), 'sampling cluster')} ({self.psu})"
        layers = "1 stratum" if len(self.sizes) == 1 else f"{len(self.sizes):,} strata"
        both = (self.psu and clusters, self.strata and f"{layers} ({self.strata})")
        return spelt_out(filter(None, both))

    @property
    def uncertainty(self) -> str:
        """For a frequentist fit."""
        return (
            f"Errors are design-based, from {self.words}, and intervals use Student's t on "
            f"{self.freedom:,.0f} degrees of freedom."
        )

    def findings(self) -> list[Finding]:
        found = []
        if self.strata and (alone := int((self.sizes == 1).sum())):
            found.append(wording.strata_of_one(self.strata, self.psu, alone))
        if self.psu and self.freedom < _FEW:
            found.append(wording.few_sampling_clusters(self.psu, len(self.stratum), self.freedom))
        return found
