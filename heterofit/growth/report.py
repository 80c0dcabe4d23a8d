"""What both engines say and show of a growth curve."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, spelt_out
from heterofit.findings import Finding
from heterofit.growth import sections, wording
from heterofit.growth.chart_grid import ChartGrid, turns
from heterofit.growth.data import CurveData
from heterofit.growth.diagnostics import change, misfit, slips_in
from heterofit.growth.inference import (
    GrowthInference,
    centile_table,
    checked_shares,
    coverage,
    lms_table,
    random_effects,
    sd_band,
    site_effects,
)
from heterofit.growth.lms.predictor import LmsPredictor
from heterofit.growth.paper.predictor import SplinePredictor
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictor import Predictor
from heterofit.models import Model
from heterofit.reporting.report import Plots, Report, Tables
from heterofit.reporting.sections import Display, Headline, Section

_MOST_GROUPS = 3
_MOST_AGES = 400


@dataclass(frozen=True)
class GrowthReport(Report):
    inference: GrowthInference
    display: Display = field(default_factory=Display, kw_only=True)

    def shown(self, display: Display) -> Self:
        """A copy keeps the findings that have been worked out."""
        twin = copy.copy(self)
        vars(twin).update(display=display, findings=self.findings)
        return twin

    @property
    def probs(self) -> Sequence[float]:
        return sections.probs_of(self.display)

    def sentences(self) -> list[str]:
        inference = self.inference
        return [
            *_course_of_mean(inference.predictor),
            *_course_of_spread(inference.predictor),
            *sections.between_sites(inference),
            sections.shares_outside(inference, self.probs, expected=True),
            *sections.at_limits(inference.data),
        ]

    def doubts(self) -> list[Finding]:
        return super().doubts() + self._slips() + misfit(self.inference.predictor)

    def _slips(self) -> list[Finding]:
        data = self.inference.data
        if not (found := slips_in(data)):
            return []
        # A slip in a covariate has stretched the splines too, which a refit would keep.
        of_values = all(slip.column == data.measurement for slip in found.values())
        kept = np.setdiff1d(np.arange(data.n_obs), list(found))
        other = self.refitted(data.among(kept)) if of_values else None
        moved = other and change(self.inference.predictor, other)
        facts: Any = {"name": data.mask.index.name, "change": moved, "tried": other is not None}
        return [wording.slips_suspected(list(found.values()), **facts)]

    def refitted(self, data: CurveData) -> Predictor | None:
        """To some of its rows, if the engine can do that quickly."""
        return None

    def remarks(self) -> list[Finding]:
        with suppress(ArgumentError):  # not every chart can be written as L, M and S
            return super().remarks() + lms_table(self.inference.predictor)[1]
        return super().remarks()

    def headline(self, display: Display) -> Headline:
        return sections.headline(self.inference, display)

    def sections(self, display: Display) -> list[Section]:
        course = _course_of_spread(self.inference.predictor)
        return sections.chart_sections(self.inference, display, course)

    def model_methods(self, model: Model) -> list[str]:
        arguments = dict[str, Any](model.recipe.arguments)
        return sections.model_methods(self.inference, model.citation, arguments)

    def exports(self) -> Tables:
        return {"chart": centile_table(self.inference.predictor, self.probs)}

    def highlights(self) -> Tables:
        shares = checked_shares(self.inference, self.probs)[["observed"]]
        return {"Share of the measurements below each centile": shares.round(3).T}

    def tables(self) -> Tables:
        inference = self.inference
        grid = pd.concat(
            [panel.grid for panel in ChartGrid.of(inference.data).panels(30)], ignore_index=True
        )
        values = inference.predictor.centiles(
            Points.of(inference.data, grid, Subject.NEW), self.probs
        )
        chart = pd.concat([grid, pd.DataFrame(values, columns=self.probs)], axis=1)
        found = super().tables()
        found |= {
            "centiles": chart,
            "sd_curve": sd_band(inference),
            "coverage": coverage(inference, self.probs),
        }
        found["centile_table"] = centile_table(inference.predictor, self.probs)
        with suppress(ArgumentError):  # not every chart can be written as L, M and S
            found["lms_table"] = lms_table(inference.predictor)[0]
        if sections.has_limits(inference, self.display):
            found["reference_limits"] = sections.limits_table(inference, self.display).frame
        if inference.data.sites:
            found["sites"] = site_effects(inference)
        return found | (
            {"random_effects": random_effects(inference)} if inference.data.random else {}
        )

    def legend(self) -> str:
        return self.how()

    def plots(self) -> Plots:
        from heterofit.growth.drawing import Style
        from heterofit.growth.plots import chart, qq, residuals, sd_curves, sites, worms

        inference, style = self.inference, Style.of(self.probs)
        return {
            "chart": lambda: chart(inference.predictor, ChartGrid.of(inference.data), style),
            "sd": lambda: sd_curves({self.legend(): inference}),
            "residuals": lambda: residuals(inference.predictor),
            "qq": lambda: qq(inference.predictor),
            "worm": lambda: worms(inference.predictor),
        } | ({"sites": lambda: sites(inference)} if inference.data.sites else {})


def _course_of_mean(predictor: Predictor) -> list[str]:
    """Along the chart as it is drawn; over very many panels, their average."""
    data, layout = predictor.data, ChartGrid.of(predictor.data)
    if not layout.x:
        return []
    panels, curves, sentences = list(layout.panels(2)), {}, []
    for panel in panels:
        ages = np.unique(layout.positions[panel.rows if len(panels) <= _MOST_GROUPS else ...])
        ages = ages[np.unique(np.linspace(0, len(ages) - 1, _MOST_AGES).round().astype(int))]
        grid = panel.grid.iloc[[0] * len(ages)].assign(**{layout.x: ages})
        points = Points.of(data, grid, Subject.POPULATION)
        curves[panel.title] = pd.Series(predictor.mean(points, Subject.POPULATION), ages)
    if len(panels) > _MOST_GROUPS:
        curves = {f"all {spelt_out(layout.by)} on average": sum(curves.values()) / len(panels)}
    for title, own in curves.items():
        curve, ages = own.to_numpy(copy=True), own.index
        curve[np.abs(curve) < 1e-9 * np.abs(curve).max()] = 0.0
        stops = [f"{curve[k]:.4g} at {layout.x} {ages[k]:.4g}" for k in turns(curve)]
        between = f" through {' and '.join(stops[1:-1])}" if len(stops) > 2 else ""
        sentences.append(
            f"{f'For {title}, the' if title else 'The'} {predictor.centre} of {data.response.text} "
            f"goes from {stops[0]}{between} to {stops[-1]}"
            f"{f', at {layout.setting}' if layout.held else ''}."
        )
    return sentences


def _course_of_spread(predictor: Predictor) -> list[str]:
    around = f"each {predictor.data.noun}'s own curve" if predictor.data.random else "the curve"
    if isinstance(predictor, LmsPredictor):
        points = Points.fitted(predictor.data).take(predictor.checked[0])
        return [_lms_ranges(predictor, points, around)]
    assert isinstance(predictor, SplinePredictor)
    sd, fitted = predictor.data.sd, predictor.fitted_index()
    index = np.linspace(fitted.min(), fitted.max(), 401)
    curve = predictor.sd(index)
    if sd.spec is None:
        return [f"The SD around {around} is {curve[0]:.3g} throughout."]
    name = f"the {sd.index_name.replace('_', ' ')}" if sd.follows_mean else sd.index_name
    if len(turns(curve)) > 2:
        return [
            f"The SD around {around} ranges from {curve.min():.3g}, where {name} is "
            f"{index[curve.argmin()]:.4g}, to {curve.max():.3g}, where it is "
            f"{index[curve.argmax()]:.4g}."
        ]
    return [
        f"The SD around {around} goes from {curve[0]:.3g} to {curve[-1]:.3g} as {name} goes from "
        f"{index[0]:.4g} to {index[-1]:.4g}."
    ]


def _lms_ranges(predictor: LmsPredictor, points: Points, around: str) -> str:
    sentences, averaged = [], predictor.averaged(points, Subject.POPULATION).T
    for (name, parameter), values in zip(
        predictor.data.family.parameters.items(), averaged, strict=False
    ):
        digits = ".4g" if name == "tails" and values.max() > 999 else parameter.digits
        low, high = format(values.min(), digits), format(values.max(), digits)
        span = f"is {low}" if low == high else f"ranges from {low} to {high}"
        if parameter.sentence:
            sentences.append(parameter.sentence.format(around=around, range=span))
    return " ".join(sentences)
