"""The tables and plots that both engines offer for an ordinal mixture."""

import numpy as np
import pandas as pd

from heterofit.ordinal import blocks, scoring
from heterofit.ordinal.items import item_labels, scale_text
from heterofit.ordinal.profiles import Profiles, item_means
from heterofit.ordinal.view import (
    OrdinalInference,
    answer_probabilities,
    answer_shares,
    covariate_means,
    labels,
    membership,
    sizes,
)
from heterofit.reporting.account import Plots, Tables


def highlights(view: OrdinalInference) -> Tables:
    data, found = view.data, Tables()
    scale = f" ({text})" if (text := scale_text(data)) else ""
    if data.groups_items:
        found[f"Item clusters, with their mean answers{scale}"] = blocks.overview(view)
        found |= {"Clusters": _clusters(view)} if data.clusters > 1 else {}
    elif data.shows_profiles or data.layout.by_item:
        found["Clusters"] = _clusters(view)
        found[f"Mean answer by item and cluster{scale}"] = _by_item(view)
    else:
        answers = answer_shares(view).round(2).rename(columns=lambda level: f"P({level})")
        found["Clusters, with the probability of each answer"] = _clusters(view).join(answers)
    if data.scored and data.layout.by_item:
        found["Scores"] = scoring.scores(view).round(2)
    if data.form.covariates and data.clusters > 1 and not (means := covariate_means(view)).empty:
        found["Covariate means by cluster"] = means
    return found


def _by_item(view: OrdinalInference) -> pd.DataFrame:
    found, names = Profiles.of(view), pd.Index(item_labels(view.data, 48), name="item")
    table = pd.DataFrame(found.means.T, names, list(view.data.cluster_numbers))
    return table.assign(all=found.overall).round(2)


def _clusters(view: OrdinalInference) -> pd.DataFrame:
    data, assigned = view.data, view.membership.argmax(axis=1)
    members = sizes(view)
    certainty = np.bincount(assigned, view.membership.max(axis=1), data.clusters)
    table = {"subjects": members, "proportion": view.typical.proportions.round(3)}
    table["certainty"] = (certainty / np.where(members, members, np.nan)).round(2)
    return pd.DataFrame(table, data.cluster_numbers)


def tables(view: OrdinalInference) -> Tables:
    return {
        "membership": pd.concat([labels(view), membership(view)], axis=1),
        "answer_probabilities": answer_probabilities(view),
        **({"item_means": item_means(view)} if view.data.tells_items_apart else {}),
        **({"covariate_means": covariate_means(view)} if view.data.form.covariates else {}),
        **({"scores": scoring.scores(view)} if view.data.scored else {}),
        **(_block_tables(view) if view.data.groups_items else {}),
    }


def _block_tables(view: OrdinalInference) -> Tables:
    return {
        "item_membership": pd.concat([blocks.assigned(view), blocks.item_membership(view)], axis=1),
        "item_coclustering": blocks.together(view),
        "block_means": blocks.block_means(view),
    }


def plots(view: OrdinalInference, label: str) -> Plots:
    from heterofit.ordinal import block_plots, item_plots, plots

    data = view.data
    drawn: Plots = {}
    if data.groups_items:
        drawn["table"] = lambda: block_plots.sorted_table(view)
        drawn["together"] = lambda: block_plots.together(view)
    elif not data.layout.by_item:
        drawn["profiles"] = lambda: plots.profiles(view)
    if data.shows_profiles and not data.groups_items:
        drawn["heatmap"] = lambda: item_plots.heatmap(view)
    if data.layout.by_item:
        drawn["profiles"] = lambda: item_plots.answers(view)
    if data.scored and not data.layout.by_item:
        drawn["scores"] = lambda: plots.scores({label: view})
    if data.predicts_membership:
        drawn["membership"] = lambda: plots.membership({label: view})
    if data.x.shape[2]:
        drawn["effects"] = lambda: plots.effects({label: view})
    if data.clusters > 1:
        drawn["certainty"] = lambda: plots.certainty({label: view})
    return drawn
