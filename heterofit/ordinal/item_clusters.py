"""Clusters of items, in tables and in words. A *block* is one cluster's answers to one of them."""

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, counted, listing, plural
from heterofit.findings import Finding
from heterofit.numerics.arrays import Array
from heterofit.ordinal import wording
from heterofit.ordinal.inference import OrdinalInference
from heterofit.ordinal.profiles import (
    Profiles,
    clearly_off_average,
    item_labels,
    scale_text,
)
from heterofit.reporting.text import Point

_SURE = 0.8
_NAMED = 12
_COHESIVE, _ENOUGH = 0.3, 100
"""A correlation, and the subjects that it takes to judge one."""
_NOTABLE = 0.25
"""SDs of the answers."""
_MISPLACED = 0.5
"""SDs, between a cluster's mean answer to an item and its block's."""


def checked(inference: OrdinalInference) -> OrdinalInference:
    if not inference.data.structure.groups_items:
        raise ArgumentError("The items are not clustered. Give the model item_clusters.")
    return inference


def item_membership(inference: OrdinalInference) -> pd.DataFrame:
    data = inference.data
    items = data.items.rename("item")
    return pd.DataFrame(inference.item_membership, items, data.item_cluster_numbers, copy=True)


def assigned(inference: OrdinalInference) -> pd.Series:
    return item_membership(inference).idxmax(axis=1).astype(np.int64).rename("item_cluster")


def together(inference: OrdinalInference) -> pd.DataFrame:
    items = inference.data.items.rename("item")
    return pd.DataFrame(inference.items_together, items, items, copy=True)


def block_means(inference: OrdinalInference) -> pd.DataFrame:
    """An item cluster that holds no item has no mean."""
    data, labels = inference.data, assigned(inference).to_numpy()
    means = pd.DataFrame(Profiles.of(inference).means.T).groupby(labels).mean()
    return means.reindex(data.item_cluster_numbers).set_axis(data.cluster_numbers, axis=1).T


def overview(inference: OrdinalInference) -> pd.DataFrame:
    data, labels = inference.data, assigned(inference).to_numpy()
    certainty = pd.Series(inference.item_membership.max(axis=1)).groupby(labels).mean()
    table = pd.DataFrame(index=data.item_cluster_numbers.rename("item cluster"))
    table = table.assign(
        items=_sizes(inference), certainty=certainty, correlation=_cohesion(inference)
    )
    for r, means in block_means(inference).iterrows():
        table[f"cluster {r}" if data.clusters > 1 else "mean answer"] = means.to_numpy()
    return table


def _sizes(inference: OrdinalInference) -> Array:
    return np.bincount(
        inference.item_membership.argmax(axis=1), minlength=inference.data.structure.item_clusters
    )


def _cohesion(inference: OrdinalInference) -> Array:
    """By item cluster, the mean correlation between the answers to two of its items."""
    labels, found = (
        inference.item_membership.argmax(axis=1),
        np.full(inference.data.structure.item_clusters, np.nan),
    )
    correlations = _correlations(
        inference.data.y * inference.data.given, inference.data.given, inference.data.weights
    )
    for c in np.flatnonzero(_sizes(inference) > 1):
        pairs = correlations[np.ix_(labels == c, labels == c)]
        found[c] = pd.Series(pairs[np.triu_indices(len(pairs), 1)]).mean()
    return found


def _correlations(answers: Array, given: Array, weights: Array) -> Array:
    """Weighted, and for each pair of items over the subjects who answered both."""
    answers, weighted = answers.astype(float), weights[:, None] * given
    with np.errstate(all="ignore"):
        both = given.T @ weighted
        means = answers.T @ weighted / both
        variances = (answers**2).T @ weighted / both - means**2
        variances[variances < 1e-9] = np.nan
        products = answers.T @ (weighted * answers) / both
        return (products - means * means.T) / np.sqrt(variances * variances.T)


def _spread(inference: OrdinalInference) -> float:
    return float(inference.data.questions.scores[0][inference.data.y[inference.data.given]].std())


def item_sentences(inference: OrdinalInference) -> list[str]:
    data, means = inference.data, block_means(inference).to_numpy()
    names, labels = np.array(item_labels(data, 40)), inference.item_membership.argmax(axis=1)
    basis = "Items go together if their answers are about equally high"
    if data.structure.has_profiles:
        basis += " within each cluster of respondents"
    basis += ", whatever they are about."
    scale = f" ({text})" if (text := scale_text(data)) else ""
    said = [
        f"The {len(names)} items fall into {data.structure.item_clusters} clusters, from the "
        f"highest answers to the lowest{scale}. {basis}"
    ]
    for c, own in enumerate(means.T):
        if not (labels == c).any():
            said.append(Point(f"Item cluster {c + 1} is no item's most probable cluster."))
            continue
        members = listing(names[labels == c], _NAMED)
        mean = f"The mean answer is {inference.typical.proportions @ own:.1f}"
        said.append(Point(f"Item cluster {c + 1} has {members}. {mean}{_range(inference, own)}."))
    said += _shared_traits(inference)
    doubtful = names[inference.item_membership.max(axis=1) < _SURE]
    if not len(doubtful):
        return [*said, f"Every item is in its cluster with a probability of {_SURE} or more."]
    below = f"The probability of the cluster named is below {_SURE}"
    return [*said, f"{below} for {counted(len(doubtful), 'item')}: {listing(doubtful, _NAMED)}."]


