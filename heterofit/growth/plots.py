"""Plots of a growth curve's spread and residuals."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from heterofit.growth import adequacy
from heterofit.growth.charts import along, scatter
from heterofit.growth.layout import ChartGrid
from heterofit.growth.lms.data import LmsData
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictor import Predictor
from heterofit.growth.spline_predictor import SplinePredictor
from heterofit.growth.view import GrowthInference, parameter_band, sd_band
from heterofit.numerics.arrays import Array
from heterofit.reporting import plotting
from heterofit.reporting.plotting import GREY, colour, panels, plain

_PARAMETERS = {"sd": "Spread (S)", "skew": "Box-Cox power (L)", "tails": "Tails (T)"}
_MOST_GROUPS = 4


def _parameter_curves(views: Mapping[str, GrowthInference], data: LmsData) -> Figure:
    """Each parameter that is not a constant, and in any case the SD."""
    layout = ChartGrid.of(data)
    names = [r.parameter for r in data.regressors[1:] if r.parameter == "sd" or not r.constant]
    height = 4.8 if len(names) == 1 else 3.6
    figure, grid = panels("The spread and shape, with 95% bands", len(names), height=height)
    groups = list(layout.panels(40))[:_MOST_GROUPS]
    curves = [(label, view, panel) for panel in groups for label, view in views.items()]
    for axes, name in zip(grid, names, strict=True):
        for k, (label, view, panel) in enumerate(curves):
            table = parameter_band(view, Points.of(data, panel.grid, Subject.NEW), name, 0.95)
            x, rows = along(panel, np.arange(len(table)))
            label = plain(", ".join(filter(None, [panel.title, label])))
            plotting.band(axes, x, table.iloc[rows], colour(k), label=label)
        title = _PARAMETERS[name] if data.family.box_cox else f"SD of {plain(data.response.text)}"
        axes.set(xlabel=plain(layout.x or ""), ylabel=title)
        if name == "tails":
            axes.set_yscale("log")
        elif name == "sd":
            axes.set_ylim(bottom=0)
    plotting.legend(figure, grid[0], 2)
    return figure


def sd_curves(views: Mapping[str, GrowthInference]) -> Figure:
    first = next(iter(views.values())).predictor
    if isinstance(first.data, LmsData):
        return _parameter_curves(views, first.data)
    assert isinstance(first, SplinePredictor)
    data, index = first.data, first.fitted_index()
    figure, (axes,) = panels("The error SD, with its 95% band")
    for k, (name, view) in enumerate(views.items()):
        band = sd_band(view, np.linspace(index.min(), index.max(), 150))
        plotting.band(axes, band.index, band, colour(k), label=name)
    errors, parts = first.errors(), adequacy.stretches(index)
    places = [index[rows].mean() for rows in parts]
    observed = [np.sqrt(np.mean(errors[rows] ** 2)) for rows in parts]
    axes.plot(places, observed, "o", color="#444444", ms=4, label="residuals (root mean square)")
    axes.set(xlabel=plain(band.index.name), ylabel=f"SD of {plain(data.response.text)}")
    # Where data run out a band can be boundless, and must not flatten the curves.
    highest = max(line.get_ydata().max() for line in axes.lines)
    axes.set_ylim(0, min(axes.get_ylim()[1], 2 * highest))
    plotting.legend(figure, axes, 2)
    return figure


def _positions(predictor: Predictor) -> tuple[Array, str]:
    """What the fitted rows run along, and its name."""
    if (layout := ChartGrid.of(predictor.data)).x:
        return layout.positions, plain(layout.x)
    return predictor.mean(Points.fitted(predictor.data), Subject.POPULATION), predictor.centre


def residuals(predictor: Predictor) -> Figure:
    title = "Residuals, with the range that should hold 95%"
    if not isinstance(predictor, SplinePredictor):
        figure, (axes,) = panels(title, height=3.6)
        x, name = _positions(predictor)
        scatter(axes, x, predictor.standardised_errors())
        for level, shade in ((-1.96, colour(0)), (0, GREY), (1.96, colour(0))):
            axes.axhline(level, color=shade)
        axes.set(xlabel=name, ylabel="Residual, as a z-score")
        return figure
    data, index = predictor.data, predictor.fitted_index()
    figure, (raw, standard) = panels(title, 2, height=3.6)
    scatter(raw, index, predictor.errors())
    scatter(standard, index, predictor.standardised_errors())
    grid = np.linspace(index.min(), index.max(), 150)
    for sign in (-1.96, 1.96):
        raw.plot(grid, sign * predictor.sd(grid), color=colour(0))
        standard.axhline(sign, color=colour(0))
    for axes, label in ((raw, "Conditional residual"), (standard, "Over the error SD")):
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set(xlabel=plain(data.sd.index_name), ylabel=label)
    return figure


def _normal_scores(values: Array, weights: Array) -> tuple[Array, Array]:
    """The normal quantile at the middle of each value's share of the weight; both in order."""
    order = np.argsort(values)
    shares = weights[order] / weights.sum()
    return special.ndtri(shares.cumsum() - shares / 2), values[order]


def _weights(predictor: Predictor, rows: Array) -> Array:
    weights = predictor.data.weights
    return np.ones(len(rows)) if weights is None else weights[rows]


def qq(predictor: Predictor) -> Figure:
    rows, z = predictor.checked
    shown = {"Standardised residuals": predictor.standardised_errors()[rows]}
    shown |= {"z-scores on the chart": z} if predictor.data.random else {}
    figure, grid = panels("Normal Q-Q plot", len(shown))
    for axes, (label, values) in zip(grid, shown.items(), strict=True):
        points = _normal_scores(values, _weights(predictor, rows))
        axes.plot(*points, ".", color="#444444", markersize=4)
        axes.axline((0, 0), slope=1, color=colour(0))
        axes.set(xlabel="Normal quantile", ylabel=label)
    return figure


def worms(predictor: Predictor) -> Figure:
    """Detrended Q-Q plots of the z-scores in stretches of the chart."""
    (rows, z), (x, name) = predictor.checked, _positions(predictor)
    x, weights = x[rows], _weights(predictor, rows)
    parts = adequacy.stretches(x, 1 if len(x) < 80 else 4 if len(x) < 400 else 6)
    title = "Worm plots: flat and within the 95% limits if the chart fits"
    figure, grid = panels(title, len(parts), height=2.6, sharex=True, sharey=True)
    for axes, part in zip(grid, parts, strict=True):
        expected, ordered = _normal_scores(z[part], weights[part])
        effective = weights[part].sum() ** 2 / (weights[part] ** 2).sum()
        share = special.ndtr(expected)
        density = np.exp(-(expected**2) / 2) / np.sqrt(2 * np.pi)
        limit = 1.96 * np.sqrt(share * (1 - share) / effective) / density
        axes.fill_between(expected, -limit, limit, color=colour(0), alpha=0.12, linewidth=0)
        axes.plot(expected, ordered - expected, ".", color="#444444", markersize=3.5)
        axes.axhline(0, color=colour(0), linewidth=0.8)
        axes.set_title(f"{name} {x[part].min():.3g} to {x[part].max():.3g}", fontsize=10)
    figure.supxlabel("Normal quantile", fontsize=10)
    figure.supylabel("z-score less its expectation", fontsize=10)
    return figure
