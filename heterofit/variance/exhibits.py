"""The tables and plots that both engines offer for variance clusters."""

import pandas as pd

from heterofit.reporting.account import Plots, Tables
from heterofit.variance import outliers, precision
from heterofit.variance.view import VarianceInference, labels, unit_sd


def tables(view: VarianceInference) -> Tables:
    units = pd.concat([labels(view), unit_sd(view)], axis=1)
    found = {"units": units, "unit_effects": view.unit_effects()}
    if view.data.has_covariates:
        return found
    return found | {
        "precision": precision.precision(view.materials),
        "mandel_by_material": precision.mandel(view.materials),
        "cochran": outliers.cochran(view.materials).table,
        "grubbs": outliers.grubbs(view.materials).table,
        "zscores": precision.zscores(view.materials),
    }


def highlights(view: VarianceInference) -> Tables:
    if view.data.has_covariates:
        return {}
    title = f"Precision of {view.materials.measurement}, as in ISO 5725-2 and ASTM E691"
    return {title: precision.precision(view.materials).filter(regex="^(?!robust)")}


def plots(view: VarianceInference, label: str) -> Plots:
    from heterofit.variance import material_plots
    from heterofit.variance.plots import residual_densities, unit_sds

    def mandel() -> pd.DataFrame:
        if view.data.has_covariates:
            return pd.concat({"": precision.pooled_mandel(view.data, view.parameters)})
        return precision.mandel(view.materials)

    drawn: Plots = {
        "unit_sd": lambda: unit_sds({label: view}),
        "values": lambda: material_plots.values(view.materials, labels(view)),
        "mandel": lambda: material_plots.mandel(mandel(), view.materials.units),
    }
    if view.data.material and not view.data.has_covariates:
        drawn["precision"] = lambda: material_plots.sd_by_level(view.materials)
    return drawn | {"residuals": lambda: residual_densities(view)}
