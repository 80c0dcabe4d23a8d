"""The tables and plots that both engines offer for an ordinal mixture."""

import numpy as np
import pandas as pd

from heterofit.ordinal.view import (
    OrdinalView,
    answer_probabilities,
    answer_shares,
    covariate_means,
    labels,
    membership,
)
from heterofit.reporting.account import Plots, Tables


def highlights(view: OrdinalView) -> Tables:
    found = {"Clusters, with the probability of each answer": _profile(view)}
    if view.data.x.shape[1] and view.data.clusters > 1:
        found["Covariate means by cluster"] = covariate_means(view)
    return found


def _profile(view: OrdinalView) -> pd.DataFrame:
    data, assigned = view.data, view.membership.argmax(axis=1)
    members = np.bincount(assigned, minlength=data.clusters)
    certainty = np.bincount(assigned, view.membership.max(axis=1), data.clusters)
    table = {"subjects": members, "proportion": view.typical.proportions.round(3)}
    table["certainty"] = (certainty / np.where(members, members, np.nan)).round(2)
    answers = answer_shares(view).round(2).rename(columns=lambda level: f"P({level})")
    return pd.concat([pd.DataFrame(table, data.cluster_numbers), answers], axis=1)


def tables(view: OrdinalView) -> Tables:
    return {
        "membership": pd.concat([labels(view), membership(view)], axis=1),
        "answer_probabilities": answer_probabilities(view),
        **({"covariate_means": covariate_means(view)} if view.data.x.shape[1] else {}),
    }


def plots(view: OrdinalView, label: str) -> Plots:
    from heterofit.ordinal.plots import certainty, effects, profiles

    drawn: Plots = {"profiles": lambda: profiles(view)}
    if view.data.x.shape[1]:
        drawn["effects"] = lambda: effects({label: view})
    if view.data.clusters > 1:
        drawn["certainty"] = lambda: certainty({label: view})
    return drawn
