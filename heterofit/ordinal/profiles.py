"""What sets each cluster apart, item by item."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heterofit.errors import counted, spelt_out
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.inference import OrdinalInference, sizes
from heterofit.reporting.text import Point, interval_table
from heterofit.tables.codebook import Codebook

_NOTABLE = 0.25
"""SDs of an item's answers, between a cluster's mean and everyone's."""
_CLEAR = 3.0
"""Standard errors, since many items are looked at."""
_NAMED = 3
_STYLE = 0.1


def item_labels(data: OrdinalData, width: int) -> list[str]:
    """In the questions' words, less any opening that they share, if that tells them apart."""
    wording, names = Codebook.of(data.mask.table).column_labels, [*map(str, data.questions.names)]
    if not data.form.answer and all(name in wording for name in names):
        words = [wording[name].split() for name in names]
        differs = [len(set(nth)) > 1 for nth in zip(*words, strict=False)]
        shared = differs.index(True) if any(differs) else 0
        short = [textwrap.shorten(" ".join(own[shared:]), width, placeholder="…") for own in words]
        names = short if len(set(short)) == len(short) else names
    turned = (item in data.mirrors for item in data.questions.names)
    return [
        f"{name} (reversed)" if flag else name for name, flag in zip(names, turned, strict=True)
    ]


def scale_text(data: OrdinalData) -> str:
    """What the scores stand for, if they are not the answers themselves."""
    if not (questions := data.questions).on_one_scale:
        return ""
    named = [(f"{questions.scores[0, k]:g}", str(questions.answers[0][k])) for k in (0, -1)]
    if all(score == label for score, label in named):
        return ""
    return ", ".join(label if label.startswith(n) else f"{n} = {label}" for n, label in named)


class Profiles(NamedTuple):
    """By cluster and *aspect*: an item's mean answer, or the share that gives one answer."""

    probabilities: Array
    """By cluster, question and code."""
    question: Array
    answer: Array
    """These two are by aspect. The answer is -1 for a mean."""
    means: Array
    overall: Array
    standings: Array
    """How far a mean is from everyone's, in SDs of the item's answers."""

    @classmethod
    def of(cls, inference: OrdinalInference, shown: bool = False) -> "Profiles":
        """Unordered answers have shares. As ``shown``, so has the higher of only two."""
        questions, shares = inference.data.questions, inference.typical.proportions
        binary = questions.offered.sum(axis=1) == 2
        by_answer = questions.nominal | (shown and (binary | questions.nominal).all())
        aspects = [
            (j, k)
            for j, codes in enumerate(map(np.flatnonzero, questions.offered))
            for k in (codes[int(shown and binary[j]) :] if by_answer[j] else [-1])
        ]
        question, answer = np.array(aspects).T
        marks = answer[:, None] == np.arange(len(questions.chosen))
        values = np.where(answer[:, None] < 0, questions.scores[question], marks)
        table = questions.margins(inference.probabilities)
        means, squares = ((table[:, question] * values**power).sum(axis=2) for power in (1, 2))
        overall = shares @ means
        spread = np.sqrt(np.maximum(shares @ squares - overall**2, 1e-12))
        return cls(table, question, answer, means, overall, (means - overall) / spread)

    def ranked(self, shares: Array) -> Array:
        """The aspects, from the one that tells the clusters apart best."""
        return np.argsort(-shares @ self.standings**2, kind="stable")

    def ranked_questions(self, shares: Array) -> Array:
        return pd.unique(self.question[self.ranked(shares)])

    def names(self, data: OrdinalData, of_questions: Any) -> list[Any]:
        answers, aspects = data.questions.answers, zip(self.question, self.answer, strict=True)
        return [
            of_questions[j] if k < 0 else f"{of_questions[j]} = {answers[j][k]}" for j, k in aspects
        ]

    @property
    def title(self) -> str:
        if (self.answer < 0).all():
            return "Mean answer by item and cluster"
        if (self.answer < 0).any():
            return "Mean answer, or share who give one, by cluster"
        return "Share of each cluster who give the answer"


