"""What is found in a survey or in its fit, in words."""

from collections.abc import Sequence
from typing import Any, Literal

import pandas as pd

from heterofit.errors import counted, listing, spelt_out
from heterofit.findings import Advised, Cautioned, Remedy, finding
from heterofit.reporting.text import p_text
from heterofit.tables.columns import named, rows_named
from heterofit.tables.wording import as_missing

_DOOR = Remedy("switch", "latent_classes", {}, ", to have a structure chosen from the data")
_PROFILES = Remedy("model", "Use", {"item_effects": "by_cluster"})
_UNRELIABLE = "so its estimates and standard errors are unreliable."


@finding("note")
def respondents_left_out(column: str, ids: pd.Index) -> str:
    return f"Left out {counted(len(ids), 'respondent')} altogether: {column} {listing(ids)}."


@finding("note")
def item_unanswered(item: Any) -> str:
    return f"Nobody answered item {item}; it is left out."


@finding("note")
def item_constant(item: Any) -> str:
    return f"Everyone gave the same answer to item {item}; it is left out."


@finding("note")
def answers_unchosen(answers: Sequence[Any]) -> str:
    return (
        f"Nobody chose {listing(map(repr, answers))}. The scale keeps its place for it, but it "
        "gets probability zero and no cutpoint."
    )


@finding("serious")
def answers_like_codes(answers: Sequence[Any]) -> Advised:
    shown = listing(map(repr, answers))
    subject = f"answers {shown} are" if answers[1:] else f"answer {shown} is"
    return Advised(
        f"The {subject} far from the others.",
        [as_missing("If that is a code for 'no answer'", answers)],
    )


@finding("serious")
def non_answers_ranked(answers: Sequence[Any]) -> Advised:
    return Advised(
        f"{listing(map(repr, answers))} {'are' if answers[1:] else 'is'} ranked below or above the "
        "other answers.",
        [as_missing("If that means no answer", answers, ", and leave it out of any levels")],
    )


@finding("serious")
def items_on_longer_scale(
    items: pd.Index, ends: Sequence[Any], others: Sequence[Any], *, levels: Sequence[Any]
) -> Advised:
    said = f"Items {listing(items)} run" if len(items) > 1 else f"Item {items[0]} runs"
    return Advised(
        f"{said} from {ends[0]} to {ends[1]} and the others from {others[0]} to {others[1]}, but "
        "this model gives all items one scale.",
        [
            Remedy("model", "Use", {"cutpoints": "by_item"}),
            Remedy("model", "If they do share it, give", {"levels": levels}),
        ],
    )


@finding("serious")
def items_unequal(high: Any, low: Any, steps: float) -> Advised:
    return Advised(
        f"This model takes all items to be answered alike, but {high} is answered {steps:.1f} "
        f"steps higher than {low} on average.",
        [Remedy("model", "Use", {"item_effects": "shared"}), _DOOR],
        "The clusters still order the respondents, but do not describe any one item.",
    )


@finding("serious")
def items_opposed(first: Any, second: Any, correlation: float, *, reverse: list[Any]) -> Advised:
    turned = [Remedy("model", "Turn some round, with", {"reverse": reverse})] if reverse else []
    return Advised(
        f"Some items run in opposite directions: {first} and {second} have a correlation of "
        f"{correlation:.2f}. This model's clusters are high or low on all items at once, so it can "
        "miss the groups that are there.",
        [_PROFILES, *turned, _DOOR],
        "Reverse the items that are keyed the other way.",
    )


def fewer_clusters(clusters: int) -> list[Remedy]:
    return [Remedy("model", "Try fewer, with", {"clusters": clusters})] if clusters > 0 else []


@finding("serious")
def cluster_weak(
    cluster: int,
    fault: Literal["empty", "tiny", "twin", "unassigned"],
    size: float,
    twin: int | None,
    *,
    sound: int,
) -> Advised:
    faults = {
        "empty": "is empty",
        "tiny": f"is tiny (about {counted(round(size), 'respondent')})",
        "twin": f"duplicates cluster {twin}",
        "unassigned": "is no respondent's most probable cluster",
    }
    return Advised(f"Cluster {cluster} {faults[fault]}, {_UNRELIABLE}", fewer_clusters(sound))


@finding("serious")
def item_cluster_empty(cluster: int, *, filled: int) -> Advised:
    return Advised(
        f"Item cluster {cluster} is no item's most probable cluster, {_UNRELIABLE}",
        [Remedy("model", "Try fewer, with", {"item_clusters": filled})],
    )


@finding("warning")
def items_misplaced(items: pd.Index, gap: float, *, more: int, crossed: bool) -> Advised:
    """``crossed`` says whether each cluster of respondents could get a profile of its own."""
    remedies = [Remedy("model", "Try more item clusters, with", {"item_clusters": more})]
    return Advised(
        f"The answers to {listing(items)} are unlike those of the rest of their item cluster, by "
        f"up to {gap:.1f} on average.",
        [*remedies, _PROFILES] if crossed else remedies,
    )


@finding("warning")
def terms_undetermined(terms: Sequence[str], *, penalised: bool, clusters: int) -> Advised:
    penalty = Remedy("fit", "Keep the estimates finite with", {"penalty": "weak"})
    return Advised(
        f"The data do not determine {listing(terms)}: there is separation, or a cluster too many. "
        "The standard errors are unreliable.",
        fewer_clusters(clusters - 1) if penalised else [penalty],
        "Do not quote those terms.",
    )


