"""What the mixture's likelihood asks of a link: a record of the answers, and some compiled steps.

``own`` has a row for each cluster: the link's parameters, the coefficients of the design, the item
effects and those of membership. A *run* is the answers that share a row of the design: a whole
pattern, or if covariates vary a single answer. Its *level* in a cluster is that row times the
coefficients. A link gives derivatives in its own parameters, the item effects and the level; the
mixture carries them on to the coefficients and to membership.

Levels are in the data's ``unit``, so that one size of step, start or penalty suits every link.
"""

from typing import Any, NamedTuple, Protocol, Self

from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.patterns import Patterns


class LinkRecord(Protocol):
    """A NamedTuple of the answers in the form that suits the link. Its class selects the steps."""

    @classmethod
    def of(cls, patterns: Patterns, data: OrdinalData) -> Self: ...

    @property
    def terms(self) -> int:
        """How many terms one cluster's likelihood has, as a measure of its cost."""

    def subset(self, kept: Array, share: float) -> Self:
        """For some of the runs, which stand for a share of the subjects."""

    def copy(self) -> Self:
        """One that ``reweigh`` may change."""

    def start(self) -> Array:
        """Its parameters, the cutpoints first, that suit the answers when there are no effects."""


class Slopes(NamedTuple):
    """Derivatives of log densities, each laid out as a row of ``own``."""

    score: Array
    """Of the current pattern in the current cluster, summed over its runs."""
    with_level: Array
    """The current run's information between each parameter and the level, times its share."""
    information: Array
    """By cluster, the lower triangle of the sum over the patterns so far."""


def tabulate(link: LinkRecord, own: Array, columns: int) -> Any:
    """Whatever every pattern will look up. The design has this many columns."""
    raise NotImplementedError


def common_term(
    link: LinkRecord, tables: Any, own: Array, gradient: Array, information: Array
) -> float:
    """The part of the log-likelihood that no cluster changes, or -inf where it has none.

    Adds its derivatives in the cutpoints, which come first in the vector of all parameters.
    """
    raise NotImplementedError


def own_share(link: LinkRecord, own: Array, i: int, score: Array) -> float:
    """Run i's part of the common term. Adds its derivatives to ``score``."""
    raise NotImplementedError


def log_density(link: LinkRecord, tables: Any, design: Array, own: Array, i: int, r: int) -> float:
    """Cluster r's log density of run i, without the common term."""
    raise NotImplementedError


def differentiate(
    link: LinkRecord, tables: Any, i: int, r: int, share: float, slopes: Slopes
) -> tuple[float, float]:
    """Add that density's derivatives to ``slopes``, with the information counted ``share`` times.

    Returns the score and the information in the level. ``log_density`` has just run for it.
    """
    raise NotImplementedError


def carry_score(link: LinkRecord, vector: Array, score: Array) -> None:
    """Carry first derivatives to the vector's own coordinates, if the link used others."""
    raise NotImplementedError


def finish(link: LinkRecord, vector: Array, gradient: Array, information: Array) -> None:
    """The same for the summed first and second derivatives.

    A direction that changes nothing is given one unit of information.
    """
    raise NotImplementedError


def reweigh(link: LinkRecord, weights: Array) -> None:
    """Bring any totals up to date with these weights of the runs."""
    raise NotImplementedError


def answer_table(link: LinkRecord, cutpoints: Array, level: float, table: Array) -> bool:
    """Fill a row for each answer to one item, unless the values are out of range.

    It has the probability's derivatives in each cutpoint and the level, and then the probability.
    """
    raise NotImplementedError
