"""What each part's ``setup`` makes ready for the sampler."""

from typing import TYPE_CHECKING, Protocol

import numpy as np

from bayesmodels.distributions import Priors
from bayesmodels.draws import Draws, Point

if TYPE_CHECKING:
    from bayesmodels.blueprints import Blueprint


class AnySetup(Protocol):
    @property
    def priors(self) -> Priors: ...

    @property
    def blueprint(self) -> "Blueprint": ...

    def start(self, rng: np.random.Generator) -> Point: ...

    def complete(self, draws: Draws, rng: np.random.Generator, observed: bool = True) -> Draws:
        """Keep what is reported, and draw what the graph sums or integrates out.

        ``observed`` is false for draws from the prior.
        """
