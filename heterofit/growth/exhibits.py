"""The tables and plots that both engines offer for a growth curve."""

from contextlib import suppress

import pandas as pd

from heterofit.errors import ArgumentError
from heterofit.growth.layout import ChartGrid
from heterofit.growth.points import Points, Subject
from heterofit.growth.references import centile_table, lms_table
from heterofit.growth.view import (
    CENTILES,
    GrowthInference,
    checked_shares,
    coverage,
    random_effects,
    sd_band,
)
from heterofit.reporting.account import Plots, Tables


def highlights(view: GrowthInference) -> Tables:
    shares = checked_shares(view, CENTILES)[["observed"]]
    return {"Share of the measurements below each centile": shares.round(3).T}


def tables(view: GrowthInference) -> Tables:
    grid = pd.concat(
        [panel.grid for panel in ChartGrid.of(view.data).panels(30)], ignore_index=True
    )
    values = view.predictor.centiles(Points.of(view.data, grid, Subject.NEW), CENTILES)
    chart = pd.concat([grid, pd.DataFrame(values, columns=CENTILES)], axis=1)
    found = {"centiles": chart, "sd_curve": sd_band(view), "coverage": coverage(view)}
    found["centile_table"] = centile_table(view.predictor, CENTILES)
    with suppress(ArgumentError):  # not every chart can be written as L, M and S
        found["lms_table"] = lms_table(view.predictor)
    return found | ({"random_effects": random_effects(view)} if view.data.random else {})


def plots(view: GrowthInference, label: str) -> Plots:
    from heterofit.growth.charts import chart
    from heterofit.growth.plots import qq, residuals, sd_curves, worms

    return {
        "chart": lambda: chart(view.predictor, ChartGrid.of(view.data), CENTILES),
        "sd": lambda: sd_curves({label: view}),
        "residuals": lambda: residuals(view.predictor),
        "qq": lambda: qq(view.predictor),
        "worm": lambda: worms(view.predictor),
    }
