"""The tables and plots of a frequentist fit of a growth curve."""

from frequentist.growth.view import FittedPaperCurve
from frequentist.growth.words import how
from heterofit.growth import exhibits as shared
from heterofit.reporting.account import Plots, Tables


def highlights(view: FittedPaperCurve) -> Tables:
    return shared.highlights(view)


def tables(view: FittedPaperCurve) -> Tables:
    return {"estimates": view.estimates(), **shared.tables(view)}


def plots(view: FittedPaperCurve) -> Plots:
    return shared.plots(view, how(view))
