"""What both engines say about an ordinal mixture."""

import numpy as np

from heterofit.errors import counted, listing
from heterofit.ordinal.view import OrdinalView, answer_shares

_TINY = 5


def finding(view: OrdinalView) -> list[str]:
    data, shares = view.data, answer_shares(view)
    if data.clusters == 1:
        return [
            "With one cluster this is a proportional-odds regression.",
            f"The commonest answer is {shares.iloc[0].idxmax()}.",
            *_covariate_sentences(view),
        ]
    members = np.bincount(view.membership.argmax(axis=1), minlength=data.clusters)
    first, last = (data.levels[int(shares.iloc[r].argmax())] for r in (0, -1))
    sure = (view.membership.max(axis=1) >= 0.8).mean()
    return [
        f"The {len(data.subjects):,} subjects fall into {data.clusters} clusters, of "
        f"{listing(members, 30)} subjects.",
        f"Cluster 1 gives the highest answers (most often {first}) and cluster "
        f"{data.clusters} the lowest (most often {last}).",
        f"{sure:.0%} of the subjects are in their cluster with a probability of 0.8 or more.",
        *_covariate_sentences(view),
    ]


def _covariate_sentences(view: OrdinalView) -> list[str]:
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
    return sentences


def _weak_clusters(view: OrdinalView) -> dict[int, str]:
    """What is wrong with each cluster that is empty, tiny or a copy of another."""
    sizes, found = view.membership.sum(axis=0), dict[int, str]()
    if view.data.clusters == 1:
        return found
    parameters, x = view.typical, view.data.x[:: 1 + len(view.data.x) // 2000]
    levels = (x @ parameters.slopes.T)[:, :, None] + parameters.effects
    for r, size in enumerate(sizes):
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


def cluster_doubts(view: OrdinalView) -> list[str]:
    return [
        f"Cluster {r} {fault}, so its estimates and standard errors are unreliable. "
        "Try fewer clusters."
        for r, fault in _weak_clusters(view).items()
    ]
