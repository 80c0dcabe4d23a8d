"""An ordinal mixture at one value of the parameters, as ``derive`` hands it to a function."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from heterofit.deriving import At, Scatter, Standing, certain
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData, Respondents
from heterofit.ordinal.inference import intervals_of
from heterofit.ordinal.parameters import MixtureParameters, term_names
from heterofit.ordinal.result import OrdinalMembers


class Likelihood(Protocol):
    """An engine's, at one value of the parameters."""

    def classify(self, who: Respondents) -> Array: ...

    def log_densities(self, who: Respondents) -> Array: ...


@dataclass(frozen=True, eq=False)
class OrdinalStanding(Standing):
    data: OrdinalData
    draws: MixtureParameters
    number: int
    likelihood: Callable[[MixtureParameters], Likelihood]

    @cached_property
    def typical(self) -> MixtureParameters:
        return self.draws[self.number]

    @cached_property
    def membership(self) -> Array:
        return self.classify(self.data.respondents)

    @cached_property
    def probabilities(self) -> Array:
        return self.typical.answer_probabilities(self.data)

    @property
    def item_membership(self) -> Array:
        if (assignment := self.typical.assignment) is None:
            return np.ones((len(self.data.items), 1))
        return np.eye(self.data.structure.item_clusters)[assignment]

    @property
    def items_together(self) -> Array:
        return self.item_membership @ self.item_membership.T

    def widest_steps(self) -> Array:
        return self.typical.ladder(self.data.layout).steps

    def classify(self, who: Respondents) -> Array:
        return self.likelihood(self.typical).classify(who)

    def log_densities(self, who: Respondents) -> Array:
        return self.likelihood(self.typical).log_densities(who)

    def drawn_memberships(self, who: Respondents, count: int) -> Iterator[Array]:
        yield self.classify(who)

    def answer_intervals(self, level: float) -> tuple[Array, Array, Array]:
        return intervals_of(self.data, self.probabilities[None], level)

    def estimates(self, level: float = 0.95, identification: str = "sum") -> pd.DataFrame:
        return certain(self.names, self.typical.terms(self.data, identification))

    def face(self, model: Any) -> At:
        return OrdinalAt(model, self)


class OrdinalAt(OrdinalMembers, At):
    pass


def scatter_of(
    data: OrdinalData,
    draws: MixtureParameters,
    likelihood: Callable[[MixtureParameters], Likelihood],
) -> Scatter:
    names, terms = pd.Index(term_names(data), name="term"), draws.terms(data)
    return Scatter(
        pd.DataFrame(terms, columns=names),
        lambda k: OrdinalStanding(names, terms[k], data, draws, k, likelihood),
    )
