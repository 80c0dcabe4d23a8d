"""Doubts about the answer scale, which the counts by item and level raise before any fit."""

import numpy as np
import pandas as pd

from heterofit.errors import DataError, listing
from heterofit.numerics.arrays import Array
from heterofit.ordinal.scale import AnswerScale
from heterofit.tables.codebook import LIKE_A_CODE, is_no_answer

_MOST_CODES = 3


def scale_doubts(scale: AnswerScale, counts: Array, items: pd.Index, shared: bool) -> list[str]:
    """``shared`` says whether the model takes all items to be on one scale."""
    notes, totals = [], counts.sum(axis=0)
    if unchosen := [scale.levels[k] for k in np.flatnonzero(totals == 0)]:
        notes.append(
            f"Nobody chose {listing(map(repr, unchosen))}. The scale keeps its place for it, "
            "but it gets probability zero and no cutpoint."
        )
    if scale.declared:
        return notes
    codes = _codes(scale, totals > 0) if shared else _codes_by_item(scale, counts)
    if len(codes):
        shown = listing(repr(scale.levels[k]) for k in codes)
        said = f"answer {shown} is" if len(codes) == 1 else f"answers {shown} are"
        notes.append(
            f"The {said} far from the others. If that is a code for 'no answer', empty those "
            "cells, or read the file with missing= (--missing)."
        )
    if shared:
        counts = np.where(np.isin(np.arange(len(totals)), codes), 0, counts)
        notes += _longer_items(scale, counts, items) or _refuse_shorter(scale, counts, items)
    return notes


def non_answers(scale: AnswerScale, counts: Array) -> list[str]:
    """Labels such as "Don't know" at an end of a scale. In the middle they are neutral answers."""
    doubtful, found = np.array([is_no_answer(str(level)) for level in scale.levels]), set[int]()
    for used in map(np.flatnonzero, counts):
        for run in (used, used[::-1]):
            found.update(run[np.logical_and.accumulate(doubtful[run])])
    if not found:
        return []
    shown = listing(repr(scale.levels[k]) for k in sorted(found))
    return [
        f"{shown} {'is' if len(found) == 1 else 'are'} ranked below or above the other answers. "
        "If that means no answer, read the file with missing= (--missing), and leave it out of "
        "any levels."
    ]


def own_ranges(scale: AnswerScale, counts: Array) -> Array:
    """By item, the first and last place of the scale that it seems to be on."""
    ranges = np.tile([0, len(scale.levels) - 1], (len(counts), 1))
    for j in np.flatnonzero(counts.any(axis=1)):
        used = np.flatnonzero(counts[j])
        for end, edge in enumerate(used[[0, -1]]):
            if counts[j, edge] >= max(10, 0.05 * counts[j].sum()):
                ranges[j, end] = edge
    return ranges


def _codes(scale: AnswerScale, given: Array) -> Array:
    """The places of a few values that lie beyond a break in the sequence, as 98 and 99 do."""
    assert scale.values is not None
    places, values = np.flatnonzero(given), scale.values[given]
    gaps, found = np.diff(values), np.zeros(len(values), dtype=bool)
    for k, gap in enumerate(gaps if len(gaps) > 1 else []):
        usual = np.median(np.delete(gaps, k))
        for side in (np.arange(len(values)) <= k, np.arange(len(values)) > k):
            typical = all(LIKE_A_CODE.fullmatch(f"{value:g}") for value in values[side])
            few = side.sum() <= min(_MOST_CODES, len(values) - side.sum() - (not typical))
            if few and gap >= (2 if typical and side.sum() > 1 else 3) * usual:
                found |= side
    return places[found]


def _codes_by_item(scale: AnswerScale, counts: Array) -> Array:
    """An item of its own scale may skip a rare answer, so only what looks like a code counts."""
    assert scale.values is not None
    found = {k for own in counts if own.any() for k in _codes(scale, own > 0)}
    return np.array([k for k in sorted(found) if LIKE_A_CODE.fullmatch(f"{scale.values[k]:g}")])


def _span(scale: AnswerScale, counts: Array) -> str:
    used = np.flatnonzero(counts)
    return f"from {scale.levels[used[0]]} to {scale.levels[used[-1]]}"


def _longer_items(scale: AnswerScale, counts: Array, items: pd.Index) -> list[str]:
    """A few items that go on where all the others' answers pile up and then stop dead."""
    longer = np.zeros(len(items), dtype=bool)
    for ordered in (counts, counts[:, ::-1]):
        for edge in range(1, ordered.shape[1] - 1):
            beyond = ordered[:, edge + 1 :].sum(axis=1)
            few, rest = beyond > 0, ordered[beyond == 0]
            piled = rest[:, edge].sum() >= max(20, 0.05 * rest.sum())
            if piled and 2 * few.sum() < len(items) and beyond.sum() >= 5:
                longer |= few
    if not longer.any() or longer.all():
        return []
    said = "Item {} runs" if longer.sum() == 1 else "Items {} run"
    return [
        f"{said.format(listing(items[longer]))} {_span(scale, counts[longer].sum(axis=0))} and the "
        f"others {_span(scale, counts[~longer].sum(axis=0))}, but this model gives all items one "
        "scale. Use cutpoints='by_item' (--cutpoints); or, if they do share it, give levels."
    ]


def _refuse_shorter(scale: AnswerScale, counts: Array, items: pd.Index) -> list[str]:
    totals = counts.sum(axis=0)
    for item, own in zip(items, counts, strict=True):
        others, used = totals - own, np.flatnonzero(own)
        ends = (
            ((used[0], others[: used[0]]), (used[-1], others[used[-1] + 1 :])) if len(used) else ()
        )
        for edge, beyond in ends:
            share = beyond.sum() / max(others.sum(), 1)
            # Answers that pile up at an edge and then stop dead mark the end of a scale.
            if own[edge] >= max(10, 0.05 * own.sum()) and share >= max(0.05, 10 / own.sum()):
                raise DataError(
                    f"Item {item} runs {_span(scale, own)} and the others {_span(scale, totals)}, "
                    "but this model gives all items one scale. Use cutpoints='by_item' "
                    "(--cutpoints); or, if they do share it, give levels."
                )
    return []
