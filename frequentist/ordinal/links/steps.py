"""What the mixture's likelihood asks of a link: a record of the answers, and some compiled steps.

``own`` has a row for each cluster: the cutpoints, the coefficients of the design, the item effects
and those of membership. A pattern's *level* in a cluster is its row of the design times those
coefficients. A link gives derivatives in its cutpoints, the item effects and the level; the
mixture carries them on to the coefficients and to membership.
"""

from typing import Any, NamedTuple, Protocol, Self

from heterofit.numerics.arrays import Array
from heterofit.ordinal.layout import Layout
from heterofit.ordinal.patterns import Patterns


class Link(Protocol):
    """A NamedTuple of the answers in the form that suits the link. Its class selects the steps."""

    @classmethod
    def of(cls, patterns: Patterns, layout: Layout) -> Self: ...

    @property
    def terms(self) -> int:
        """How many terms one cluster's likelihood has, as a measure of its cost."""

    def subset(self, kept: Array, share: float) -> Self:
        """For some of the patterns, which stand for a share of the subjects."""

    def start(self) -> Array:
        """The cutpoints that suit the answers when there are no effects."""


class Slopes(NamedTuple):
    """Derivatives of log densities, each laid out as a row of ``own``."""

    score: Array
    """Of the current pattern in the current cluster."""
    with_level: Array
    """Its information between each parameter and the level, times its share."""
    information: Array
    """By cluster, the lower triangle of the sum over the patterns so far."""


def tabulate(link: Link, own: Array, columns: int) -> Any:
    """Whatever every pattern will look up. The design has this many columns."""
    raise NotImplementedError


def common_term(link: Link, tables: Any, own: Array, gradient: Array, information: Array) -> float:
    """The part of the log-likelihood that no cluster changes, or -inf where it has none.

    Adds its derivatives in the cutpoints, which come first in the vector of all parameters.
    """
    raise NotImplementedError


def own_share(link: Link, own: Array, i: int, score: Array) -> float:
    """Pattern i's part of the common term. Adds its derivatives to ``score``."""
    raise NotImplementedError


def log_density(link: Link, tables: Any, design: Array, own: Array, i: int, r: int) -> float:
    """Cluster r's log density of pattern i, without the common term."""
    raise NotImplementedError


def differentiate(
    link: Link, tables: Any, i: int, r: int, share: float, slopes: Slopes
) -> tuple[float, float]:
    """Add that density's derivatives to ``slopes``, with the information counted ``share`` times.

    Returns the score and the information in the level. ``log_density`` has just run for it.
    """
    raise NotImplementedError


def answer_table(link: Link, cutpoints: Array, level: float, table: Array) -> bool:
    """Fill a row for each answer to one item, unless the values are out of range.

    It has the probability's derivatives in each cutpoint and the level, and then the probability.
    """
    raise NotImplementedError
