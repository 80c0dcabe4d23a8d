"""What each part's ``setup`` makes ready for the sampler."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayesmodels.draws import Draws, Point
from bayesmodels.prior_distributions import Overrides, Priors
from bayesmodels.records import Circumstances, Sampler
from bayesmodels.targets import Target
from heterofit.errors import ArgumentError
from heterofit.numerics.arrays import Array

if TYPE_CHECKING:
    from bayesmodels.blueprints import Blueprint
    from bayesmodels.user_model import Changed


@dataclass(frozen=True)
class Setup(ABC):
    priors: Priors
    blueprint: "Blueprint"
    changed: "Changed | None" = field(default=None, kw_only=True)
    """The user's version of the model, if that is to be sampled instead."""

    @abstractmethod
    def start(self, rng: np.random.Generator) -> Point: ...

    @abstractmethod
    def complete(self, draws: Draws, rng: np.random.Generator, observed: bool = True) -> Draws:
        """Keep what is reported, and draw what the graph sums or integrates out.

        ``observed`` is false for draws from the prior.
        """

    @abstractmethod
    def log_priors(self, draws: Draws) -> Draws:
        """Each prior that a user can change, at the sampler's own draws."""

    @abstractmethod
    def without(self, left_out: Array) -> Self:
        """With some rows, or some respondents, taken out of the likelihood alone."""

    def with_inputs(self, inputs: Point, **fields: Any) -> Self:
        blueprint = replace(self.blueprint, data=self.blueprint.data | inputs)
        return replace(self, blueprint=blueprint, **fields)

    @property
    def target(self) -> Target:
        return self.changed or self.blueprint

    def with_model(self, pymc_model: Any, priors: Overrides) -> Self:
        """With the user's model as the target, if there is one."""
        if pymc_model is None:
            return self
        if priors is not None:
            raise ArgumentError("pymc_model has its own priors. Pass priors to build instead.")
        from bayesmodels.user_model import Changed

        changed = Changed.of(pymc_model, self.blueprint, self.start(np.random.default_rng(0)))
        return replace(self, changed=changed, priors=changed.priors())

    def circumstances(self, draws: Draws, sampler: Sampler) -> Circumstances:
        own = {name: draws[name] for name in self.changed.own} if self.changed else None
        logs = (self.changed or self).log_priors(draws)
        return {"open_ended": sampler.open_ended, "own": own, "log_priors": logs}
