"""A survey's first screen, its own tables, and its paragraph of methods."""

from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import counted, spelt_out
from heterofit.ordinal.inference import OrdinalInference, answer_shares
from heterofit.ordinal.profiles import Profiles, item_labels
from heterofit.reporting.sections import Headline, Picture, Table

ON_FIRST_SCREEN = 10
CAPTIONS = {
    "heatmap": "Blue marks the items on which a cluster answers above the average, and red below.",
    "profiles": "The answers that a member of each cluster tends to give.",
    "table": "Each row is a respondent and each column an item. The model treats a block as one.",
    "together": "Dark cells are pairs of items that very probably share a cluster.",
    "scores": "Answers with the same score are not told apart by anything in the model.",
    "membership": "How the covariates change the odds of each cluster, before any answer is known.",
    "effects": "Right of the line, a covariate goes with higher answers; left of it, lower.",
    "certainty": "Respondents at the right-hand end clearly belong to their cluster.",
}


def pictures(names: list[str]) -> list[Picture]:
    return [Picture(name, CAPTIONS[name]) for name in names]


def headline(inference: OrdinalInference, alone: list[str], grid: Table) -> Headline:
    """``alone`` is the answer if there are no clusters to describe."""
    data = inference.data
    by_item = data.shows_profiles or data.scale.own
    name = "table" if data.structure.groups_items else "heatmap" if by_item else "profiles"

    def draw() -> Any:
        from heterofit.ordinal import plots

        if name == "heatmap":
            return plots.heatmap(inference, most=ON_FIRST_SCREEN)
        return (plots.sorted_table if name == "table" else plots.profiles)(inference, compact=True)

    regression = data.clusters == 1 and data.x.shape[2] and not data.structure.groups_items
    title = "What goes with the answers?" if regression else "Which respondents answer alike?"
    return Headline(title, _answer(inference) or alone, draw, CAPTIONS[name], grid)


def on_first_screen(inference: OrdinalInference) -> str | None:
    """The plot that is there whole, and so need not be shown again."""
    data = inference.data
    if data.shows_profiles and not data.structure.groups_items:
        rows = len(Profiles.of(inference, shown=True).answer)
        return "heatmap" if rows <= ON_FIRST_SCREEN else None
    return None if data.tells_items_apart else "profiles"


def shares_text(inference: OrdinalInference) -> str:
    shares = inference.typical.proportions
    return spelt_out(f"{share:.0%}" if share >= 0.005 else "under 1%" for share in shares)


def _answer(inference: OrdinalInference) -> list[str]:
    data, said = inference.data, []
    if data.clusters > 1:
        held = f"The {data.clusters} clusters hold {shares_text(inference)} of the respondents"
        said.append(
            f"{held}." if data.structure.groups_items else f"{held}; {contrast(inference)}."
        )
    if data.structure.groups_items:
        sizes = np.bincount(inference.item_membership.argmax(axis=1))
        said.append(
            f"From the highest answers to the lowest, the items make clusters of "
            f"{spelt_out(sizes[sizes > 0])}."
        )
    return said


def contrast(inference: OrdinalInference) -> str:
    """What sets the clusters apart, as a clause."""
    data = inference.data
    if data.shows_profiles:
        order = Profiles.of(inference).ranked_questions(inference.typical.proportions)
        names = item_labels(data, 40)
        most = [f'"{names[j]}"' if " " in names[j] else names[j] for j in order[:3]]
        return f"they differ most on {spelt_out(most[: len(order) - 1])}"
    usual = answer_shares(inference).iloc[[0, -1]].idxmax(axis=1)
    telling = data.questions.on_one_scale and usual.nunique() > 1
    ends = [f" (most often {answer})" if telling else "" for answer in usual]
    first = f"cluster 1 gives the highest answers{ends[0]}"
    return f"{first} and cluster {data.clusters} the lowest{ends[1]}"


def brief(table: Table, inference: OrdinalInference) -> Table:
    """Of a table by item, the rows that tell the clusters apart best."""
    if len(table.frame) <= ON_FIRST_SCREEN:
        return table
    if inference.data.clusters == 1:
        title = f"{table.title}: the first {ON_FIRST_SCREEN}"
        return Table(title, table.frame.iloc[:ON_FIRST_SCREEN], decimals=table.decimals)
    order = Profiles.of(inference, shown=True).ranked(inference.typical.proportions)
    frame: pd.DataFrame = table.frame.iloc[np.sort(order[:ON_FIRST_SCREEN])]
    title = f"{table.title}: the {ON_FIRST_SCREEN} that differ most"
    return Table(title, frame, decimals=table.decimals)


def model_methods(inference: OrdinalInference, citation: str) -> list[str]:
    data, structure = inference.data, inference.data.structure
    kind = f"{data.link.title} model, following {citation}"
    if structure.free:
        kind = "the latent class model of Goodman (1974)"
    said = [
        f"We analysed the answers of {len(data.subjects):,} respondents to "
        f"{counted(len(data.questions.names), 'item')} by {kind}, with "
        f"{counted(data.clusters, 'cluster')} of respondents.",
        structure.description,
    ]
    for names, role in (
        (data.own_names, "had an effect of its own in each cluster"),
        (data.shared_names, "had one effect for all clusters"),
        (data.membership_names, "predicted the cluster"),
    ):
        if names:
            said.append(
                f"{'Each of ' if names[1:] else 'The covariate '}{spelt_out(names)} {role}."
            )
    if data.form.roles.counts:
        said.append(f"Each row stood for the number of respondents in {data.form.roles.counts}.")
    if data.form.weights:
        said.append(f"The likelihood was weighted by {data.form.weights}.")
    return said
