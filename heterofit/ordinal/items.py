"""The items as a reader meets them: their wording, and the numbers that their answers count as."""

import textwrap

import numpy as np

from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData
from heterofit.tables.codebook import Codebook


def item_labels(data: OrdinalData, width: int) -> list[str]:
    """In the questions' words, less any opening that they share, if that tells them apart."""
    wording, names = Codebook.of(data.mask.table).column_labels, list(map(str, data.items))
    if not data.form.answer and all(name in wording for name in names):
        words = [wording[name].split() for name in names]
        differs = [len(set(nth)) > 1 for nth in zip(*words, strict=False)]
        shared = differs.index(True) if any(differs) else 0
        short = [textwrap.shorten(" ".join(own[shared:]), width, placeholder="…") for own in words]
        names = short if len(set(short)) == len(short) else names
    turned = (item in data.mirrors for item in data.items)
    return [name + " (reversed)" * flag for name, flag in zip(names, turned, strict=True)]


def on_one_scale(data: OrdinalData) -> bool:
    """Whether some item has every answer that any has."""
    return bool(data.layout.offered.all(axis=1).any())


def scores(data: OrdinalData) -> Array:
    """By item and chosen answer: its own number, or else its place on its scale, from 1."""
    values = data.scale.values
    if values is not None and (np.diff(values) > 0).all():
        found = values[data.chosen]
    else:
        found = data.places if on_one_scale(data) else data.layout.offered.cumsum(axis=1)
    return np.broadcast_to(found, (len(data.items), len(data.chosen))).astype(float)


def scale_text(data: OrdinalData) -> str:
    """What the scores stand for, if they are not the answers themselves."""
    if not on_one_scale(data):
        return ""
    ends = zip(scores(data)[0, [0, -1]], data.chosen[[0, -1]], strict=True)
    named = [(f"{score:g}", str(data.levels[k])) for score, k in ends]
    if all(score == label for score, label in named):
        return ""
    return ", ".join(label if label.startswith(n) else f"{n} = {label}" for n, label in named)
