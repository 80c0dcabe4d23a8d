"""The tables and plots of a posterior of variance clusters."""

import pandas as pd

from bayesmodels.exhibits import common_tables
from bayesmodels.variance.view import View
from bayesmodels.variance.words import how
from heterofit.reporting.account import Plots, Tables
from heterofit.variance import exhibits as shared
from heterofit.variance.view import mean_sd_by_group, members


def highlights(view: View) -> Tables:
    sd, counts = mean_sd_by_group(view), view.group_counts()
    groups = pd.DataFrame({"mean SD": sd, "units": members(view)}, range(1, len(sd) + 1))
    return {"Groups": groups, "Number of groups": counts[counts >= 0.005].round(2).to_frame().T}


def tables(view: View) -> Tables:
    own = {"coclustering": view.shares_together(), "n_groups": view.group_counts().to_frame()}
    return common_tables(view) | shared.tables(view) | own


def plots(view: View) -> Plots:
    from heterofit.variance.plots import coclustering

    matrix = {"coclustering": lambda: coclustering(view.shares_together(), view)}
    return shared.plots(view, how(view)) | matrix