def item_means(inference: OrdinalInference) -> pd.DataFrame:
    data, found = inference.data, Profiles.of(inference)
    names = pd.Index(found.names(data, data.questions.names), name=data.questions.names.name)
    return pd.DataFrame(found.means, data.cluster_numbers, names)


def answer_table(inference: OrdinalInference, level: float) -> pd.DataFrame:
    """Each probability with its uncertainty, by item, answer and cluster."""
    data, questions = inference.data, inference.data.questions
    (j, k), count = np.nonzero(questions.offered), data.clusters
    labels = np.empty(len(j), dtype=object)
    labels[:] = [questions.answers[a][b] for a, b in zip(j, k, strict=True)]
    keys = questions.names[j].repeat(count), labels.repeat(count), [*data.cluster_numbers] * len(j)
    index = pd.MultiIndex.from_arrays(keys, names=["item", "answer", "cluster"])
    parts = questions.margins(inference.probabilities), *inference.answer_intervals(level)
    return interval_table(index, *(part[:, j, k].T.ravel() for part in parts))


def descriptions(inference: OrdinalInference) -> list[str]:
    found, names = Profiles.of(inference), item_labels(inference.data, 70)
    names = [f'"{name}"' if " " in name and len(name) > 24 else name for name in names]
    return [Point(_described(inference, found, names, r)) for r in range(inference.data.clusters)]


def levels(inference: OrdinalInference) -> list[str]:
    """Each cluster, where all that differs is how high they answer."""
    data, found = inference.data, Profiles.of(inference)
    if not data.questions.on_one_scale:
        return descriptions(inference)
    said, answers = [], data.questions.answers[0]
    for r, table in enumerate(found.probabilities.mean(axis=1)):
        k = int(table.argmax()) if len(table) > 2 else 1
        mean = f"{found.means[r].mean():.1f} on average, and " if len(table) > 2 else ""
        said.append(
            f"{_opening(inference, r)} answers {mean}{_quoted(answers[k])} to {table[k]:.0%} of "
            "the items."
        )
    return list(map(Point, said))


def clearly_off_average(standings: Array, answers: Array, share: float) -> Array:
    """Whether chance would not explain a cluster's standings, given its numbers of answers."""
    return np.abs(standings) * np.sqrt(answers / max(1 - share, 1e-9)) > _CLEAR


def _opening(inference: OrdinalInference, r: int) -> str:
    return f"Cluster {r + 1} ({inference.typical.proportions[r]:.0%})"


def _quoted(answer: Any) -> str:
    return f"'{answer}'" if isinstance(answer, str) else str(answer)


def _described(inference: OrdinalInference, found: Profiles, names: list[str], r: int) -> str:
    data, share, standing = inference.data, inference.typical.proportions[r], found.standings[r]
    answers = inference.membership[:, r] @ (data.answers >= 0) * data.efficiency
    clear, means = clearly_off_average(standing, answers[found.question], share), found.answer < 0
    # A large cluster makes much of the average, so its unordered answers are set against the rest.
    notable = np.where(means, np.abs(standing), standing / max(1 - share, 1e-9)) > _NOTABLE
    order = np.argsort(-np.abs(standing), kind="stable")
    apart, said = order[(clear & notable)[order]], list[str]()
    if len(own := apart[means[apart]]):
        said.append(_leaning(inference, found, names, r, own))
    if len(own := apart[~means[apart]]):
        said.append(_preferring(inference, found, names, r, own))
    if not said:
        small = "is too small to tell from the others."
        said.append(small if notable.any() else "is near the average on every item.")
    style = _style(inference, found, r) if sizes(inference)[r] >= 20 else ""
    return f"{_opening(inference, r)} {' It '.join(said)}{style}"


