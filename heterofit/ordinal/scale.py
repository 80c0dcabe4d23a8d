"""The answer scale: which answers there are, and in what order."""

import graphlib
import math
import numbers
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from heterofit import limits
from heterofit.errors import ArgumentError, DataError, listing
from heterofit.findings import Finding
from heterofit.numerics.arrays import Array
from heterofit.ordinal import wording
from heterofit.tables.codebook import LIKE_A_CODE, is_no_answer
from heterofit.tables.columns import encode, is_text, rows_named
from heterofit.tables.names import skeleton
from heterofit.tables.values import NUMERIC_GAPS

_NUMBERED = re.compile(r"[(\[]?([-+]?\d+)(?: ?[-–—)\].:=]+ ?| )[(\['\"]?[^\W\d].*")
_UNIT = re.compile(r"\b(second|minute|hour|day|week|month|year)s?\b")
_MOST_CODES = 3


def _key(answer: Any) -> Any:
    """Answers that differ only in case, spacing or number type are the same answer."""
    if isinstance(answer, bool | np.bool_):
        return str(answer).casefold()
    text = " ".join(unicodedata.normalize("NFKC", str(answer)).split())
    try:
        value = float(answer if isinstance(answer, numbers.Real) else text)
    except ValueError:
        return text.casefold()
    return text.casefold() if not math.isfinite(value) else int(value) if value % 1 == 0 else value


def _number(answer: Any) -> float | None:
    """That of 3, or of a label such as '3 - Often'."""
    if not isinstance(key := _key(answer), str):
        return key
    found = _NUMBERED.fullmatch(key.replace("−", "-"))
    return int(found[1]) if found else None


@dataclass(frozen=True)
class AnswerScale:
    levels: list[Any]
    """Every answer in order, under the user's labels, whether anyone gave it or not."""
    declared: bool
    numbered: bool = False
    """Whether labels are matched by the numbers that they start with."""
    ordered: bool = True
    own: "dict[str, AnswerScale]" = field(default_factory=dict)
    """By item, for those that do not share this one."""

    @classmethod
    def of(
        cls, columns: list[pd.Series], levels: Sequence[Any] | None, mixed: bool
    ) -> "AnswerScale":
        """If ``mixed``, the items may be on different scales, which are then joined into one."""
        if levels is not None:
            return cls(checked_levels(levels), True)
        for column in columns:
            _check_size(column)
        if ordered := [c for c in columns if getattr(c.dtype, "ordered", False)]:
            return cls(checked_levels(_joined(columns) if mixed else _common_order(ordered)), True)
        found = {_key(answer): answer for c in reversed(columns) for answer in c.dropna().unique()}
        if set(found) <= {"false", "true"}:
            return cls([False, True], True)
        if not any(isinstance(key, str) for key in found):
            return cls(_filled(sorted(found)), False)
        if all(map(_is_numbered, columns)):
            return cls(_by_number(found.values()), False, True)
        if mixed and set(found) & {"false", "true"}:
            return cls(checked_levels(_joined(columns)), True)
        raise _unordered(found.values())

    @classmethod
    def by_item(
        cls, columns: Mapping[str, pd.Series], levels: Any, nominal: Collection[str]
    ) -> "AnswerScale":
        """Items that are unordered, or that ``levels`` has as keys, get scales of their own."""
        declared, common = (levels, None) if isinstance(levels, Mapping) else ({}, levels)
        own, rest = {}, []
        for name, column in columns.items():
            if name in declared:
                own[name] = cls(checked_levels(declared[name]), True, ordered=name not in nominal)
            elif name in nominal:
                own[name] = cls(_unranked(column, common), True, ordered=False)
            else:
                rest.append(column)
        return replace(cls.of(rest, common, True) if rest else cls([], True), own=own)

    def of_item(self, item: Any) -> "AnswerScale":
        return self.own.get(str(item), self)

    @property
    def lists(self) -> dict[str, list[Any]]:
        """The levels of every scale that has a choice of answers."""
        scales = {"": self, **self.own}
        return {name: scale.levels for name, scale in scales.items() if len(scale.levels) > 1}

    @property
    def width(self) -> int:
        """The most levels that any item has."""
        return max(len(scale.levels) for scale in (self, *self.own.values()))

    def positions(self, column: pd.Series) -> Array:
        """Each answer's place among the levels, or -1 for a gap."""
        codes, found = pd.factorize(column)
        places = {_key(level): place for place, level in enumerate(self.levels)}
        bare = [skeleton(level) for level in self.levels]
        by_number = {_number(level): k for k, level in enumerate(self.levels)}
        by_number = by_number if self.numbered or self._plain else {}
        for code, answer in enumerate(found.tolist()):
            if _number(answer) in by_number:
                places[_key(answer)] = by_number[_number(answer)]
            if _key(answer) not in places and bare.count(skeleton(answer)) == 1:  # 'Agree.'
                places[_key(answer)] = bare.index(skeleton(answer))
            if _key(answer) not in places:
                raise DataError(
                    f"Column {column.name!r} has the answer {answer!r} in "
                    f"{rows_named(column.index[codes == code])}, which is not among the levels "
                    f"{listing(map(repr, self.levels), 30)}. Add it, empty those cells, or read "
                    "the file with missing= (--missing)."
                )
        return np.array([*(places[_key(answer)] for answer in found), -1], dtype=np.int8)[codes]

    @property
    def _plain(self) -> bool:
        return not any(isinstance(_key(level), str) for level in self.levels)

    @property
    def values(self) -> Array | None:
        """The number that each level is or starts with, if they all have one."""
        found = [_number(level) for level in self.levels]
        return None if None in found else np.array(found, dtype=float)


