"""The tables and plots that both engines offer for variance clusters."""

import pandas as pd

from heterofit.reporting.account import Plots, Tables
from heterofit.variance.view import VarianceView, labels, unit_sd


def tables(view: VarianceView) -> Tables:
    units = pd.concat([labels(view), unit_sd(view)], axis=1)
    return {"units": units, "unit_effects": view.unit_effects()}


def plots(view: VarianceView, label: str) -> Plots:
    from heterofit.variance.plots import residual_densities, unit_sds

    return {
        "unit_sd": lambda: unit_sds({label: view}),
        "residuals": lambda: residual_densities(view),
    }
