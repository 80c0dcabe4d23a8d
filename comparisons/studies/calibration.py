"""Simulation-based calibration: data from the prior, and the truth's rank in their posterior.

Every prior is fixed in advance, since one that adapted to the data would not be the one that made
them. If model and sampler are right, each rank is uniform.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmodels import api as bayes
from bayesmodels.draws import Draws
from comparisons.studies.conditions import Condition
from comparisons.studies.outcomes import Outcome, Truth
from comparisons.studies.study import Study
from heterofit.models import Model, with_response
from heterofit.numerics.arrays import Array
from heterofit.reporting.text import draws_table

Options = Mapping[str, object]
"""Keyword arguments of ``bayesmodels.fit``."""


@dataclass(frozen=True)
class Calibration:
    design: Callable[[Condition, np.random.Generator], tuple[Model, Options]]
    """A model with any response, and the options that fix its priors."""
    respond: Callable[[Any, Draws, np.random.Generator], Array]
    """Given the part's setup and one pooled draw, a simulated response."""
    quantities: Callable[[Draws, Options], Draws]

    def study(self, name: str, conditions: Any) -> Study:
        measures = ("mean_rank", "rank_p", "coverage")
        return Study(name, conditions, self._generate, {"bayes": self._analyse}, measures)

    def _generate(
        self, condition: Condition, rng: np.random.Generator
    ) -> tuple[tuple[Model, Options], Truth]:
        from bayesmodels.inference import sample_prior

        model, options = self.design(condition, rng)
        setup = bayes.setup(model, **options)
        draw = sample_prior(setup, 1, int(rng.integers(2**31)))
        truth = Truth(
            {name: values.item() for name, values in self.quantities(draw, options).items()}
        )
        return (with_response(model, self.respond(setup, draw, rng)), options), truth

    def _analyse(self, data: tuple[Model, Options], seed: int) -> Outcome:
        posterior = bayes.fit_quietly(data[0], seed=seed, **data[1])
        draws = pd.DataFrame(self.quantities(posterior.inference.pooled, data[1]))
        table = draws_table(list(draws), draws.to_numpy(), 0.95)
        return Outcome(table, converged=posterior.converged, draws=draws)