def without_markers(table: pd.DataFrame, columns: list[str], levels: Any) -> pd.DataFrame:
    """Make gaps of 'NA' and its kin among the answers, unless they are declared levels."""
    lists = levels.values() if isinstance(levels, Mapping) else [] if levels is None else [levels]
    markers = NUMERIC_GAPS - {_key(level) for own in lists for level in checked_levels(own)}
    cleaned = {}
    for name in columns:
        if is_text(table[name]) and table[name].nunique() <= 10 * limits.CATEGORIES.most:
            found = [answer for answer in table[name].dropna().unique() if _key(answer) in markers]
            cleaned[name] = table[name].mask(table[name].isin(found))
    return table.assign(**cleaned)


def checked_levels(levels: Any) -> list[Any]:
    if isinstance(levels, str | set) or not hasattr(levels, "__iter__"):
        raise ArgumentError("levels must be a list of the answers, from lowest to highest.")
    levels = [level.item() if isinstance(level, np.generic) else level for level in levels]
    limits.CATEGORIES.check(len(levels), "levels")
    if len({_key(level) for level in levels}) < max(2, len(levels)):
        raise ArgumentError(f"levels must list at least two answers, each once: {levels!r}.")
    return levels


def _check_size(column: pd.Series) -> None:
    given = column.dropna().unique()  # spellings of one answer count once
    count = len(given) if len(given) > 1000 else len(set(map(_key, given)))
    limits.CATEGORIES.check(count, f"Column {column.name!r}")


def _unranked(column: pd.Series, common: Any) -> list[Any]:
    """An unordered item's answers: as any common levels list them, or else in natural order."""
    _check_size(column)
    found = {_key(answer): answer for answer in encode(column)[1].tolist()[::-1]}
    listed = [
        level
        for level in ([] if common is None else checked_levels(common))
        if _key(level) in found
    ]
    return listed if len(listed) == len(found) else [*found.values()][::-1]


def _common_order(columns: list[pd.Series]) -> list[Any]:
    longest = max(columns, key=lambda column: len(column.cat.categories))
    keys = [skeleton(_key(level)) for level in longest.cat.categories]
    for column in columns:
        own = [skeleton(_key(level)) for level in column.cat.categories]
        if own != keys:
            raise DataError(
                f"Items {column.name} ({listing(column.cat.categories)}) and {longest.name} "
                f"({listing(longest.cat.categories)}) are on different scales. Fit them apart; "
                "use cutpoints='by_item'; or, if they do share one, give levels."
            )
    return list(longest.cat.categories)


def _joined(columns: list[pd.Series]) -> list[Any]:
    """One list that keeps the order of every column's own answers."""
    order, labels = graphlib.TopologicalSorter[Any](), dict[Any, Any]()
    for column in columns:
        ordered = getattr(column.dtype, "ordered", False)
        own = list(column.cat.categories) if ordered else _own_order(column)
        keys = [skeleton(_key(level)) for level in own]
        labels = dict(zip(keys, own, strict=True)) | labels
        for k, key in enumerate(keys):
            order.add(key, *keys[:k])
    try:
        return [labels[key] for key in order.static_order()]
    except graphlib.CycleError as error:
        clash = listing(repr(labels[key]) for key in error.args[1][1:])
        raise DataError(f"The items put {clash} in different orders. Give levels.") from None


def _own_order(column: pd.Series) -> list[Any]:
    return AnswerScale.of([column], None, False).levels if column.notna().any() else []


def _filled(values: list[Any]) -> list[Any]:
    """With the whole numbers that nobody chose between them."""
    limits.CATEGORIES.check(len(values), "The table")
    if len(values) > 1 and all(isinstance(value, int) for value in values):
        step = math.gcd(*np.diff(values).tolist())
        if values[-1] - values[0] <= step * min(limits.CATEGORIES.most - 1, 2 * len(values)):
            return list(range(values[0], values[-1] + 1, step))
    return values


