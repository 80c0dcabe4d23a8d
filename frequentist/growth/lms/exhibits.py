"""The tables and plots of a frequentist fit of an LMS model."""

from frequentist.growth.lms.view import FittedLms
from heterofit.growth import exhibits as shared
from heterofit.reporting.account import Plots, Tables


def highlights(view: FittedLms) -> Tables:
    smooths = {"Degrees of freedom": view.freedom().round(1).T} if view.data.smooths else {}
    return shared.highlights(view) | smooths


def tables(view: FittedLms) -> Tables:
    return {"estimates": view.estimates(), "freedom": view.freedom(), **shared.tables(view)}


def plots(view: FittedLms) -> Plots:
    return shared.plots(view, "frequentist")
