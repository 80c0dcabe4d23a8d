"""The members that both engines' results have for a growth curve."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from heterofit.errors import check_choice, tail_probability
from heterofit.growth.layout import Layout
from heterofit.growth.model import GrowthCurve
from heterofit.growth.points import Points, Subject
from heterofit.growth.view import (
    CENTILES,
    GrowthView,
    centile_band,
    coverage,
    mean_band,
    random_effects,
    sd_band,
)
from heterofit.growth.words import beyond_sd_range
from heterofit.runtime.notes import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class GrowthMembers:
    """``new`` is a table with the model's columns, or None for the fitted rows.

    ``subject`` is ``"population"`` (random effects at zero), ``"new"`` (unknown, so they widen the
    centiles) or ``"known"`` (those of the fitted subject that the row names).
    """

    model: GrowthCurve
    view: GrowthView

    def predict(self, new: Any = None, subject: str = "population") -> pd.Series:
        """The mean of each row, on the scale of the formula's response."""
        whose = Subject.named(subject)
        points = Points.of(self.view.data, new, whose, spread=False)
        warn(points.notes)
        mean = self.view.predictor.mean(points, whose)
        return pd.Series(points.spread(mean), points.index, name="mean")

    def centiles(
        self, new: Any = None, probs: Sequence[float] = CENTILES, subject: str = "new"
    ) -> pd.DataFrame:
        """The centiles of a measurement for each row, a column for each probability."""
        probs, whose = _probabilities(probs), Subject.named(subject)
        points = self._points(new, whose)
        values = self.view.predictor.centiles(points, probs, whose)
        return pd.DataFrame(points.spread(values), points.index, probs)

    def zscores(self, new: Any = None, subject: str = "new") -> pd.Series:
        """Each measurement's centile as a normal deviate: -1.88 is the 3rd, 0 the median."""
        whose = Subject.named(subject)
        points = self._points(new, whose, response=True)
        z = self.view.predictor.zscores(points, whose)
        return pd.Series(points.spread(z), points.index, name="z")

    def coverage(self, probs: Sequence[float] = CENTILES) -> pd.DataFrame:
        """The observed share of the fitted rows below each centile."""
        return coverage(self.view, _probabilities(probs))

    def residuals(self, kind: str = "conditional") -> pd.Series:
        """Residuals of the rows used, under the table's own index.

        Parameters
        ----------
        kind : {'conditional', 'marginal', 'standardized'}
            With the subject's effects taken off, without that, or conditional over the error SD.
        """
        predictor = self.view.predictor
        kinds = {
            "conditional": lambda: predictor.errors(Subject.KNOWN),
            "marginal": lambda: predictor.errors(Subject.POPULATION),
            "standardized": predictor.standardised_errors,
        }
        check_choice("kind", kind, kinds)
        return pd.Series(kinds[kind](), self.view.data.mask.index, name="residual")

    def random_effects(self) -> pd.DataFrame:
        """Each subject's estimated effects, by subject id."""
        return random_effects(self.view)

    def mean_band(self, new: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The population mean of each row, with its error and a pointwise interval."""
        points = Points.of(self.view.data, new, Subject.POPULATION, spread=False)
        warn(points.notes)
        return mean_band(self.view, points, level)

    def sd_band(self, index: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The error SD at some values of its index, with a pointwise interval.

        By default the values span those of the fitted rows.
        """
        return sd_band(self.view, index, level)

    def centile_band(self, new: Any, prob: float, level: float = 0.95) -> pd.DataFrame:
        """One centile for a new subject, with its error and a pointwise interval."""
        (prob,), points = _probabilities([prob]), self._points(new, Subject.NEW)
        return centile_band(self.view, points, prob, level, self.view.varied())

    def chart(
        self,
        probs: Sequence[float] = CENTILES,
        x: str | None = None,
        by: Sequence[str] | None = None,
    ) -> "Figure":
        """The centile chart with the data: ``x`` along it, a panel for each level of ``by``."""
        from heterofit.growth.plots import chart

        layout = Layout.of(self.view.data, x, by)
        return chart(self.view.predictor, layout, sorted(_probabilities(probs)))

    def _points(self, new: Any, subject: Subject, response: bool = False) -> Points:
        points = Points.of(self.view.data, new, subject, response=response)
        if new is not None:
            warn([*points.notes, *beyond_sd_range(self.view, points, subject)])
        return points


def _probabilities(probs: Any) -> list[float]:
    probs = np.ravel(probs).tolist()
    for prob in probs or [None]:
        tail_probability(prob, "A centile's probability")
    return list(probs)
