"""The tables and plots of a frequentist fit of an ordinal mixture."""

from frequentist.ordinal.view import FittedMixture
from frequentist.ordinal.words import how
from heterofit.ordinal import exhibits as shared
from heterofit.reporting.account import Plots, Tables


def highlights(view: FittedMixture) -> Tables:
    return shared.highlights(view)


def tables(view: FittedMixture) -> Tables:
    return {"estimates": view.estimates(), **shared.tables(view)}


def plots(view: FittedMixture) -> Plots:
    return shared.plots(view, how(view))
