"""The tables and plots of a frequentist fit of a growth curve."""

from frequentist.growth.view import View
from frequentist.growth.words import how
from heterofit.growth import exhibits as shared
from heterofit.reporting.account import Plots, Tables


def highlights(view: View) -> Tables:
    return shared.highlights(view)


def tables(view: View) -> Tables:
    return {"estimates": view.estimates(), **shared.tables(view)}


def plots(view: View) -> Plots:
    return shared.plots(view, how(view))
