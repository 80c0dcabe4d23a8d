"""The tables and plots of a posterior of a growth curve."""

from bayesmodels.exhibits import common_tables
from bayesmodels.growth.curve_view import SampledCurve
from bayesmodels.words import how
from heterofit.growth import exhibits as shared
from heterofit.reporting.account import Plots, Tables


def highlights(view: SampledCurve) -> Tables:
    return shared.highlights(view)


def tables(view: SampledCurve) -> Tables:
    return common_tables(view) | shared.tables(view)


def plots(view: SampledCurve) -> Plots:
    return shared.plots(view, how(view))
