"""The tables that every posterior has."""

from bayesmodels.view import PosteriorView
from heterofit.reporting.account import Tables


def common_tables(view: PosteriorView) -> Tables:
    return {
        "estimates": view.estimates(),
        "diagnostics": view.diagnostics().table,
        "priors": view.sample.priors.table,
    }