def _is_numbered(column: pd.Series) -> bool:
    """Each label has a number of its own, and they are not amounts such as '3 days', '1 week'."""
    labels = {skeleton(_key(answer)): answer for answer in column.dropna().unique()}.values()
    found = {_number(label) for label in labels}
    amounts = [text for text in map(str, map(_key, labels)) if re.match(r"\d+ \w", text)]
    units = {unit[1] for text in amounts if (unit := _UNIT.match(text.partition(" ")[2]))}
    return None not in found and len(found) == len(labels) and len(units) < 2


def _by_number(answers: Collection[Any]) -> list[Any]:
    """In order. A number that the items word differently stands alone."""
    labels = dict[Any, dict[str, Any]]()
    for answer in answers:
        if (number := _number(answer)) is not None:  # else it is another's, with stray marks
            labels.setdefault(number, {})[skeleton(_key(answer))] = answer
    single = {n: next(iter(own.values())) for n, own in labels.items() if len(own) == 1}
    worded = {n: label.strip() for n, label in single.items() if isinstance(_key(label), str)}
    return [worded.get(n, n) for n in _filled(sorted(labels))]


def _unordered(answers: Collection[Any]) -> DataError:
    labels = sorted(str(answer).strip() for answer in answers)
    real = [label for label in labels if not is_no_answer(label)]
    advice = "Leave a cell empty where there is no answer."
    if others := [label for label in labels if label not in real]:
        advice = f"If {listing(map(repr, others))} means no answer, read the file with "
        advice += f"missing={others!r} (--missing)."
    return DataError(
        f"The answers are text, so their order is not known: {listing(map(repr, labels), 30)}. "
        f"Give it from lowest to highest, as levels={real!r} rearranged (--levels on the command "
        "line). Items with answers of their own take a dict, levels={'item': [...]} "
        f"(--item-levels), and those with no order are named in nominal= (--nominal). {advice}"
    )


def scale_doubts(
    scale: AnswerScale, counts: Array, items: pd.Index, shared: bool, coded: bool
) -> list[Finding]:
    """About each ordered scale in turn.

    ``shared`` says whether the model takes all items to be on one scale, and ``coded`` whether the
    file's own labels have shown non-answers already.
    """
    scales, found = list(map(scale.of_item, items)), []
    for own in {id(each): each for each in scales if each.ordered}.values():
        on_it = np.array([each is own for each in scales])
        table = counts[on_it, : len(own.levels)]
        found += [] if coded else _non_answers(own, table)
        found += _doubts(own, table, items[on_it], shared)
    return list(dict.fromkeys(found))


def _doubts(scale: AnswerScale, counts: Array, items: pd.Index, shared: bool) -> list[Finding]:
    found, totals = [], counts.sum(axis=0)
    if unchosen := [scale.levels[k] for k in np.flatnonzero(totals == 0)]:
        found.append(wording.answers_unchosen(unchosen))
    if scale.declared:
        return found
    codes = _codes(scale, totals > 0) if shared else _codes_by_item(scale, counts)
    if len(codes):
        found.append(wording.answers_like_codes([scale.levels[k] for k in codes]))
    if shared:
        counts = np.where(np.isin(np.arange(len(totals)), codes), 0, counts)
        if longer := _longer_items(scale, counts, items):
            return found + longer
        _refuse_shorter(scale, counts, items)
    return found


def _non_answers(scale: AnswerScale, counts: Array) -> list[Finding]:
    """Labels such as "Don't know" at an end of a scale. In the middle they are neutral answers."""
    doubtful, found = np.array([is_no_answer(str(level)) for level in scale.levels]), set[int]()
    for used in map(np.flatnonzero, counts):
        for run in (used, used[::-1]):
            found.update(run[np.logical_and.accumulate(doubtful[run])])
    return [wording.non_answers_ranked([scale.levels[k] for k in sorted(found)])] if found else []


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


def _ends(scale: AnswerScale, counts: Array) -> list[Any]:
    return [scale.levels[k] for k in np.flatnonzero(counts)[[0, -1]]]


def _span(scale: AnswerScale, counts: Array) -> str:
    return "from {} to {}".format(*_ends(scale, counts))


def _longer_items(scale: AnswerScale, counts: Array, items: pd.Index) -> list[Finding]:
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
    own, others = (_ends(scale, counts[some].sum(axis=0)) for some in (longer, ~longer))
    return [wording.items_on_longer_scale(items[longer], own, others, levels=scale.levels)]


def _refuse_shorter(scale: AnswerScale, counts: Array, items: pd.Index) -> None:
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
