"""What both engines say and show of an ordinal mixture."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from heterofit.errors import counted, listing, plural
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
    inference: OrdinalInference

    def finding(self) -> list[str]:
        return _of_clusters(self.inference) + scoring.sentences(self.inference)

    def doubts(self) -> list[str]:
        weak = [
            f"Cluster {r} {fault}, so its estimates and standard errors are unreliable. "
            "Try fewer clusters."
            for r, fault in weak_clusters(self.inference).items()
        ]
        return (
            super().doubts()
            + item_doubts(self.inference.data)
            + weak
            + item_clusters.doubts(self.inference)
        )

    def highlights(self) -> Tables:
        inference, data, found = self.inference, self.inference.data, Tables()
        scale = f" ({text})" if (text := scale_text(data)) else ""
        for name in data.structure.highlights(data.shows_profiles):
            title, table = _HIGHLIGHTS[name]
            found[title.format(scale=scale)] = table(inference)
        if (
            data.form.covariates
            and data.clusters > 1
            and not (means := covariate_means(inference)).empty
        ):
            found["Covariate means by cluster"] = means
        return found

    def tables(self) -> Tables:
        inference, data, found = self.inference, self.inference.data, super().tables()
        found["membership"] = pd.concat([labels(inference), membership(inference)], axis=1)
        found["answer_probabilities"] = answer_probabilities(inference)
        if data.tells_items_apart:
            found["item_means"] = item_means(inference)
        if data.form.covariates:
            found["covariate_means"] = covariate_means(inference)
        return found | {name: _TABLES[name](inference) for name in data.structure.tables}

    def plots(self) -> Plots:
        from heterofit.ordinal import plots

        inference, data, named = self.inference, self.inference.data, {self.how(): self.inference}
        of_structures: dict[str, Plots] = {
            "table": {"table": lambda: plots.sorted_table(inference)},
            "together": {"together": lambda: plots.together(inference)},
            "profiles": {"profiles": lambda: plots.profiles(inference)},
            "answers": {"profiles": lambda: plots.answers(inference)},
            "heatmap": {"heatmap": lambda: plots.heatmap(inference)},
            "scores": {"scores": lambda: plots.scores(named)},
        }
        drawn: Plots = {}
        for name in data.structure.plots(data.shows_profiles):
            drawn |= of_structures[name]
        if data.predicts_membership:
            drawn["membership"] = lambda: plots.membership(named)
        if data.x.shape[2]:
            drawn["effects"] = lambda: plots.effects(named)
        if data.clusters > 1:
            drawn["certainty"] = lambda: plots.certainty(named)
        return drawn


def _of_clusters(inference: OrdinalInference) -> list[str]:
    data, shares = inference.data, answer_shares(inference)
    items = item_clusters.item_sentences(inference) if data.structure.groups_items else []
    if data.clusters == 1 and items:
        return items + _covariate_sentences(inference)
    if data.clusters == 1:
        alone = (
            "the items are independent"
            if data.structure.free
            else f"this is {data.link.title} regression"
        )
        commonest = (
            [f"The commonest answer is {shares.iloc[0].idxmax()}."] if on_one_scale(data) else []
        )
        return [f"With one cluster {alone}.", *commonest, *_covariate_sentences(inference)]
    sure = (inference.membership.max(axis=1) >= 0.8).mean()
    opening = (
        f"The {len(data.subjects):,} subjects fall into {data.clusters} clusters, of "
        f"{listing(sizes(inference), 30)} subjects."
    )
    closing = [
        f"{sure:.0%} of the subjects are in their cluster with a probability of 0.8 or more.",
        *_membership_sentences(inference),
        *_covariate_sentences(inference),
    ]
    if data.structure.has_profiles and items:
        return [opening, *items, *item_clusters.subject_sentences(inference), *closing]
    if data.shows_profiles:
        return [opening + _reading(inference), *descriptions(inference), *closing]
    ends = [
        f" (most often {shares.iloc[r].idxmax()})" if on_one_scale(data) else "" for r in (0, -1)
    ]
    order = f"Cluster 1 gives the highest answers{ends[0]} and cluster {data.clusters} the lowest"
    return [opening, f"{order}{ends[1]}.", *items, *closing]


def _reading(inference: OrdinalInference) -> str:
    data = inference.data
    top = data.levels[data.chosen[-1]]
    towards = (
        f", and higher means nearer '{top}'" if isinstance(top, str) and on_one_scale(data) else ""
    )
    weighted = " The percentages are weighted." if data.form.weights else ""
    return f" Each is set against the average{towards}.{weighted}"


def _membership_sentences(inference: OrdinalInference) -> list[str]:
    data, sentences = inference.data, list[str]()
    if not data.predicts_membership:
        return sentences
    table = inference.estimates(1 - 0.05 / (data.clusters if data.clusters > 2 else 1))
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


def _covariate_sentences(inference: OrdinalInference) -> list[str]:
    if not inference.data.own_names:
        return []
    table, clusters, sentences = inference.estimates(), inference.data.cluster_numbers, []
    for name in inference.data.own_names:
        rows = table.loc[[f"cluster[{r}]:{name}" for r in clusters]]
        parts = [
            f"{word} answers in {plural('cluster', clear.sum())} "
            + listing(clusters[clear.to_numpy()])
            for word, clear in (("higher", rows["lower"] > 0), ("lower", rows["upper"] < 0))
            if clear.any()
        ]
        if parts:
            sentences.append(f"{name} goes with {', and '.join(parts)}.")
        else:
            sentences.append(f"{name} has no clear effect in any cluster.")
    if inference.data.clusters > 1 and not inference.data.predicts_membership:
        sentences.append(
            "The formula's covariates move the answers within a cluster; those that should predict "
            "the cluster are given as membership."
        )
    return sentences


def weak_clusters(inference: OrdinalInference) -> dict[int, str]:
    """What is wrong with each cluster that is empty, tiny or a copy of another."""
    if inference.data.clusters == 1:
        return {}
    expected, found = inference.membership.sum(axis=0), dict[int, str]()
    parameters, x = inference.typical, inference.data.x[:: 1 + len(inference.data.x) // 2000]
    if (
        inference.data.structure.free
    ):  # near even odds, a logit is four times a change in probability
        levels = 4 * inference.probabilities.swapaxes(0, 1)
    else:
        levels = parameters.levels(x) / inference.data.unit
    for r, size in enumerate(expected):
        twins = [s + 1 for s in range(r) if np.abs(levels[:, r] - levels[:, s]).max() < 0.05]
        if size < 0.5:
            found[r + 1] = "is empty"
        elif size < _TINY:
            found[r + 1] = f"is tiny (about {counted(round(size), 'subject')})"
        elif twins:
            found[r + 1] = f"duplicates cluster {twins[0]}"
        elif not (inference.membership.argmax(axis=1) == r).any():
            found[r + 1] = "is no subject's most probable cluster"
    return found


def structure_text(inference: OrdinalInference) -> list[str]:
    """What the estimates cannot be read without."""
    if (link := inference.data.link).name != "logit":
        return [f"This is {link.title} model, so an effect is on the {link.effect.lower()}."]
    if (strength := inference.typical.shrinkage) is None:
        return []
    how = ", an amount that the data chose" if inference.data.structure.shrinkage is None else ""
    return [
        "The probabilities are shrunk towards those of proportional odds, as if by "
        f"{float(strength):,.{int(strength < 10)}f} answers for each cluster and item{how}."
    ]


def _by_item(inference: OrdinalInference) -> pd.DataFrame:
    found, names = Profiles.of(inference), pd.Index(item_labels(inference.data, 48), name="item")
    table = pd.DataFrame(found.means.T, names, list(inference.data.cluster_numbers))
    return table.assign(all=found.overall).round(2)


def _clusters(inference: OrdinalInference) -> pd.DataFrame:
    data, assigned = inference.data, inference.membership.argmax(axis=1)
    members = sizes(inference)
    certainty = np.bincount(assigned, inference.membership.max(axis=1), data.clusters)
    table = {"subjects": members, "proportion": inference.typical.proportions.round(3)}
    table["certainty"] = (certainty / np.where(members, members, np.nan)).round(2)
    return pd.DataFrame(table, data.cluster_numbers)


def _with_answers(inference: OrdinalInference) -> pd.DataFrame:
    answers = answer_shares(inference).round(2).rename(columns=lambda level: f"P({level})")
    return _clusters(inference).join(answers)


def _item_membership(inference: OrdinalInference) -> pd.DataFrame:
    parts = item_clusters.assigned(inference), item_clusters.item_membership(inference)
    return pd.concat(parts, axis=1)


_Table = Callable[[OrdinalInference], pd.DataFrame]
_HIGHLIGHTS: dict[str, tuple[str, _Table]] = {
    "item_clusters": ("Item clusters, with their mean answers{scale}", item_clusters.overview),
    "clusters": ("Clusters", _clusters),
    "by_item": ("Mean answer by item and cluster{scale}", _by_item),
    "answers": ("Clusters, with the probability of each answer", _with_answers),
    "scores": ("Scores", lambda inference: scoring.scores(inference).round(2)),
}
_TABLES: dict[str, _Table] = {
    "scores": scoring.scores,
    "item_membership": _item_membership,
    "item_coclustering": item_clusters.together,
    "block_means": item_clusters.block_means,
}
