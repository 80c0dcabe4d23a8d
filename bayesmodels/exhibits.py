"""The tables that every posterior has."""

from bayesmodels import sensitivity
from bayesmodels.view import Sampled
from heterofit.reporting.account import Tables


def common_tables(view: Sampled) -> Tables:
    tables = {
        "estimates": view.estimates(),
        "diagnostics": view.diagnostics().table,
        "priors": view.sample.priors.table,
    }
    if view.sample.log_priors:
        tables["prior_sensitivity"] = sensitivity.check(view).table
    return tables
