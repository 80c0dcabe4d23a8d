"""The items as they were asked, and the joint items that a likelihood makes of some.

A *question* is one of the user's items. An *item* of the model is one question, or several whose
answers are taken together. The *codes* of a joint item number the combinations of answers, and
then the combinations with a gap, each of which covers the complete ones that agree with it.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from heterofit import limits
from heterofit.errors import spelt_out
from heterofit.numerics.arrays import Array
from heterofit.ordinal.scale import AnswerScale


@dataclass(frozen=True, eq=False)
class Questions:
    names: pd.Index
    scale: AnswerScale
    chosen: Array
    """By code, the answer's place on its question's scale."""
    offered: Array
    """By question and code."""
    joint: tuple[tuple[int, ...], ...] = ()

    def joining(self, joint: Sequence[Sequence[int]]) -> Self:
        for group in joint:
            ways = math.prod(int(size) + 1 for size in self.offered[list(group)].sum(axis=1)) - 1
            limits.COMBINATIONS.check(ways, f"Joining {spelt_out(self.names[list(group)])}")
        return replace(self, joint=tuple(tuple(sorted(group)) for group in joint))

    @cached_property
    def nominal(self) -> Array:
        return np.array([not self.scale.of_item(name).ordered for name in self.names])

    @cached_property
    def labels(self) -> list[Any]:
        """Every answer to any question, whether anyone gave it or not."""
        scales = self.scale, *self.scale.own.values()
        return list(dict.fromkeys(level for scale in scales for level in scale.levels))

    @cached_property
    def columns(self) -> Array:
        """By question and code, the place among those of an answer that is offered."""
        places = {label: k for k, label in enumerate(self.labels)}
        return np.array([[places.get(label, -1) for label in own] for own in self.answers])

    @cached_property
    def answers(self) -> list[list[Any]]:
        """By question and code."""
        each = (self.scale.of_item(name).levels for name in self.names)
        return [[own[k] if k < len(own) else None for k in self.chosen] for own in each]

    @cached_property
    def on_one_scale(self) -> bool:
        """Whether some question has every answer that any has."""
        return not self.scale.own and bool(self.offered.all(axis=1).any())

    @cached_property
    def scores(self) -> Array:
        """By question and code: the answer's own number, or else its place on its scale, from 1."""
        found = 1.0 * self.offered.cumsum(axis=1)
        for j, scale in enumerate(map(self.scale.of_item, self.names)):
            if (values := scale.values) is not None and (np.diff(values) > 0).all():
                found[j] = values.take(self.chosen, mode="clip")
            elif self.on_one_scale or scale is not self.scale:
                found[j] = self.chosen + 1
        return found

    @cached_property
    def groups(self) -> list[tuple[int, ...]]:
        """By item, its questions."""
        of_question = {j: group for group in self.joint for j in group}
        return list(dict.fromkeys(of_question.get(j, (j,)) for j in range(len(self.names))))

    @property
    def items(self) -> pd.Index:
        if not self.joint:
            return self.names
        names = (_together(self.names[list(group)]) for group in self.groups)
        return pd.Index(names, dtype=object, name=self.names.name)

    @cached_property
    def ordered(self) -> Array:
        """By item."""
        return np.array([len(group) == 1 and not self.nominal[group[0]] for group in self.groups])

    @cached_property
    def _combinations(self) -> list[Array]:
        """By item, code and question of the item: that one's code, or -1."""
        found = []
        for group in self.groups:
            if len(group) == 1:
                found.append(np.arange(len(self.chosen))[:, None])
                continue
            each = ([*np.flatnonzero(self.offered[j]), -1] for j in group)
            ways = sorted(itertools.product(*each), key=lambda way: way.count(-1))
            found.append(np.array(ways[:-1]))
        return found

    @cached_property
    def covers(self) -> Array:
        """By item, code and code: whether the first is the second, or may stand for it."""
        width = max(map(len, self._combinations))
        found = np.zeros((len(self.groups), width, width), dtype=bool)
        for own, group, ways in zip(found, self.groups, self._combinations, strict=True):
            whole = ((ways >= 0) & self.offered[list(group), ways]).all(axis=1)
            agree = ((ways[:, None] == ways) | (ways[:, None] < 0)).all(axis=2)
            own[: len(ways), : len(ways)] = agree & whole
        return found

    @cached_property
    def item_offered(self) -> Array:
        """By item and code. A combination with a gap is not one of the item's answers."""
        return self.covers.diagonal(axis1=1, axis2=2).copy() if self.joint else self.offered

    @cached_property
    def cells(self) -> tuple[Array, Array]:
        """By item and code, the *cell*; and for each cell with a gap, the others that it covers.

        Cells number the answers to all items, then a gap, and then the combinations with a gap.
        """
        offered, size = self.item_offered, int(self.item_offered.sum())
        found = np.where(offered, offered.cumsum().reshape(offered.shape) - 1, size)
        if not self.joint:
            return found, np.zeros((0, size))
        partial = self.covers.any(axis=2) & ~offered
        found[partial] = size + 1 + np.arange(partial.sum())
        (item, answer), (owner, code) = np.nonzero(offered), np.nonzero(partial)
        return found, 1.0 * ((owner[:, None] == item) & self.covers[owner, code][:, answer])

    @property
    def item_answers(self) -> list[list[Any]]:
        """By item and code."""
        return [
            self.answers[group[0]]
            if len(group) == 1
            else [
                _together([self.answers[j][k] for j, k in zip(group, way, strict=True)])
                for way in ways
            ]
            for group, ways in zip(self.groups, self._combinations, strict=True)
        ]

    def fold(self, answers: Array) -> Array:
        """From codes by question to codes by item."""
        if not self.joint:
            return answers
        columns = []
        for group, ways in zip(self.groups, self._combinations, strict=True):
            lookup = np.full([len(self.chosen) + 1] * len(group), -1, dtype=np.int8)
            lookup[tuple(ways.T)] = np.arange(len(ways))
            columns.append(lookup[tuple(answers[:, list(group)].T)])
        return np.column_stack(columns)

    def unfold(self, y: Array) -> Array:
        """And back."""
        if not self.joint:
            return y
        answers = np.empty((len(y), len(self.names)), dtype=np.int8)
        for codes, group, ways in zip(y.T, self.groups, self._combinations, strict=True):
            answers[:, list(group)] = np.where(codes[:, None] >= 0, ways[codes], -1)
        return answers

    def with_gaps(self, y: Array, like: Array) -> Array:
        """Codes by item, less the answers that others lack."""
        kept = np.where(self.unfold(like) >= 0, self.unfold(y), -1)
        return self.fold(kept.astype(np.int8))

    def margins(self, table: Array) -> Array:
        """From probabilities by item and code, on the last axes, to those by question and code."""
        shape = *table.shape[:-2], *self.offered.shape
        if not self.joint:
            return np.broadcast_to(table, shape)
        found, codes = np.empty(shape), np.arange(len(self.chosen))
        for i, (group, ways) in enumerate(zip(self.groups, self._combinations, strict=True)):
            for j, own in zip(group, ways.T, strict=True):
                found[..., j, :] = table[..., i, : len(ways)] @ (own[:, None] == codes)
        return found


def _together(parts: Any) -> Any:
    return parts[0] if len(parts) == 1 else " & ".join(map(str, parts))