def _shared_traits(inference: OrdinalInference) -> list[str]:
    """Equally popular items need have nothing else in common, so say which clusters do."""
    data, cohesion = (
        inference.data,
        pd.Series(_cohesion(inference), inference.data.item_cluster_numbers).dropna(),
    )
    if len(data.subjects) < _ENOUGH or cohesion.empty:
        return []
    sides = {
        "rise and fall together, as if they measured one thing": cohesion[cohesion >= _COHESIVE],
        "go together only weakly": cohesion[cohesion.abs() < _COHESIVE],
        "run in opposite directions": cohesion[cohesion <= -_COHESIVE],
    }
    return [
        f"In item {plural('cluster', len(own))} {listing(own.index, 30)} the answers {how} (mean "
        f"correlation {listing((f'{r:.2f}' for r in own), 30)})."
        for how, own in sides.items()
        if len(own)
    ]


def _range(inference: OrdinalInference, means: Array) -> str:
    if not inference.data.structure.has_profiles:
        return ""
    if np.ptp(means) < _NOTABLE * _spread(inference):
        return ", and much the same in every cluster of respondents"
    low, high = means.argmin(), means.argmax()
    return (
        f", from {means[low]:.1f} in the respondents' cluster {low + 1} to {means[high]:.1f} in "
        f"their cluster {high + 1}"
    )


def subject_sentences(inference: OrdinalInference) -> list[str]:
    """Each cluster of subjects against the average, on each cluster of items."""
    shares, means = inference.typical.proportions, block_means(inference).dropna(axis=1)
    standings, said = (means - shares @ means.to_numpy()) / _spread(inference), list[str]()
    weighted = " The percentages are weighted." if inference.data.form.weights else ""
    said.append(f"Next, each cluster of respondents is set against the average.{weighted}")
    data, members = (
        inference.data,
        assigned(inference).to_numpy()[:, None] == means.columns.to_numpy(),
    )
    answers = inference.membership.T @ data.given @ members * data.efficiency
    for share, count, (r, own) in zip(shares, answers, standings.iterrows(), strict=True):
        hinted = (own.abs() > _NOTABLE).any()
        own = own[clearly_off_average(own.to_numpy(), count, share)]
        sides = {"higher": own.index[own > _NOTABLE], "lower": own.index[own < -_NOTABLE]}
        parts = [
            f"{word} on item {plural('cluster', len(found))} {listing(found, 30)}"
            for word, found in sides.items()
            if len(found)
        ]
        how = "is too small to tell from the others" if hinted else "is near the average throughout"
        how = f"answers {'; and '.join(parts)}" if parts else how
        said.append(Point(f"Cluster {r} ({share:.0%}) {how}."))
    return said


def doubts(inference: OrdinalInference) -> list[Finding]:
    if not inference.data.structure.groups_items:
        return []
    empty = np.flatnonzero(_sizes(inference) == 0) + 1
    filled = inference.data.structure.item_clusters - len(empty)
    return [wording.item_cluster_empty(c, filled=filled) for c in empty.tolist()] + _misplaced(
        inference
    )


def _misplaced(inference: OrdinalInference) -> list[Finding]:
    """Items whose own answers, in some cluster of subjects, are far from what their block says."""
    data, spread = inference.data, _spread(inference)
    if data.x.shape[2]:  # the blocks' means are averaged over everyone's covariates
        return []
    weights = inference.membership * data.weights[:, None]
    answers = weights.T @ data.given + 1e-9
    gaps = (
        weights.T @ (data.questions.scores[0][data.y] * data.given) / answers
        - Profiles.of(inference).means
    )
    clear = np.abs(gaps) * np.sqrt(answers * data.efficiency) > 4 * spread
    if not (far := (clear & (np.abs(gaps) > _MISPLACED * spread)).any(axis=0)).any():
        return []
    more = data.structure.item_clusters + 1
    crossed = data.clusters > 1 and not data.structure.has_profiles
    gap = np.abs(gaps[clear]).max()
    return [wording.items_misplaced(data.items[far], gap, more=more, crossed=crossed)]
