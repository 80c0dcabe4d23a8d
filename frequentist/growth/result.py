"""The frequentist result for a growth curve."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from frequentist.growth import inference
from frequentist.growth.problem import Problem
from frequentist.growth.refitting import Refitter
from frequentist.results import Fit, Refits
from heterofit.errors import counted, listing, tail_probability
from heterofit.growth.constraints import sd_rows
from heterofit.growth.curves import Curves
from heterofit.growth.model import MEANS, GrowthCurve
from heterofit.growth.result import GrowthResult
from heterofit.numerics.arrays import Array
from heterofit.reporting.intervals import interval_table

_QUADRATURE_DOUBT = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class GrowthFit(GrowthResult, Fit[GrowthCurve]):
    """A growth curve by Algorithm 1 of Jiao et al. (2024), or by maximum likelihood."""

    iterations: int
    """Rounds of reweighting, or steps of the maximisation."""
    degenerate: bool
    """Whether the SD has all but vanished at an observed point, inflating the likelihood."""
    _estimate: Curves
    _effects: Array
    _effect_roots: Array
    _damped: bool
    _singular: bool
    _binding: tuple[str, ...]
    """The names of the constraints that bind."""
    _bound_terms: tuple[str, ...]
    _quadrature_error: float

    @property
    def n_parameters(self) -> int:
        return self._estimate.terms().shape[1]

    def _curves(self) -> Curves:
        return self._estimate

    def _subject_effects(self) -> tuple[Array, Array]:
        return self._effects[None], self._effect_roots[None]

    def _varied(self, most: int = 10**9) -> Curves:
        if self._bootstrap is None:
            return self._nudged
        draws, spline = self._bootstrap.draws, self._estimate.spline
        p, size = self._estimate.beta.shape[1], self._estimate.theta.shape[1]
        beta, theta = draws["estimates"][:, :p], draws["estimates"][:, -size:]
        return Curves(beta, theta, draws["root"], spline, draws.get("breaks")).thinned(most)

    def _interval(
        self, index: pd.Index, values: Array, estimate: Array, level: float
    ) -> pd.DataFrame:
        if self._bootstrap is not None:
            return super()._interval(index, values, estimate, level)
        se = inference.errors(values)
        reach = -special.ndtri(tail_probability(level)) * se
        return interval_table(index, estimate, se, estimate - reach, estimate + reach)

    @cached_property
    def _problem(self) -> Problem:
        return Problem.of(self.model)

    @cached_property
    def _nudged(self) -> Curves:
        joint = self._settings["method"] == "ml"
        return inference.nudged(self._problem, self._estimate, self._effects, joint)

    def _point(self) -> pd.Series:
        terms = self.model._terms_for(self._estimate.spline)
        return pd.Series(self._estimate.terms()[0], pd.Index(terms, name="term"))

    def _model_based(self, tail: float) -> pd.DataFrame:
        point = self._point()
        se, lower, upper = inference.term_intervals(self._estimate, self._nudged, tail)
        size = self._estimate.theta.shape[1]
        own = np.vstack(sd_rows(self._estimate.spline))
        simple = [(row, 0) for row in self.model._constraints.ui[self.model._constraints.ci == 0]]
        for row, offset in simple + [(row, len(point) - size) for row in own]:
            if np.count_nonzero(row) == 1:  # a term that may not change sign
                j = offset + int(np.flatnonzero(row)[0])
                keep = np.maximum if row.sum() > 0 else np.minimum
                lower[j], upper[j] = keep(lower[j], 0), keep(upper[j], 0)
        return interval_table(point.index, point, se, lower, upper)

    def _refitter(self) -> Refits:
        return Refitter(self._problem, self._estimate, **self._settings)

    def _on_boundary(self) -> list[str]:
        return [*self._bound_terms, *self.model._random_terms * self._singular]

    def _how(self) -> str:
        return f"frequentist ({'ML' if self._settings['method'] == 'ml' else 'reweighting'})"

    def _uncertainty(self) -> str:
        if self._bootstrap is not None:
            return super()._uncertainty()
        approximate = " with the SD at the fitted means" * (self.model._index in MEANS)
        inefficient = self._settings["method"] == "irls" and self.model._random is not None
        caveat = (
            " For the SD curve and the random effects' SDs they are too small, since reweighting "
            "is not efficient; method='ml' and the Bayesian fit do better."
        )
        return (
            f"Errors and intervals are model-based, from the expected information{approximate}. "
            "They ignore the constraints, and are very large for a coefficient that acts only "
            "beyond the data; a bootstrap allows for both."
        ) + caveat * inefficient

    def _quality(self) -> str:
        damped = " The rounds began to cycle and were damped." * self._damped
        unit = "step" if self._settings["method"] == "ml" else "round"
        quality = f"{super()._quality()[:-1]} after {counted(self.iterations, unit)}.{damped}"
        binding = Counter(self._binding)
        if not binding:
            return quality
        counts = (f"{name} in {n} places" if n > 1 else name for name, n in binding.items())
        return f"{quality} A constraint binds for {listing(counts)}."

    def _doubts(self) -> list[str]:
        notes = []
        if not self.converged:
            other = "a smaller df" if self._settings["method"] == "ml" else "method 'ml'"
            notes.append(
                f"The fit did not converge in {counted(self.iterations, 'iteration')}. "
                f"Raise max_iter, or try {other}."
            )
        if self.degenerate:
            notes.append(
                "The fit is degenerate: the SD falls almost to zero at an observed point, which "
                "inflates the likelihood. Use a smaller df or a stricter shape in sd."
            )
        if self._singular:
            notes.append(
                "The random effects' covariance is singular, so the fit is on the boundary: a "
                "variance is zero or a correlation is ±1. A shorter random term may do as well."
            )
        if self._quadrature_error > _QUADRATURE_DOUBT:
            notes.append(
                f"The log-likelihood is uncertain by about {self._quadrature_error:.1g}, since its "
                "integral over the random effects is hard to compute here."
            )
        return notes + self._misfit + super()._doubts()


Result = GrowthFit
