"""The tables and plots of a frequentist fit of an ordinal mixture."""

from frequentist.ordinal.view import View
from frequentist.ordinal.words import how
from heterofit.ordinal import exhibits as shared
from heterofit.reporting.account import Plots, Tables


def highlights(view: View) -> Tables:
    return shared.highlights(view)


def tables(view: View) -> Tables:
    return {"estimates": view.estimates(), **shared.tables(view)}


def plots(view: View) -> Plots:
    return shared.plots(view, how(view))
