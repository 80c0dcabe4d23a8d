"""What both engines say and show of an ordinal mixture."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from heterofit.errors import counted, listing
from heterofit.ordinal import item_clusters, scoring
from heterofit.ordinal.diagnostics import item_doubts
from heterofit.ordinal.inference import (
    OrdinalInference,
    answer_probabilities,
    answer_shares,
    covariate_means,
    labels,
    membership,
    sizes,
)
from heterofit.ordinal.profiles import (
    Profiles,
    descriptions,
    item_labels,
    item_means,
    on_one_scale,
    scale_text,
)
from heterofit.reporting.report import Plots, Report, Tables

_TINY = 5


@dataclass(frozen=True)
class OrdinalReport(Report):
    view: OrdinalInference

    def finding(self) -> list[str]:
        return _of_clusters(self.view) + scoring.sentences(self.view)

    def doubts(self) -> list[str]:
        weak = [
            f"Cluster {r} {fault}, so its estimates and standard errors are unreliable. "
            "Try fewer clusters."
            for r, fault in weak_clusters(self.view).items()
        ]
        return (
            super().doubts() + item_doubts(self.view.data) + weak + item_clusters.doubts(self.view)
        )

    def highlights(self) -> Tables:
        view = self.view
        data, found = view.data, Tables()
        scale = f" ({text})" if (text := scale_text(data)) else ""
        if data.groups_items:
            found[f"Item clusters, with their mean answers{scale}"] = item_clusters.overview(view)
            found |= {"Clusters": _clusters(view)} if data.clusters > 1 else {}
        elif data.shows_profiles or data.layout.by_item:
            found["Clusters"] = _clusters(view)
            found[f"Mean answer by item and cluster{scale}"] = _by_item(view)
        else:
            answers = answer_shares(view).round(2).rename(columns=lambda level: f"P({level})")
            found["Clusters, with the probability of each answer"] = _clusters(view).join(answers)
        if data.scored and data.layout.by_item:
            found["Scores"] = scoring.scores(view).round(2)
        if (
            data.form.covariates
            and data.clusters > 1
            and not (means := covariate_means(view)).empty
        ):
            found["Covariate means by cluster"] = means
        return found

    def tables(self) -> Tables:
        view = self.view
        return {
            **super().tables(),
            "membership": pd.concat([labels(view), membership(view)], axis=1),
            "answer_probabilities": answer_probabilities(view),
            **({"item_means": item_means(view)} if view.data.tells_items_apart else {}),
            **({"covariate_means": covariate_means(view)} if view.data.form.covariates else {}),
            **({"scores": scoring.scores(view)} if view.data.scored else {}),
            **(_block_tables(view) if view.data.groups_items else {}),
        }

    def plots(self) -> Plots:
        from heterofit.ordinal import plots

        view = self.view
        data = view.data
        drawn: Plots = {}
        if data.groups_items:
            drawn["table"] = lambda: plots.sorted_table(view)
            drawn["together"] = lambda: plots.together(view)
        elif not data.layout.by_item:
            drawn["profiles"] = lambda: plots.profiles(view)
        if data.shows_profiles and not data.groups_items:
            drawn["heatmap"] = lambda: plots.heatmap(view)
        if data.layout.by_item:
            drawn["profiles"] = lambda: plots.answers(view)
        if data.scored and not data.layout.by_item:
            drawn["scores"] = lambda: plots.scores({self.how(): view})
        if data.predicts_membership:
            drawn["membership"] = lambda: plots.membership({self.how(): view})
        if data.x.shape[2]:
            drawn["effects"] = lambda: plots.effects({self.how(): view})
        if data.clusters > 1:
            drawn["certainty"] = lambda: plots.certainty({self.how(): view})
        return drawn


def _of_clusters(view: OrdinalInference) -> list[str]:
    data, shares = view.data, answer_shares(view)
    items = item_clusters.item_sentences(view) if data.groups_items else []
    if data.clusters == 1 and items:
        return items + _covariate_sentences(view)
    if data.clusters == 1:
        alone = (
            "the items are independent" if data.free else f"this is {data.link.title} regression"
        )
        commonest = [f"The commonest answer is {shares.iloc[0].idxmax()}."] * on_one_scale(data)
        return [f"With one cluster {alone}.", *commonest, *_covariate_sentences(view)]
    sure = (view.membership.max(axis=1) >= 0.8).mean()
    opening = (
        f"The {len(data.subjects):,} subjects fall into {data.clusters} clusters, of "
        f"{listing(sizes(view), 30)} subjects."
    )
    closing = [
        f"{sure:.0%} of the subjects are in their cluster with a probability of 0.8 or more.",
        *_membership_sentences(view),
        *_covariate_sentences(view),
    ]
    if data.has_profiles and items:
        return [opening, *items, *item_clusters.subject_sentences(view), *closing]
    if data.shows_profiles:
        return [opening + _reading(view), *descriptions(view), *closing]
    ends = [f" (most often {shares.iloc[r].idxmax()})" * on_one_scale(data) for r in (0, -1)]
    order = f"Cluster 1 gives the highest answers{ends[0]} and cluster {data.clusters} the lowest"
    return [opening, f"{order}{ends[1]}.", *items, *closing]


def _reading(view: OrdinalInference) -> str:
    data = view.data
    top = data.levels[data.chosen[-1]]
    towards = f", and higher means nearer '{top}'" * (isinstance(top, str) and on_one_scale(data))
    weighted = " The percentages are weighted." * bool(data.form.weights)
    return f" Each is set against the average{towards}.{weighted}"


def _membership_sentences(view: OrdinalInference) -> list[str]:
    data, sentences = view.data, list[str]()
    if not data.predicts_membership:
        return sentences
    table = view.estimates(1 - 0.05 / (data.clusters if data.clusters > 2 else 1))
    for name, column in zip(data.membership_names, data.z.T, strict=True):
        step = "it" if np.isin(column, [0, 1]).all() else "each unit"
        rows = table.loc[[f"membership[{r}]:{name}" for r in data.cluster_numbers]]
        slopes = rows["estimate"].to_numpy()
        if (rows["lower"] > 0).any() or (rows["upper"] < 0).any():
            sentences.append(
                f"{name} predicts the cluster: {step} multiplies the odds of cluster "
                f"{slopes.argmax() + 1} against cluster {slopes.argmin() + 1} by "
                f"{_ratio(np.ptp(slopes))}."
            )
        else:
            sentences.append(f"{name} does not clearly predict the cluster.")
    return sentences


def _ratio(log: float) -> str:
    """With the digits that tell it from one."""
    if log > np.log(1000):
        return "over 1,000"
    return f"about {np.exp(log):.{max(0, 1 - int(np.floor(np.log10(np.expm1(log)))))}f}"


def _covariate_sentences(view: OrdinalInference) -> list[str]:
    if not view.data.own_names:
        return []
    table, clusters, sentences = view.estimates(), view.data.cluster_numbers, []
    for name in view.data.own_names:
        rows = table.loc[[f"cluster[{r}]:{name}" for r in clusters]]
        parts = [
            f"{word} answers in cluster{'s' * int(clear.sum() > 1)} "
            + listing(clusters[clear.to_numpy()])
            for word, clear in (("higher", rows["lower"] > 0), ("lower", rows["upper"] < 0))
            if clear.any()
        ]
        if parts:
            sentences.append(f"{name} goes with {', and '.join(parts)}.")
        else:
            sentences.append(f"{name} has no clear effect in any cluster.")
    if view.data.clusters > 1 and not view.data.predicts_membership:
        sentences.append(
            "The formula's covariates move the answers within a cluster; those that should predict "
            "the cluster are given as membership."
        )
    return sentences


def weak_clusters(view: OrdinalInference) -> dict[int, str]:
    """What is wrong with each cluster that is empty, tiny or a copy of another."""
    if view.data.clusters == 1:
        return {}
    expected, found = view.membership.sum(axis=0), dict[int, str]()
    parameters, x = view.typical, view.data.x[:: 1 + len(view.data.x) // 2000]
    if view.data.free:  # near even odds, a logit is four times a change in probability
        levels = 4 * view.probabilities.swapaxes(0, 1)
    else:
        levels = parameters.levels(x) / view.data.unit
    for r, size in enumerate(expected):
        twins = [s + 1 for s in range(r) if np.abs(levels[:, r] - levels[:, s]).max() < 0.05]
        if size < 0.5:
            found[r + 1] = "is empty"
        elif size < _TINY:
            found[r + 1] = f"is tiny (about {counted(round(size), 'subject')})"
        elif twins:
            found[r + 1] = f"duplicates cluster {twins[0]}"
        elif not (view.membership.argmax(axis=1) == r).any():
            found[r + 1] = "is no subject's most probable cluster"
    return found


def structure_text(view: OrdinalInference) -> list[str]:
    """What the estimates cannot be read without."""
    if (link := view.data.link).name != "logit":
        return [f"This is {link.title} model, so an effect is on the {link.effect.lower()}."]
    if (strength := view.typical.shrinkage) is None:
        return []
    how = ", an amount that the data chose" * (view.data.shrinkage is None)
    return [
        "The probabilities are shrunk towards those of proportional odds, as if by "
        f"{float(strength):,.{int(strength < 10)}f} answers for each cluster and item{how}."
    ]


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


def _block_tables(view: OrdinalInference) -> Tables:
    return {
        "item_membership": pd.concat(
            [item_clusters.assigned(view), item_clusters.item_membership(view)], axis=1
        ),
        "item_coclustering": item_clusters.together(view),
        "block_means": item_clusters.block_means(view),
    }
