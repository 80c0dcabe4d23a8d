"""The tables and plots of a posterior of a growth curve."""

from bayesmodels.exhibits import common_tables
from bayesmodels.growth.view import View
from bayesmodels.growth.words import how
from heterofit.growth import exhibits as shared
from heterofit.reporting.account import Plots, Tables


def highlights(view: View) -> Tables:
    return shared.highlights(view)


def tables(view: View) -> Tables:
    return common_tables(view) | shared.tables(view)


def plots(view: View) -> Plots:
    return shared.plots(view, how(view))