def _leaning(
    inference: OrdinalInference, found: Profiles, names: list[str], r: int, apart: Array
) -> str:
    """On ordered items, given those that stand out, the furthest first."""
    standing, named = found.standings[r], [names[j] for j in found.question]
    sides = {"higher": apart[standing[apart] > 0], "lower": apart[standing[apart] < 0]}
    parts = [f"{word} on {_some(own, named, standing)}" for word, own in sides.items() if len(own)]
    example = _example(inference, found, r, apart[0])
    return f"answers {'; and '.join(parts)}. On {named[apart[0]]}, {example}."


def _preferring(
    inference: OrdinalInference, found: Profiles, names: list[str], r: int, apart: Array
) -> str:
    """Likewise on unordered ones."""
    answers, rest = inference.data.questions.answers, _others(inference, found, r)
    cells = [*zip(found.question[apart], found.answer[apart], strict=True)]
    parts = [
        f"{_quoted(answers[j][k])} to {names[j]} ({found.probabilities[r, j, k]:.0%}, against "
        f"{rest[j, k]:.0%}{'' if n else ' of the others'})"
        for n, (j, k) in enumerate(cells[: _NAMED + 2])
    ]
    such = ", above all," if len(cells) > len(parts) else ""
    return f"more often answers{such} {spelt_out(parts)}."


def _some(items: Array, names: list[str], standing: Array) -> str:
    """Items with the same covariates stand equally far out, and then none is above the others."""
    if len(items) <= _NAMED + 1:
        return spelt_out(names[j] for j in items)
    count = f"all {len(names)} items" if len(items) == len(names) else counted(len(items), "item")
    tied = np.isclose(standing[items[_NAMED - 1]], standing[items[_NAMED]], rtol=1e-9)
    return f"{count}, {'such as' if tied else 'above all'} {_some(items[:_NAMED], names, standing)}"


def _others(inference: OrdinalInference, found: Profiles, r: int) -> Array:
    shares = np.delete(inference.typical.proportions, r) + 1e-300
    return np.tensordot(shares / shares.sum(), np.delete(found.probabilities, r, axis=0), 1)


def _example(inference: OrdinalInference, found: Profiles, r: int, aspect: int) -> str:
    """The answers to one item at the cut where the cluster differs most from the others."""
    questions, j = inference.data.questions, found.question[aspect]
    way = -1 if found.standings[r, aspect] > 0 else 1
    offered = np.flatnonzero(questions.offered[j])[::way]
    own, rest = (
        p[j, offered].cumsum() for p in (found.probabilities[r], _others(inference, found, r))
    )
    k = int((own - rest).argmax())
    further = " or higher" if way < 0 else " or lower"
    shown = _quoted(questions.answers[j][offered[k]]) + (further if k > 0 else "")
    return f"{own[k]:.0%} answer {shown}, against {rest[k]:.0%} of the others"


def _style(inference: OrdinalInference, found: Profiles, r: int) -> str:
    """A liking for the middle of the scale, both ends or neither, which means do not show."""
    if (count := len(inference.data.chosen)) < 3 or not inference.data.questions.on_one_scale:
        return ""
    own, rest = found.probabilities[r].mean(axis=0), _others(inference, found, r).mean(axis=0)
    if count % 2 and own[middle := count // 2] > max(0.4, 2 * rest[middle]):
        return f" It often gives the middle answer ({own[middle]:.0%}, against {rest[middle]:.0%})."
    own, rest = own[[0, -1]], rest[[0, -1]]
    ratios = own / (rest + 1e-12)
    if abs(own.sum() - rest.sum()) < _STYLE or not (ratios.min() > 1.2 or ratios.max() < 0.8):
        return ""
    habit = "favours" if ratios[0] > 1 else "avoids"
    shares = f"{own.sum():.0%} of answers, against {rest.sum():.0%}"
    return f" It {habit} both ends of the scale ({shares})."
