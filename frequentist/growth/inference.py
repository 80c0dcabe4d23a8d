"""What follows in the same way from any frequentist estimate of a growth curve."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from frequentist.base import Fitted
from frequentist.growth.covariance import Spring, errors, sd_limits, term_intervals
from frequentist.growth.draws import approximate, effect_moments
from frequentist.growth.estimate import CurveEstimate
from frequentist.normal_draws import spaced, standard_normals
from heterofit.deriving import Approximation, Purpose, Scatter, Standing
from heterofit.errors import tail_probability
from heterofit.growth.constraints import Constraints
from heterofit.growth.data import CurveData, Curves
from heterofit.growth.points import Points
from heterofit.growth.predictor import Predictor
from heterofit.growth.standing import scatter_of
from heterofit.numerics.arrays import Array
from heterofit.reporting.text import draws_table, interval_table
from heterofit.runtime.parallel import generator

_WELL_KNOWN = 0.2
"""The relative error of a variance."""


@dataclass(frozen=True, eq=False)
class FittedCurve(Fitted):
    data: CurveData
    estimate: CurveEstimate

    @property
    @abstractmethod
    def predictor(self) -> Predictor: ...

    @property
    @abstractmethod
    def nudged(self) -> Curves:
        """The estimate, then the estimate moved a little along each axis of its uncertainty."""

    @abstractmethod
    def signed(self) -> list[tuple[int, float]]:
        """The terms that may not change sign, by place, with that sign."""

    @staticmethod
    def single_terms(ui: Array, offset: int = 0) -> list[tuple[int, float]]:
        alone = ui[np.count_nonzero(ui, axis=1) == 1]
        return [(offset + int(np.flatnonzero(row)[0]), row.sum()) for row in alone]

    @property
    def degenerate(self) -> bool:
        return self.estimate.degenerate

    @property
    def corrected(self) -> Curves:
        """The nudged sets from which limits are taken."""
        return self.nudged

    @abstractmethod
    def pulled(self, spring: Spring) -> tuple[Array, float]:
        """The maximum with a spring on the effects' root, for a profile likelihood."""

    def varied(self, most: int = 10**9) -> Curves:
        """Without a bootstrap: the nudged sets, and then as many corrected ones."""
        curves = self.estimate.curves
        if self.bootstrap is None:
            second = self.corrected if self.estimate.corrected else self.nudged
            return Curves.joined([self.nudged, second])
        refits = self._refits()
        if self.estimate.corrected:
            refits = replace(refits, beta=curves.beta + (refits.beta - curves.beta) @ self._stretch)
        return refits.thinned(most)

    def _refits(self) -> Curves:
        assert self.bootstrap is not None
        draws, curves = self.bootstrap.draws, self.estimate.curves
        p, size = curves.beta.shape[1], curves.theta.shape[1]
        beta, theta = draws["estimates"][:, :p], draws["estimates"][:, -size:]
        return Curves(beta, theta, draws["root"], curves.spline, draws.get("breaks"))

    @cached_property
    def _stretch(self) -> Array:
        """The map that widens β's scatter as the correction does. Refits take the SDs as known."""
        moves = (sets.beta[1:] - sets.beta[0] for sets in (self.nudged, self.corrected))
        roots: Any = [np.linalg.qr(each, mode="r") for each in moves]
        plain, wider = roots
        _, widths, axes = np.linalg.svd(np.linalg.solve(plain.T, wider.T).T)
        return np.linalg.solve(plain, axes.T * np.maximum(widths, 1) @ axes @ plain)

    def interval(
        self, index: pd.Index, values: Array, estimate: Array, level: float, positive: bool = False
    ) -> pd.DataFrame:
        tail, corrected = tail_probability(level), self.estimate.corrected
        if self.bootstrap is not None and not corrected:
            return draws_table(index, values, level, estimate)
        logged = positive and corrected
        scaled, own = (np.log(np.maximum(v, 1e-300)) if logged else v for v in (values, estimate))
        if self.bootstrap is None:
            se, about = errors(values[: len(values) // 2]), scaled[len(values) // 2 :]
            reach = -special.ndtri(tail) * errors(about)
            limits = about[0] + np.array([-reach, reach])
        else:
            # The refits miss the estimate about as it misses the truth, but not near a constraint.
            # So the limits span the percentiles both as they are and mirrored for that bias.
            se, bias = values.std(axis=0, ddof=1), np.median(scaled, axis=0) - own
            limits = np.quantile(scaled, [tail, 1 - tail], axis=0)
            limits -= 2 * np.array([np.maximum(bias, 0), np.minimum(bias, 0)])
        with np.errstate(over="ignore"):
            lower, upper = np.exp(limits) if logged else limits
        return interval_table(
            index, estimate, se, np.minimum(lower, estimate), np.maximum(upper, estimate)
        )

    def point(self) -> pd.Series:
        curves = self.estimate.curves
        return pd.Series(curves.terms()[0], pd.Index(self.data.terms(curves.spline), name="term"))

    def estimates(self, level: float = 0.95) -> pd.DataFrame:
        point, tail = self.point(), tail_probability(level)
        if self.bootstrap is None:
            se, lower, upper = term_intervals(self.nudged, tail)
        else:
            table = draws_table(point.index, self.bootstrap.draws["estimates"], level, point)
            if not self.estimate.corrected:
                return table
            se = table["se"].to_numpy()
        if self.estimate.corrected:
            lower, upper = self._corrected_limits(point, level)
        for j, sign in self.signed():
            keep = np.maximum if sign > 0 else np.minimum
            lower[j], upper[j] = keep(lower[j], 0), keep(upper[j], 0)
        return interval_table(point.index, point, se, lower, upper)

    def _corrected_limits(self, point: pd.Series, level: float) -> tuple[Array, Array]:
        """Those of the random effects come from the likelihood, with or without a bootstrap."""
        p, q = len(self.data.design.names), len(self.data.random.names)
        limits = np.array(term_intervals(self.corrected, tail_probability(level))[1:])
        if self.bootstrap is not None:
            refits = self.interval(point.index, self.varied().terms(), point.to_numpy(), level)
            fixed = ~point.index.isin(self.data.random.terms)
            limits[:, fixed] = refits[["lower", "upper"]].to_numpy().T[:, fixed]
        if level not in self._profiles:
            designed = bool(self.data.sampling)  # of which the likelihood knows nothing
            self._profiles[level] = [] if designed else [self._profile(j, level) for j in range(q)]
        for j, found in enumerate(self._profiles[level]):
            limits[:, p + j] = found or limits[:, p + j]
        return np.minimum(limits[0], point.to_numpy()), np.maximum(limits[1], point.to_numpy())

    @cached_property
    def _profiles(self) -> dict[float, list[tuple[float, float] | None]]:
        return {}

    def _profile(self, j: int, level: float) -> tuple[float, float] | None:
        """None where the SD is so well known that a scaled chi-square does as well."""
        variances = (self.corrected.root[:, j] ** 2).sum(axis=1)
        sd, error = np.sqrt(variances[0]), errors(variances[:, None])[0]
        if not error > _WELL_KNOWN * variances[0]:
            return None
        se, z = np.sqrt(sd**2 + error) - sd, -special.ndtri(tail_probability(level))
        return sd_limits(self.pulled, np.eye(self.corrected.root.shape[1])[j], sd, se, z)

    def on_boundary(self) -> list[str]:
        return [*self.estimate.bound_terms, *self.data.random.terms * self.estimate.singular]

    @abstractmethod
    def constraints(self, about: Curves) -> tuple[Constraints, Constraints]:
        """What draws of β and of θ must keep, about the first of some sets."""

    def centre(self) -> Standing:
        predictor = self.predictor
        return scatter_of(predictor, predictor.curves, lambda k: predictor.mean_effects).at(0)

    def scatter(self, count: int | None, seed: int, purpose: Purpose = "draws") -> Scatter:
        sets, predictor = self._drawn(count, seed, purpose), self.predictor
        if not self.data.random:
            return scatter_of(predictor, sets, lambda k: predictor.mean_effects)
        fitted = Points.fitted(self.data)
        # These moments are rough if the SD follows the effects, so only their changes count.
        origin = predictor.mean_effects - effect_moments(predictor, predictor.curves, fitted)[0]

        def effects(k: int) -> Array:
            mean, root = effect_moments(predictor, sets.one(k), fitted)
            z = generator(seed, k).standard_normal((*mean.shape, 1))
            return origin + mean + (root @ z)[..., 0]

        return scatter_of(predictor, sets, effects)

    def approximation(self) -> Approximation | None:
        found = super().approximation()
        return found and found._replace(corrected=self.estimate.corrected)

    def _drawn(self, count: int | None, seed: int, purpose: Purpose) -> Curves:
        if self.bootstrap is not None:
            refits = self._refits()
            return refits.among(spaced(len(refits), count))
        nudged = self.corrected if purpose == "limits" else self.nudged
        of_beta, of_theta = self.constraints(nudged)
        if purpose == "errors":  # as in the tables, a shape is not taken to narrow them
            of_beta = Constraints(of_beta.ui[:0], of_beta.ci[:0], ())
        return approximate(
            nudged, standard_normals(count, len(nudged) - 1, seed), of_beta, of_theta
        )
