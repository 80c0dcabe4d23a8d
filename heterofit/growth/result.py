"""The members that both engines' results have for a growth curve."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from heterofit.errors import ArgumentError, check_choice, tail_probability
from heterofit.findings import Finding, warn
from heterofit.growth.chart_grid import ChartGrid
from heterofit.growth.diagnostics import beyond_sd_range
from heterofit.growth.given import informed
from heterofit.growth.inference import (
    GrowthInference,
    ages_at,
    centile_band,
    centile_table,
    coverage,
    lms,
    lms_table,
    mean_band,
    random_effects,
    reference_limits,
    sd_band,
)
from heterofit.growth.model import GrowthCurve
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictor import CENTILES, Predictor, finite_numbers, probabilities

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class GrowthMembers:
    """A new subject's or site's effects are unknown, and so widen the centiles.

    A row that names a fitted site gets that site's. A row that cannot be scored gets a gap.
    """

    model: GrowthCurve
    inference: GrowthInference

    def predict(
        self, new: Any = None, subject: str = "population", *, given: Any = None
    ) -> pd.Series:
        """The mean of each row, on the scale of the response; with skew or limits, its median.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The model's columns; by default the fitted rows.
        subject : {'population', 'new', 'known'}
            Random effects at zero, unknown, or those of the fitted subject that the row names.
        given : DataFrame, optional
            The subjects' other visits, or a new site's controls, to estimate their effects.

        Returns
        -------
        Series

        Examples
        --------
        >>> fit.predict({"Age": [1, 10]}).round(1).tolist()
        [18.0, 6.4]
        """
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
        """The centiles of a measurement for each row, a column for each probability.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The model's columns; by default the fitted rows.
        probs : list of float
            The centiles, as probabilities.
        subject : {'population', 'new', 'known'}
            Random effects at zero, unknown, or those of the fitted subject that the row names.
        scale : {'response', 'original'}
            For a response such as ``log(kg)``: the formula's scale, or the measurement's own.
        given : DataFrame, optional
            The subjects' other visits, or a new site's controls, to estimate their effects.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> fit.centiles({"Age": [5]}, [0.03, 0.97]).round(1)
           0.03  0.97
        0   5.7  14.0
        """
        probs, (predictor, points, whose) = probabilities(probs), self._at(new, subject, given)
        values = predictor.centiles(points, probs, whose, scale)
        return pd.DataFrame(points.spread(values), points.index, probs)

    def zscores(
        self, new: Any = None, subject: str = "new", *, scale: str = "response", given: Any = None
    ) -> pd.Series:
        """Each measurement's centile as a normal deviate: -1.88 is the 3rd, 0 the median.

        One at a limit, or a small count, gets the middle of the centiles that share its value. A
        row that is itself among those ``given`` is judged by the earlier visits alone.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The model's columns; by default the fitted rows.
        subject : {'population', 'new', 'known'}
            Random effects at zero, unknown, or those of the fitted subject that the row names.
        scale : {'response', 'original'}
            For a response such as ``log(kg)``: the formula's scale, or the measurement's own.
        given : DataFrame, optional
            The subjects' other visits, or a new site's controls, to estimate their effects.

        Returns
        -------
        Series

        Examples
        --------
        >>> fit.zscores({"Age": [5], "GAG": [20]}).round(1).tolist()
        [3.3]
        """
        predictor, points, whose = self._at(new, subject, given, response=True)
        z = predictor.zscores(points, whose, scale)
        return pd.Series(points.spread(z), points.index, name="z")

    def from_zscores(
        self, new: Any, z: float | Sequence[float], subject: str = "new", *, given: Any = None
    ) -> pd.DataFrame:
        """The measurements that have these z-scores, in their own units: a column for each z.

        Parameters
        ----------
        new : DataFrame or dict
            The model's columns.
        z : float or list of float
        subject : {'population', 'new', 'known'}
            Random effects at zero, unknown, or those of the fitted subject that the row names.
        given : DataFrame, optional
            The subjects' other visits, or a new site's controls, to estimate their effects.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> fit.from_zscores({"Age": [5]}, [-2, 2]).round(1)
            -2     2
        0  5.5  14.4
        """
        zs, (predictor, points, whose) = finite_numbers("z", z), self._at(new, subject, given)
        values = predictor.values(points, zs, whose, predictor.data.units)
        return pd.DataFrame(points.spread(values), points.index, zs)

    def log_density(self, new: Any = None, subject: str = "new", *, given: Any = None) -> pd.Series:
        """The log density of each row's measurement, in its own units.

        For one at a limit, or with a ``resolution``, it is the log of its probability.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The model's columns; by default the fitted rows.
        subject : {'population', 'new', 'known'}
            Random effects at zero, unknown, or those of the fitted subject that the row names.
        given : DataFrame, optional
            The subjects' other visits, or a new site's controls, to estimate their effects.

        Returns
        -------
        Series

        Examples
        --------
        >>> fit.log_density({"Age": [5], "GAG": [9]}).round(1).tolist()
        [-1.7]
        """
        predictor, points, whose = self._at(new, subject, given, response=True)
        logs = predictor.log_density(points, whose)
        return pd.Series(points.spread(logs), points.index, name="log_density")

    def lms(self, new: Any = None) -> pd.DataFrame:
        """Each row's L, M and S in the measurement's own units, and T if the family has tails.

        It warns if the usual formula, which reads only the first three, would not give the chart.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The model's columns; by default the fitted rows.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> fit.lms({"Age": [5]}).round(2)
              L     M     S
        0 -0.05  8.86  0.24
        """
        return _checked(*lms(*self._at(new, "new")[:2]))

    def lms_table(
        self, ages: Sequence[float] | None = None, *, at: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """L, M and S for each of the chart's panels, by default at round ages.

        Parameters
        ----------
        ages : list of float, optional
        at : dict, optional
            Where to hold the other covariates, as ``{"height": 170}``, or which site to take.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> fit.lms_table([1, 5])["M"].round(1).tolist()
        [18.0, 8.9]
        """
        along = None if ages is None else finite_numbers("ages", ages)
        return _checked(*lms_table(self.inference.predictor, along, at))

    def centile_table(
        self,
        probs: Sequence[float] = CENTILES,
        ages: Sequence[float] | None = None,
        *,
        at: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """The chart as a table in the measurement's own units, by default at round ages.

        Parameters
        ----------
        probs : list of float
            The centiles, as probabilities.
        ages : list of float, optional
        at : dict, optional
            Where to hold the other covariates, as ``{"height": 170}``, or which site to take.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> fit.centile_table(ages=[1, 5])["P97"].round(1).tolist()
        [29.6, 14.0]
        """
        along = None if ages is None else finite_numbers("ages", ages)
        return centile_table(self.inference.predictor, probabilities(probs), along, at)

    def reference_limits(
        self,
        probs: Sequence[float] = (0.025, 0.975),
        ages: Sequence[float] | None = None,
        level: float = 0.9,
        *,
        at: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Centiles with their intervals, as a laboratory publishes them; by default at round ages.

        Parameters
        ----------
        probs : list of float
            The centiles, as probabilities.
        ages : list of float, optional
        level : float
            The coverage of the intervals.
        at : dict, optional
            Where to hold the other covariates, as ``{"height": 170}``, or which site to take.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> fit.reference_limits([0.975], [5]).round(1).to_dict("records")
        [{'P97.5': 14.3, 'P97.5 lower': 13.0, 'P97.5 upper': 15.5}]
        """
        along = None if ages is None else finite_numbers("ages", ages)
        return reference_limits(self.inference, probabilities(probs), along, level, at)

    def age_at(self, value: float, prob: float = 0.5) -> pd.DataFrame:
        """Every fitted age at which a centile crosses a value in the measurement's own units.

        Parameters
        ----------
        value : float
        prob : float
            The centile, as a probability.

        Returns
        -------
        DataFrame
            A row for each crossing.

        Examples
        --------
        >>> fit.age_at(10).round(1)
           Age centile is
        0  4.1    falling
        """
        tail_probability(prob, "A centile's probability")
        if len(values := finite_numbers("value", value)) != 1:
            raise ArgumentError("value must be one number.")
        return ages_at(self.inference.predictor, values[0], prob)

    def coverage(self, probs: Sequence[float] = CENTILES) -> pd.DataFrame:
        """The observed share of the fitted rows below each centile.

        Parameters
        ----------
        probs : list of float
            The centiles, as probabilities.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> fit.coverage([0.1, 0.9])["observed"].round(2).tolist()
        [0.06, 0.91]
        """
        return coverage(self.inference, probabilities(probs))

    def residuals(self, kind: str = "conditional") -> pd.Series:
        """Residuals of the rows used, under the table's own index.

        Parameters
        ----------
        kind : {'conditional', 'marginal', 'standardized'}
            With the subject's effects taken off, without that, or conditional over the error SD.

        Returns
        -------
        Series

        Examples
        --------
        >>> round(float(fit.residuals("standardized").std()), 1)
        1.0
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
        """Each subject's estimated effects, by subject id; or, without subjects, each site's.

        Returns
        -------
        DataFrame
            A column for each effect.

        Examples
        --------
        >>> chicks = heterofit.datasets.chickweight()
        >>> model = heterofit.GrowthCurve("weight ~ Time + (0 + Time | Chick)", chicks, sd="1")
        >>> frequentist.fit(model).random_effects().shape
        (50, 1)
        """
        return random_effects(self.inference)

    def mean_band(self, new: Any = None, level: float = 0.95) -> pd.DataFrame:
        """What ``predict`` gives for the population, with its error and a pointwise interval.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The model's columns; by default the fitted rows.
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            The ``estimate``, ``se``, ``lower`` and ``upper``.

        Examples
        --------
        >>> fit.mean_band({"Age": [5]}).round(1)
           estimate   se  lower  upper
        0       8.9  0.3    8.3    9.4
        """
        return mean_band(self.inference, self._at(new, "population", spread=False)[1], level)

    def sd_band(self, index: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The error SD at some values of its index, with a pointwise interval.

        By default the values span those of the fitted rows. An LMS model takes ages or a table,
        and for a Box-Cox family gives S.

        Parameters
        ----------
        index : list of float or DataFrame, optional
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            The ``estimate``, ``se``, ``lower`` and ``upper``.

        Examples
        --------
        >>> fit.sd_band([1, 10])["estimate"].round(2).tolist()
        [0.26, 0.3]
        """
        return sd_band(self.inference, index, level)

    def centile_band(
        self, new: Any, prob: float, level: float = 0.95, *, scale: str = "response"
    ) -> pd.DataFrame:
        """One centile for a new subject, with its error and a pointwise interval.

        Parameters
        ----------
        new : DataFrame or dict
            The model's columns.
        prob : float
            The centile, as a probability.
        level : float
            The coverage of the intervals.
        scale : {'response', 'original'}
            For a response such as ``log(kg)``: the formula's scale, or the measurement's own.

        Returns
        -------
        DataFrame
            The ``estimate``, ``se``, ``lower`` and ``upper``.

        Examples
        --------
        >>> fit.centile_band({"Age": [5]}, 0.97).round(1)
           estimate   se  lower  upper
        0      14.0  0.7   12.6   15.4
        """
        (prob,), points = probabilities([prob]), self._at(new, "new")[1]
        return centile_band(self.inference, points, prob, level, self.inference.varied(), scale)

    def chart(
        self,
        probs: Sequence[float] = CENTILES,
        x: str | None = None,
        by: Sequence[str] | None = None,
        *,
        scale: str = "original",
        visits: Any = None,
        z: Sequence[float] | None = None,
        log: bool = False,
        xlim: tuple[float, float] | None = None,
        ylim: tuple[float, float] | None = None,
        at: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """The centile chart with the data: ``x`` along it, a panel for each level of ``by``.

        The figure's ``savefig`` writes SVG and PDF for print.

        Parameters
        ----------
        probs : list of float
            The centiles, as probabilities.
        x : str, optional
        by : list of str, optional
        scale : {'response', 'original'}
            For a response such as ``log(kg)``: the formula's scale, or the measurement's own.
        visits : DataFrame or dict, optional
            One child's measurements, to draw in place of the data.
        z : list of float, optional
            SD lines, such as ``[-2, 0, 2]``, in place of the centiles.
        log : bool
            Whether the measurement's axis is logarithmic.
        xlim, ylim : pair, optional
            The axes' limits.
        at : dict, optional
            Where to hold the other covariates, as ``{"height": 170}``, or which site to take.

        Returns
        -------
        Figure

        Examples
        --------
        >>> fit.chart([0.05, 0.5, 0.95]).savefig("chart.svg")
        """
        from heterofit.growth.drawing import Style
        from heterofit.growth.plots import chart

        layout, style = (
            ChartGrid.of(self.inference.data, x, by, at),
            Style.of(probs, z, log, xlim, ylim),
        )
        return chart(self.inference.predictor, layout, style, scale, visits, at=at)

    def _points(self, new: Any, subject: Subject, spread: bool, response: bool) -> Points:
        return Points.of(self.inference.data, new, subject, spread, response)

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
            points = self._points(new, whose, spread, response)
        elif whose is Subject.KNOWN:
            raise ArgumentError("Use either subject='known' or given, not both.")
        else:
            predictor, points = informed(predictor, new, given, response)
            whose = Subject.KNOWN if data.random else whose
        if new is not None:
            beyond = beyond_sd_range(predictor, points, whose) if spread else []
            warn([*points.findings, *beyond])
        return predictor, points, whose


def _checked(lms: pd.DataFrame, doubts: list[Finding]) -> pd.DataFrame:
    warn(doubts)
    return lms
