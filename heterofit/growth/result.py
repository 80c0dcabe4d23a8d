"""The members that both engines' results have for a growth curve."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, check_choice, tail_probability
from heterofit.growth.chart_grid import ChartGrid
from heterofit.growth.inference import (
    CENTILES,
    GrowthInference,
    ages_at,
    centile_band,
    centile_table,
    coverage,
    lms,
    lms_table,
    mean_band,
    random_effects,
    sd_band,
)
from heterofit.growth.model import GrowthCurve
from heterofit.growth.points import Points, Subject, followed_up
from heterofit.growth.predictor import Predictor
from heterofit.growth.report import beyond_sd_range, cut_off_note
from heterofit.runtime.notes import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class GrowthMembers:
    """``new`` is a table with the model's columns, or None for the fitted rows.

    ``subject`` is ``"population"`` (random effects at zero), ``"new"`` (unknown, so they widen the
    centiles) or ``"known"`` (those of the fitted subject that the row names). ``given`` is
    a table of the new subjects' other visits, from which their effects are then estimated.

    ``scale`` matters for a response such as ``log(kg)``: ``"response"`` is the formula's, and
    ``"original"`` the measurement's own.
    """

    model: GrowthCurve
    inference: GrowthInference

    def predict(
        self, new: Any = None, subject: str = "population", *, given: Any = None
    ) -> pd.Series:
        """The mean of each row, or a Box-Cox family's median, on the scale of the response."""
        predictor, points, whose = self._at(new, subject, given, spread=False)
        mean = predictor.mean(points, whose)
        return pd.Series(points.spread(mean), points.index, name=predictor.centre)

    def centiles(
        self,
        new: Any = None,
        probs: Sequence[float] = CENTILES,
        subject: str = "new",
        *,
        scale: str = "response",
        given: Any = None,
    ) -> pd.DataFrame:
        """The centiles of a measurement for each row, a column for each probability."""
        probs, (predictor, points, whose) = _probabilities(probs), self._at(new, subject, given)
        values = predictor.centiles(points, probs, whose, scale)
        return pd.DataFrame(points.spread(values), points.index, probs)

    def zscores(
        self, new: Any = None, subject: str = "new", *, scale: str = "response", given: Any = None
    ) -> pd.Series:
        """Each measurement's centile as a normal deviate: -1.88 is the 3rd, 0 the median."""
        predictor, points, whose = self._at(new, subject, given, response=True)
        z = predictor.zscores(points, whose, scale)
        return pd.Series(points.spread(z), points.index, name="z")

    def from_zscores(
        self, new: Any, z: float | Sequence[float], subject: str = "new", *, given: Any = None
    ) -> pd.DataFrame:
        """The measurements that have these z-scores, in their own units: a column for each z."""
        zs, (predictor, points, whose) = _finite("z", z), self._at(new, subject, given)
        values = predictor.values(points, zs, whose, predictor.data.units)
        return pd.DataFrame(points.spread(values), points.index, zs)

    def log_density(self, new: Any = None, subject: str = "new", *, given: Any = None) -> pd.Series:
        """The log density of each row's measurement, in its own units."""
        predictor, points, whose = self._at(new, subject, given, response=True)
        logs = predictor.log_density(points, whose)
        return pd.Series(points.spread(logs), points.index, name="log_density")

    def lms(self, new: Any = None) -> pd.DataFrame:
        """Each row's L, M and S in the measurement's own units, and T if the family has tails."""
        return _checked(lms(*self._at(new, "new")[:2]))

    def lms_table(self, ages: Sequence[float] | None = None) -> pd.DataFrame:
        """The same for each of the chart's panels, by default at round ages."""
        along = None if ages is None else _finite("ages", ages)
        return _checked(lms_table(self.inference.predictor, along))

    def centile_table(
        self, probs: Sequence[float] = CENTILES, ages: Sequence[float] | None = None
    ) -> pd.DataFrame:
        """The chart as a table in the measurement's own units, by default at round ages."""
        along = None if ages is None else _finite("ages", ages)
        return centile_table(self.inference.predictor, _probabilities(probs), along)

    def age_at(self, value: float, prob: float = 0.5) -> pd.DataFrame:
        """Every fitted age at which a centile crosses a value in the measurement's own units."""
        tail_probability(prob, "A centile's probability")
        if len(values := _finite("value", value)) != 1:
            raise ArgumentError("value must be one number.")
        return ages_at(self.inference.predictor, values[0], prob)

    def coverage(self, probs: Sequence[float] = CENTILES) -> pd.DataFrame:
        """The observed share of the fitted rows below each centile."""
        return coverage(self.inference, _probabilities(probs))

    def residuals(self, kind: str = "conditional") -> pd.Series:
        """Residuals of the rows used, under the table's own index.

        Parameters
        ----------
        kind : {'conditional', 'marginal', 'standardized'}
            With the subject's effects taken off, without that, or conditional over the error SD.
        """
        predictor = self.inference.predictor
        kinds = {
            "conditional": lambda: predictor.errors(Subject.KNOWN),
            "marginal": lambda: predictor.errors(Subject.POPULATION),
            "standardized": predictor.standardised_errors,
        }
        check_choice("kind", kind, kinds)
        return pd.Series(kinds[kind](), self.inference.data.mask.index, name="residual")

    def random_effects(self) -> pd.DataFrame:
        """Each subject's estimated effects, by subject id."""
        return random_effects(self.inference)

    def mean_band(self, new: Any = None, level: float = 0.95) -> pd.DataFrame:
        """What ``predict`` gives for the population, with its error and a pointwise interval."""
        return mean_band(self.inference, self._at(new, "population", spread=False)[1], level)

    def sd_band(self, index: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The error SD at some values of its index, with a pointwise interval.

        By default the values span those of the fitted rows. An LMS model takes ages or a table,
        and for a Box-Cox family gives S.
        """
        return sd_band(self.inference, index, level)

    def centile_band(
        self, new: Any, prob: float, level: float = 0.95, *, scale: str = "response"
    ) -> pd.DataFrame:
        """One centile for a new subject, with its error and a pointwise interval."""
        (prob,), points = _probabilities([prob]), self._at(new, "new")[1]
        return centile_band(self.inference, points, prob, level, self.inference.varied(), scale)

    def chart(
        self,
        probs: Sequence[float] = CENTILES,
        x: str | None = None,
        by: Sequence[str] | None = None,
        *,
        scale: str = "original",
    ) -> "Figure":
        """The centile chart with the data: ``x`` along it, a panel for each level of ``by``.

        The figure's ``savefig`` writes SVG and PDF for print.
        """
        from heterofit.growth.plots import chart

        layout = ChartGrid.of(self.inference.data, x, by)
        return chart(self.inference.predictor, layout, sorted(_probabilities(probs)), scale)

    def _at(
        self, new: Any, subject: str, given: Any = None, spread: bool = True, response: bool = False
    ) -> tuple[Predictor, Points, Subject]:
        predictor, data, whose = (
            self.inference.predictor,
            self.inference.data,
            Subject.named(subject),
        )
        if given is None:
            spread = spread or predictor.centre == "median"  # which depends on what is cut off
            points = Points.of(data, new, whose, spread, response)
        elif whose is Subject.KNOWN:
            raise ArgumentError("Use either subject='known' or given, not both.")
        else:
            points = Points.of(data, new, Subject.NEW, response=response)
            points, visits, count = followed_up(data, new, points, given)
            predictor, whose = predictor.knowing(visits, count), Subject.KNOWN
        if new is not None:
            warn([*points.notes, *(beyond_sd_range(predictor, points, whose) if spread else [])])
        return predictor, points, whose


def _checked(lms: pd.DataFrame) -> pd.DataFrame:
    if "cut_off" in lms:
        warn([cut_off_note(lms["cut_off"].max())])
    return lms


def _finite(name: str, given: Any) -> list[float]:
    values = np.ravel(given)
    if values.dtype.kind not in "iuf" or not len(values) or not np.isfinite(values).all():
        raise ArgumentError(f"{name} takes finite numbers, not {given!r}.")
    return values.tolist()


def _probabilities(probs: Any) -> list[float]:
    probs = np.ravel(probs).tolist()
    for prob in probs or [None]:
        tail_probability(prob, "A centile's probability")
    return list(probs)
