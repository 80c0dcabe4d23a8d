"""What both engines report about a growth curve."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, check_choice, counted, tail_probability
from heterofit.growth import adequacy
from heterofit.growth.curves import Curves, Predictive
from heterofit.growth.layout import Layout
from heterofit.growth.model import MEANS, GrowthCurve
from heterofit.growth.points import Points
from heterofit.numerics.arrays import Array
from heterofit.reporting.intervals import draws_table
from heterofit.results import Plots, Result
from heterofit.runtime.notes import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CENTILES = (0.03, 0.1, 0.5, 0.9, 0.97)
_CELLS = 2_000_000
_CHECKED_ROWS = 20_000


class GrowthResult(Result[GrowthCurve]):
    """The members shared by frequentist and Bayesian growth curves.

    ``new`` is a table with the model's columns, or None for the fitted rows. ``subject`` is
    ``"population"`` (random effects at zero), ``"new"`` (unknown, so they widen the centiles) or
    ``"known"`` (those of the fitted subject that the row names).
    """

    def _curves(self) -> Curves:
        """What predictions average over: the estimate, or some posterior draws."""
        raise NotImplementedError

    def _varied(self, most: int = 10**9) -> Curves:
        """Parameter sets whose scatter is the uncertainty, thinned to ``most`` if possible."""
        raise NotImplementedError

    def _interval(
        self, index: pd.Index, values: Array, estimate: Array, level: float
    ) -> pd.DataFrame:
        """The errors and intervals of quantities, given their values under the varied sets."""
        return draws_table(index, values, level, estimate)

    def _subject_effects(self) -> tuple[Array, Array | None]:
        """By set of ``_curves`` and subject: the effects, and a root of their covariance."""
        raise NotImplementedError

    def predict(self, new: Any = None, subject: str = "population") -> pd.Series:
        """The mean of each row, on the scale of the formula's response."""
        points = Points.of(self.model, new, subject, spread=False)
        warn(points.notes)
        return pd.Series(points.spread(self._mean(points, subject)), points.index, name="mean")

    def centiles(
        self, new: Any = None, probs: Sequence[float] = CENTILES, subject: str = "new"
    ) -> pd.DataFrame:
        """The centiles of a measurement for each row, a column for each probability."""
        probs, points = _probabilities(probs), self._points(new, subject)
        values = self._centiles(points, probs, subject)
        return pd.DataFrame(points.spread(values), points.index, probs)

    def zscores(self, new: Any = None, subject: str = "new") -> pd.Series:
        """Each measurement's centile as a normal deviate: -1.88 is the 3rd, 0 the median."""
        points = self._points(new, subject, response=True)
        return pd.Series(points.spread(self._zscores(points, subject)), points.index, name="z")

    def coverage(self, probs: Sequence[float] = CENTILES) -> pd.DataFrame:
        """The observed share of the fitted rows below each centile."""
        z = self._zscores(Points.fitted(self.model), "new")
        return adequacy.shares_below(z, _probabilities(probs))

    def residuals(self, kind: str = "conditional") -> pd.Series:
        """Residuals of the rows used, under the table's own index.

        Parameters
        ----------
        kind : {'conditional', 'marginal', 'standardized'}
            With the subject's effects taken off, without that, or conditional over the error SD.
        """
        check_choice("kind", kind, ("conditional", "marginal", "standardized"))
        points = Points.fitted(self.model)
        values = self.model._y - self._mean(points, "population" if kind == "marginal" else "known")
        if kind == "standardized":
            values /= self._sd(self._fitted_index())
        return pd.Series(values, points.index, name="residual")

    def random_effects(self) -> pd.DataFrame:
        """Each subject's estimated effects, by subject id."""
        effects = self._mean_effects()[: len(self.model._subjects)]
        return pd.DataFrame(effects, self.model._subjects, self.model._effect_names)

    def mean_band(self, new: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The population mean of each row, with its error and a pointwise interval."""
        points = Points.of(self.model, new, "population", spread=False)
        warn(points.notes)
        draws = self._varied().beta
        return self._band(points, level, lambda p: (draws @ p.x.T, self._mean(p, "population")))

    def sd_band(self, index: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The error SD at some values of its index, with a pointwise interval.

        By default the values span those of the fitted rows.
        """
        if index is None:
            fitted = self._fitted_index()
            index = np.linspace(fitted.min(), fitted.max(), 101)
        values, varied = np.array(index, dtype=float, ndmin=1), self._varied()
        if values.ndim != 1 or not np.isfinite(values).all():
            raise ArgumentError("index must be a list of finite numbers.")
        draws = varied.sd(np.broadcast_to(values, (len(varied), len(values))))
        labels = pd.Index(values, name=self.model._index_name or "mean")
        return self._interval(labels, draws, self._sd(values), level).clip(lower=0)

    def centile_band(self, new: Any, prob: float, level: float = 0.95) -> pd.DataFrame:
        """One centile for a new subject, with its error and a pointwise interval."""
        (prob,), points = _probabilities([prob]), self._points(new, "new")
        return self._centile_band(points, prob, level, self._varied())

    def chart(
        self,
        probs: Sequence[float] = CENTILES,
        x: str | None = None,
        by: Sequence[str] | None = None,
    ) -> "Figure":
        """The centile chart with the data: ``x`` along it, a panel for each level of ``by``."""
        from heterofit.growth import plots

        return plots.chart(self, Layout.of(self.model, x, by), sorted(_probabilities(probs)))

    def _points(self, new: Any, subject: str, response: bool = False) -> Points:
        points = Points.of(self.model, new, subject, response=response)
        notes, spline = list(points.notes), self._curves().spline
        if new is not None and spline is not None and self.model._index in MEANS:
            own = subject if self.model._index == "conditional_mean" else "population"
            if outside := int(spline.outside(self._mean(points, own)).sum()):
                notes.append(
                    f"The mean is outside the fitted range of the SD curve, {spline.lower:.4g} to "
                    f"{spline.upper:.4g}, in {counted(outside, 'row')}. There the SD is held at "
                    "its end value."
                )
        warn(notes)
        return points

    def _mean(self, points: Points, subject: str) -> Array:
        mean = points.x @ self._mean_coefficients()
        if subject == "known" and self.model._random:
            mean += (points.z * self._mean_effects()[points.subject]).sum(axis=1)
        return mean

    def _mean_coefficients(self) -> Array:
        return self._curves().beta.mean(axis=0)

    def _mean_effects(self) -> Array:
        return self._subject_effects()[0].mean(axis=0)

    def _fitted_index(self) -> Array:
        points = Points.fitted(self.model)
        own = "known" if self.model._index == "conditional_mean" else "population"
        return self._mean(points, own) if points.column is None else points.column

    def _sd(self, index: Array) -> Array:
        curves = self._curves()
        parts = np.array_split(index, 1 + len(curves) * len(index) // _CELLS)
        sds = [curves.sd(np.broadcast_to(part, (len(curves), len(part)))) for part in parts]
        return np.concatenate([sd.mean(axis=0) for sd in sds])

    def _predictive(self, curves: Curves, points: Points, subject: str) -> Predictive:
        centre = marginal = curves.beta @ points.x.T
        between = np.zeros_like(centre)
        if subject == "new":
            between = np.linalg.norm(points.z @ curves.root, axis=2)
        elif subject == "known":
            effects, roots = self._subject_effects()
            centre = marginal + (points.z * effects[:, points.subject]).sum(axis=2)
            if roots is not None:
                loadings = np.einsum("rq,srqk->srk", points.z, roots[:, points.subject])
                between = np.linalg.norm(loadings, axis=2)
        index = marginal if points.column is None else np.broadcast_to(points.column, centre.shape)
        by_level = self.model._index == "conditional_mean"
        return Predictive.of(curves, centre, between, None if by_level else index)

    def _in_pieces(self, points: Points, sets: int, work: Callable[[Points], Array]) -> Array:
        """Apply work to a few rows at a time, to bound the memory that the mixtures take."""
        components = 176 if self.model._index == "conditional_mean" else 1
        size = max(1, _CELLS // (sets * components))
        starts = range(0, max(len(points.x), 1), size)
        return np.concatenate([work(points.take(slice(at, at + size))) for at in starts])

    def _centiles(self, points: Points, probs: Sequence[float], subject: str = "new") -> Array:
        curves = self._curves()

        def work(piece: Points) -> Array:
            predictive = self._predictive(curves, piece, subject).pooled()
            return np.column_stack([predictive.quantile(p)[0] for p in probs])

        return self._in_pieces(points, len(curves), work)

    def _zscores(self, points: Points, subject: str) -> Array:
        curves = self._curves()

        def work(piece: Points) -> Array:
            assert piece.y is not None
            return self._predictive(curves, piece, subject).pooled().zscores(piece.y)[0]

        return self._in_pieces(points, len(curves), work)

    def _centile_band(
        self, points: Points, prob: float, level: float, sets: Curves
    ) -> pd.DataFrame:
        def values(piece: Points) -> tuple[Array, Array]:
            varied = self._predictive(sets, piece, "new").quantile(prob)
            return varied, self._centiles(piece, [prob])[:, 0]

        return self._band(points, level, values)

    def _band(
        self, points: Points, level: float, values: Callable[[Points], tuple[Array, Array]]
    ) -> pd.DataFrame:
        """``values`` gives a quantity under the varied sets, and its estimate."""

        def work(piece: Points) -> Array:
            return self._interval(piece.index, *values(piece), level).to_numpy()

        table = points.spread(self._in_pieces(points, len(self._varied()), work))
        return pd.DataFrame(table, points.index, ["estimate", "se", "lower", "upper"])

    @cached_property
    def _checked(self) -> tuple[Array, Array]:
        """The rows on which the chart is judged (all, unless very many) and their z-scores."""
        rows = np.sort(np.random.default_rng(0).permutation(self.n_obs)[:_CHECKED_ROWS])
        return rows, self._zscores(Points.fitted(self.model).take(rows), "new")

    @cached_property
    def _misfit(self) -> list[str]:
        (rows, z), layout = self._checked, Layout.of(self.model)
        subject = self.model._subject[rows] if self.model._random else np.arange(len(rows))
        x = layout.positions if layout.x else self.model._x @ self._mean_coefficients()
        notes = adequacy.faults(z, x[rows], subject, layout.x or "the mean")
        spline, spec = self._curves().spline, self.model._sd_spec
        if spline is not None and spec is not None and self.model._index in MEANS:
            notes += spec.merger_notes(spline, self.model._index_name)
        return notes

    def _finding(self) -> list[str]:
        model, layout, index = self.model, Layout.of(self.model), self._fitted_index()
        response, sentences = model._response.text, []
        if layout.x:
            mean, x = self._mean(Points.fitted(model), "population"), layout.positions
            first, last = (mean[x == end].mean() for end in (x.min(), x.max()))
            sentences.append(
                f"The mean of {response} goes from {first:.4g} at {layout.x} {x.min():.4g} to "
                f"{last:.4g} at {layout.x} {x.max():.4g}."
            )
        low, high = self._sd(np.array([index.min(), index.max()]))
        around = "a subject's own curve" if model._random else "the curve"
        spread = f"is {low:.3g} throughout"
        if model._index != "none":
            name = model._index_name
            name = name if model._sd_term else f"the {name.replace('_', ' ')}"
            spread = (
                f"goes from {low:.3g} to {high:.3g} as {name} goes from {index.min():.4g} to "
                f"{index.max():.4g}"
            )
        below, inside = adequacy.shares_below(self._checked[1], [0.03, 0.97])["observed"]
        return [
            *sentences,
            f"The SD around {around} {spread}.",
            f"{below:.1%} of the measurements lie below the chart's 3rd centile and "
            f"{1 - inside:.1%} above its 97th; about 3% should in each case.",
        ]

    def _highlights(self) -> dict[str, pd.DataFrame]:
        shares = adequacy.shares_below(self._checked[1], list(CENTILES))[["observed"]]
        return {"Share of the measurements below each centile": shares.round(3).T}

    def _tables(self) -> dict[str, pd.DataFrame]:
        layout = Layout.of(self.model)
        grid = pd.concat([panel.grid for panel in layout.panels(30)], ignore_index=True)
        values = self._centiles(Points.of(self.model, grid, "new"), CENTILES)
        chart = pd.concat([grid, pd.DataFrame(values, columns=CENTILES)], axis=1)
        tables = {"centiles": chart, "sd_curve": self.sd_band(), "coverage": self.coverage()}
        if self.model._random:
            tables["random_effects"] = self.random_effects()
        return super()._tables() | tables

    def _plots(self) -> Plots:
        from heterofit.growth import plots

        return {
            "chart": self.chart,
            "sd": lambda: plots.sd_curves({self._how(): self}),
            "residuals": lambda: plots.residuals(self),
            "qq": lambda: plots.qq(self),
            "worm": lambda: plots.worms(self),
        }


def _probabilities(probs: Any) -> list[float]:
    probs = np.ravel(probs).tolist()
    for prob in probs or [None]:
        tail_probability(prob, "A centile's probability")
    return list(probs)
