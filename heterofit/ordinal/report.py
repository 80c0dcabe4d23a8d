"""What both engines say and show of an ordinal mixture."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import listing, plural, spelt_out
from heterofit.findings import Finding
from heterofit.models import Model
from heterofit.ordinal import item_clusters, scoring, sections
from heterofit.ordinal.classification import classification
from heterofit.ordinal.diagnostics import item_doubts, weak_clusters
from heterofit.ordinal.inference import (
    OrdinalInference,
    answer_probabilities,
    answer_shares,
    covariate_means,
    membership,
    row_labels,
    sizes,
)
from heterofit.ordinal.profiles import (
    Profiles,
    answer_table,
    descriptions,
    item_labels,
    item_means,
    levels,
    scale_text,
)
from heterofit.reporting.report import Plots, Report, Tables
from heterofit.reporting.sections import Display, Headline, Section, Table, across_clusters
from heterofit.reporting.text import in_paragraphs

_BRIEF = 2


@dataclass(frozen=True)
class OrdinalReport(Report):
    inference: OrdinalInference

    def sentences(self) -> list[str]:
        return _of_clusters(self.inference) + scoring.sentences(self.inference)

    def doubts(self) -> list[Finding]:
        inference = self.inference
        own = item_doubts(inference.data) + weak_clusters(inference)
        return super().doubts() + own + item_clusters.doubts(inference)

    def headline(self, display: Display) -> Headline:
        inference, tables = self.inference, self._overview()
        grid = (
            sections.brief(tables["by_item"], inference)
            if "by_item" in tables and "answers" not in tables
            else next(iter(tables.values()))
        )
        return sections.headline(inference, _of_one_cluster(inference)[:_BRIEF], grid)

    def sections(self, display: Display) -> list[Section]:
        inference, data = self.inference, self.inference.data
        tables = list((overview := self._overview()).values())
        tables += [_by_item(inference, shown=False)] if "by_item" in overview else []
        for sheet, title, frame in (
            ("Answers", "The probability of each answer", answer_probabilities(inference)),
            ("Respondents", "Each respondent's cluster, and probabilities", _members(inference)),
        ):
            tables.append(Table(title, frame, decimals=3, sheet=sheet, on_page=False))
        shown = sections.on_first_screen(inference)
        names = [name for name in self.plots() if name != shown]
        title = (
            "The clusters" if data.clusters > 1 or data.structure.groups_items else "The answers"
        )
        chief = Section(title, in_paragraphs(self.sentences()), tables, sections.pictures(names))
        return [chief, Section("Cluster by item", tables=_for_a_paper(inference))]

    def model_methods(self, model: Model) -> list[str]:
        return sections.model_methods(self.inference, model.citation)

    def measures(self) -> dict[str, Any]:
        named = {str(name): int(cluster) for name, cluster in row_labels(self.inference).items()}
        error = classification(self.inference).error_rate
        return super().measures() | {"labels": named, "classification_error": error}

    def _overview(self) -> dict[str, Table]:
        inference, data, found = self.inference, self.inference.data, {}
        scale = f" ({text})" if (text := scale_text(data)) else ""
        for name in data.structure.highlights(data.shows_profiles):
            if name == "by_item":
                found[name] = _by_item(inference, shown=True)
                continue
            title, sheet, table = _HIGHLIGHTS[name]
            found[name] = Table(
                title.format(scale=scale), table(inference), decimals=2, sheet=sheet
            )
        means = covariate_means(inference) if data.form.covariates and data.clusters > 1 else None
        if means is not None and not means.empty:
            found["means"] = Table("Covariate means by cluster", means, sheet="Covariates")
        return found

    def shown_tables(self) -> Tables:
        return {table.title: table.shown(len(table.frame)) for table in self._overview().values()}

    def highlights(self) -> Tables:
        return self.shown_tables()

    def tables(self) -> Tables:
        inference, data, found = self.inference, self.inference.data, super().tables()
        found["membership"] = _members(inference)
        found["answer_probabilities"] = answer_probabilities(inference)
        found["answer_table"] = answer_table(inference, 0.95)
        found["classification"] = classification(inference).table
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


def _of_one_cluster(inference: OrdinalInference) -> list[str]:
    data, shares = inference.data, answer_shares(inference)
    alone = (
        "the items are independent"
        if data.structure.free
        else f"this is {data.link.title} regression"
    )
    commonest = (
        [f"The commonest answer is {shares.iloc[0].idxmax()}."]
        if data.questions.on_one_scale
        else []
    )
    effects = _lone_effects(inference) if data.clusters == 1 else []
    return [f"With one cluster {alone}.", *effects, *commonest]


def _lone_effects(inference: OrdinalInference) -> list[str]:
    """With one cluster, in one sentence."""
    data, table = inference.data, inference.estimates()
    names = [*data.own_names, *data.shared_names]
    rows = table.loc[[*(f"cluster[1]:{name}" for name in data.own_names), *data.shared_names]]
    kinds = {"higher": rows["lower"] > 0, "lower": rows["upper"] < 0}
    parts = [
        f"{word} answers go with {listing(np.array(names)[clear.to_numpy()], 5)}"
        for word, clear in kinds.items()
        if clear.any()
    ]
    if len(unclear := np.array(names)[~(kinds["higher"] | kinds["lower"]).to_numpy()]):
        parts.append(f"there is no clear effect of {listing(unclear, 5)}")
    text = "; ".join(parts)
    return [f"{text[0].upper()}{text[1:]}."] if parts else []


def _members(inference: OrdinalInference) -> pd.DataFrame:
    return pd.concat([row_labels(inference), membership(inference)], axis=1)


def _of_clusters(inference: OrdinalInference) -> list[str]:
    data = inference.data
    items = item_clusters.item_sentences(inference) if data.structure.groups_items else []
    if data.clusters == 1:
        return items + _lone_effects(inference) if items else _of_one_cluster(inference)
    sure = (inference.membership.max(axis=1) >= 0.8).mean()
    opening = (
        f"The {len(data.subjects):,} respondents fall into {data.clusters} clusters, which "
        f"are the most probable for {spelt_out(map('{:,}'.format, sizes(inference)))} of them."
    )
    closing = [
        f"{sure:.0%} of the respondents are in their cluster with a probability of 0.8 or more.",
        *_membership_sentences(inference),
        *_covariate_sentences(inference),
    ]
    if data.structure.has_profiles and items:
        return [opening, *items, *item_clusters.subject_sentences(inference), *closing]
    if data.shows_profiles:
        return [opening + _reading(inference), *descriptions(inference), *closing]
    order = sections.contrast(inference)
    return [opening, f"{order[0].upper()}{order[1:]}.", *levels(inference), *items, *closing]


def _reading(inference: OrdinalInference) -> str:
    data, questions = inference.data, inference.data.questions
    worded = isinstance(top := questions.answers[0][-1], str) and questions.on_one_scale
    towards = f", and higher means nearer '{top}'" if worded else ""
    weighted = " The percentages are weighted." if data.form.weights else ""
    if questions.nominal.all():
        return weighted
    return f" Each is set against the average{towards}.{weighted}"


def _membership_sentences(inference: OrdinalInference) -> list[str]:
    data, sentences = inference.data, list[str]()
    if not data.predicts_membership:
        return sentences
    table = inference.estimates(1 - 0.05 / (data.clusters if data.clusters > 2 else 1))
    for name, column in zip(data.membership_names, data.z.T, strict=True):
        step = "it" if np.isin(column, [0, 1]).all() else "each step of 1"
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


def _by_item(inference: OrdinalInference, shown: bool) -> Table:
    """The workbook has the means even where the page has shares."""
    data, found = inference.data, Profiles.of(inference, shown)
    names = pd.Index(found.names(data, item_labels(data, 48)), name="item")
    table = pd.DataFrame(found.means.T, names, list(data.cluster_numbers)).assign(all=found.overall)
    scale = f" ({text})" if (text := scale_text(data)) and (found.answer < 0).all() else ""
    return Table(
        found.title + scale, table, decimals=2, sheet="" if shown else "Item means", on_page=shown
    )


def _for_a_paper(inference: OrdinalInference) -> list[Table]:
    """Class by item with its errors, and the classification table."""
    data, whole = inference.data, answer_table(inference, 0.95)
    title = "The probability of each answer, by cluster"
    note = "Standard errors are in brackets, except at 0 or 1. The workbook has intervals."
    tables = [
        across_clusters(title, whole, note),
        Table(title, whole, decimals=3, sheet="Class by item", on_page=False),
    ]
    if data.clusters > 1:
        found = classification(inference)
        title = (
            "Classification: the share of each cluster (rows) that is assigned to each (columns)"
        )
        tables.append(Table(title, found.table, found.sentence, 2, sheet="Classification"))
    return tables


def _clusters(inference: OrdinalInference) -> pd.DataFrame:
    data, assigned = inference.data, inference.membership.argmax(axis=1)
    members = sizes(inference)
    certainty = np.bincount(assigned, inference.membership.max(axis=1), data.clusters)
    table = {"respondents": members, "proportion": inference.typical.proportions}
    table["certainty"] = certainty / np.where(members, members, np.nan)
    return pd.DataFrame(table, data.cluster_numbers)


def _with_answers(inference: OrdinalInference) -> pd.DataFrame:
    answers = answer_shares(inference).rename(columns=lambda level: f"P({level})")
    return _clusters(inference).join(answers)


def _item_membership(inference: OrdinalInference) -> pd.DataFrame:
    parts = item_clusters.assigned(inference), item_clusters.item_membership(inference)
    return pd.concat(parts, axis=1)


_Table = Callable[[OrdinalInference], pd.DataFrame]
_HIGHLIGHTS: dict[str, tuple[str, str, _Table]] = {
    "item_clusters": (
        "Item clusters, with their mean answers{scale}",
        "Item clusters",
        item_clusters.overview,
    ),
    "clusters": ("Clusters", "Clusters", _clusters),
    "answers": ("Clusters, with the probability of each answer", "Clusters", _with_answers),
    "scores": ("Scores", "Scores", scoring.scores),
}
_TABLES: dict[str, _Table] = {
    "scores": scoring.scores,
    "item_membership": _item_membership,
    "item_coclustering": item_clusters.together,
    "block_means": item_clusters.block_means,
}
