"""The tables and plots of a posterior of variance clusters."""

import pandas as pd

from bayesmodels.exhibits import common_tables
from bayesmodels.variance.view import SampledVariances
from bayesmodels.variance.words import how
from heterofit.reporting.account import Plots, Tables
from heterofit.variance import exhibits as shared
from heterofit.variance.view import mean_sd_by_group, members


def _counts(view: SampledVariances) -> pd.DataFrame:
    """With the prior's beside them, where those are known."""
    counts, prior = view.group_counts().to_frame(), view.prior_group_counts()
    return counts if prior is None else counts.join(prior)


def highlights(view: SampledVariances) -> Tables:
    sd, counts, prior = mean_sd_by_group(view), view.group_counts(), view.prior_group_counts()
    groups = pd.DataFrame({"mean SD": sd, "units": members(view, 8)}, range(1, len(sd) + 1))
    both = pd.DataFrame({"posterior": counts} | ({} if prior is None else {"prior": prior}))
    shown = both.fillna(0.0)[both.max(axis=1) >= 0.005].round(2).T
    return {
        "Groups": groups,
        "The probability of each number of groups": shown,
    } | shared.highlights(view)


def tables(view: SampledVariances) -> Tables:
    own = {"coclustering": view.shares_together(), "n_groups": _counts(view)}
    return common_tables(view) | shared.tables(view) | own


def plots(view: SampledVariances) -> Plots:
    from heterofit.variance.plots import coclustering

    matrix = {"coclustering": lambda: coclustering(view.shares_together(), view)}
    return shared.plots(view, how(view)) | matrix