@finding("warning")
def slopes_extreme(terms: Sequence[str], logits: float) -> Cautioned:
    return Cautioned(
        f"Extreme coefficients: {listing(terms)} (over {logits:.2g} logits for two SDs of the "
        "covariate).",
        "Such a maximum can rest on a few respondents; see if the posterior agrees.",
    )


@finding("warning")
def maximum_reached_once(starts: int) -> Advised:
    return Advised(
        "Only one start reached the best maximum, so a higher one may exist.",
        [Remedy("fit", "Try more, with", {"starts": max(4 * starts, 50)})],
        "See whether another seed finds the same clusters.",
    )


@finding("warning")
def fewest_clusters_best(clusters: int, *, most: int) -> Advised:
    return Advised(
        f"The best number of clusters, {clusters}, is at the lower end of the range.",
        [Remedy("door", "Try fewer, with", {"clusters": range(1, most + 1)})],
    )


@finding("warning")
def most_clusters_best(
    clusters: int, enough: int | None, gain: float | None, *, wider: range | None
) -> Advised:
    """``enough`` is a smaller number that has most of the gain in held-out fit."""
    said = (
        f"The best number of clusters, {clusters}, is at the end of the range, so more may fit "
        "better still."
    )
    if enough is not None:
        said += f" With {enough} you have {gain:.0%} of the gain in held-out fit."
    meaning = "in large surveys the BIC often keeps falling, so choose also by what they mean"
    remedies = [Remedy("door", "Try", {"clusters": wider}, f"; but {meaning}")] if wider else []
    return Advised(said, remedies, "Choose also by what the clusters mean.")


@finding("warning")
def outcome_refused(column: str, cause: str) -> str:
    return f"{column} was not compared between clusters. {cause}"


@finding("note")
def rows_ignored(rows: pd.Index) -> str:
    return f"Ignored {rows_named(rows)}: an id or a covariate is missing."


@finding("warning")
def answers_ignored(count: int) -> str:
    return f"Ignored {counted(count, 'answer')} that nobody in the fitted data gave."


@finding("warning")
def answers_impossible(respondents: int) -> str:
    return (
        f"{counted(respondents, 'respondent')} gave an answer that nobody in the fitted data did, "
        "and so get -inf."
    )


@finding("serious")
def weights_like_counts(column: str) -> Advised:
    return Advised(
        f"Every row has different answers and {column} holds whole numbers, so they look like "
        "counts of respondents. As weights, they leave each row one respondent.",
        [Remedy("model", "If they are counts, give", {"counts": column, "weights": None})],
    )


def likeness(gap: float) -> str:
    """Of a model whose AIC is higher by so much."""
    return "better than" if gap < -2 else "about as well as"


@finding("warning")
def trait_fits_as_well(clusters: int, margin: float) -> Cautioned:
    """``margin`` is by how much the trait's AIC is lower; or for one cluster, its BIC."""
    if clusters == 1:
        return Cautioned(
            f"The answers go together as if by one continuous trait (BIC lower by {margin:,.0f}).",
            "A score on one scale may describe the respondents.",
        )
    lower = f" (AIC lower by {margin:,.0f})" if margin > 2 else ""
    return Cautioned(
        f"One continuous trait fits {likeness(-margin)} these clusters{lower}. They may be "
        "steps along one scale, and not distinct kinds of respondent.",
        "Unless theory says that there are kinds, describe them as levels, or use a score.",
    )


@finding("warning")
def pairs_joined(pairs: Sequence[Sequence[Any]], clusters: int, before: int) -> Advised:
    first, *rest = map(spelt_out, pairs)
    also = "".join(f" So are {pair}." for pair in rest)
    more = f" Apart, they would make {before} clusters in place of {clusters}."
    return Advised(
        f"{first} depend on each other more than the clusters explain, and are taken together as "
        f"one joint item.{also}{more if before > clusters else ''}",
        [Remedy("door", "To keep all items apart, give", {"joint": []})],
    )


@finding("warning")
def pair_dependent(
    items: Sequence[Any],
    residual: float | None,
    others: int,
    clusters: int | None,
    *,
    joint: list[Any],
) -> Advised:
    """``residual`` is None if only joining them showed it, and ``clusters`` if that saves none."""
    so = f", and so {'does' if others == 1 else 'do'} {counted(others, 'other pair')}"
    size = "" if residual is None else f" (residual {residual:.1f})"
    said = f"{spelt_out(items)} overlap within the clusters{size}{so if others else ''}. "
    if clusters is None:
        said += "That can add clusters, and makes memberships look surer than they are."
    else:
        said += f"With them as one item, {counted(clusters, 'cluster')} would do."
    options = {"joint": joint}
    return Advised(
        said,
        [Remedy("door", "Take them as one item, with", options)] if joint else [],
        "Read the clusters as a summary, not as all that links the answers.",
    )


@finding("warning")
def model_rejected(statistic: float, freedom: float, p_value: float) -> Cautioned:
    return Cautioned(
        f"The model does not reproduce the table of answer patterns (G² {statistic:,.1f} on "
        f"{freedom:,.0f} degrees of freedom, {p_text(p_value)}).",
        "With many respondents a small misfit shows. See whether the fit with one more cluster "
        "tells the same story.",
    )


@finding("warning")
def cluster_of_one_answer(
    cluster: int, share: float, answer: Any, respondents: pd.Index
) -> Cautioned:
    return Cautioned(
        f"In cluster {cluster}, {share:.0%} gave one answer to every item, most often {answer!r} "
        f"({named(respondents, 5)}). That may be a habit, and not what they think.",
        "If so, leave those respondents out of the table, and choose again.",
    )
