"""The Bayesian result for a growth curve."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesmodels.results import Draws, Posterior
from heterofit.growth.curves import Curves
from heterofit.growth.model import GrowthCurve
from heterofit.growth.points import Points
from heterofit.growth.result import GrowthResult
from heterofit.numerics.arrays import Array
from heterofit.numerics.splines import Spline

_PREDICTIVE_DRAWS = 200


@dataclass(frozen=True, eq=False, repr=False)
class GrowthPosterior(GrowthResult, Posterior[GrowthCurve]):
    """A growth curve's posterior. Centiles and z-scores are posterior predictive."""

    _DIMS: ClassVar = {
        "beta": ("term",),
        "theta": ("sd_term",),
        "root": ("effect", "axis"),
        "effects": ("subject", "effect"),
    }

    _spline: Spline | None

    def _as_curves(self, draws: Draws) -> Curves:
        root = draws.get("root", np.zeros((len(draws["beta"]), 0, 0)))
        return Curves(draws["beta"], draws["theta"], root, self._spline)

    def _curves(self) -> Curves:
        return self._varied(_PREDICTIVE_DRAWS)

    def _varied(self, most: int = 10**9) -> Curves:
        return self._as_curves(self._thinned(min(most, self._stats["lp"].size)))

    def _mean_coefficients(self) -> Array:
        return self._pooled["beta"].mean(axis=0)

    def _mean_effects(self) -> Array:
        return self._pooled.get("effects", np.zeros((1, 0, 0))).mean(axis=0)

    def _subject_effects(self) -> tuple[Array, None]:
        return self._thinned(len(self._curves()))["effects"], None

    def _coords(self) -> dict[str, Any]:
        model, size = self.model, self._draws["theta"].shape[-1]
        return {
            "term": model.mean_terms,
            "sd_term": model.sd_terms[:size],
            "effect": model._effect_names,
            "axis": range(1, len(model._effect_names) + 1),
            "subject": model._subjects,
        }

    def _term_draws(self) -> tuple[list[str], Array]:
        values = self._varied().terms().reshape(*self._stats["lp"].shape, -1)
        return self.model._terms_for(self._spline), values

    def _other_draws(self) -> tuple[list[str], Array]:
        if "effects" not in self._draws:
            return super()._other_draws()
        model = self.model
        names = [f"effect[{i}, {name}]" for i in model._subjects for name in model._effect_names]
        return names, self._draws["effects"].reshape(*self._stats["lp"].shape, -1)

    def _moments(self, draws: Draws) -> tuple[Array, Array]:
        """Each fitted row's mean and SD given its subject's effects, by draw."""
        model, column = self.model, Points.fitted(self.model).column
        own = marginal = draws["beta"] @ model._x.T
        if "effects" in draws:
            own = marginal + (draws["effects"][:, model._subject] * model._z).sum(axis=2)
        index = own if model._index == "conditional_mean" else marginal
        index = index if column is None else np.broadcast_to(column, own.shape)
        return own, self._as_curves(draws).sd(index)

    def _log_likelihood(self, draws: Draws) -> Array:
        mean, sd = self._moments(draws)
        return -(np.log(2 * np.pi * sd**2) + ((self.model._y - mean) / sd) ** 2) / 2

    def _leaves_out(self) -> str:
        own = ", those of its own subject included" * bool(self.model._random)
        return f"one measurement at a time, predicted from the rest{own}"

    def _replicate(self, draw: Draws, rng: np.random.Generator) -> Array:
        mean, sd = self._moments({name: value[None] for name, value in draw.items()})
        return rng.normal(mean[0], sd[0])

    def _prior_draws(self, count: int, seed: int) -> Draws:
        from bayesmodels.growth.setup import Setup
        from bayesmodels.prior_sampling import sample_prior

        return sample_prior(Setup.of(self.model, priors=self._priors), count, seed)

    def _how(self) -> str:
        return "Bayesian"

    def _doubts(self) -> list[str]:
        return super()._doubts() + self._misfit


Result = GrowthPosterior
