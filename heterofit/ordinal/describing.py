"""From a user's arguments and table to the data record of an ordinal mixture."""

import ast
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heterofit import limits
from heterofit.errors import (
    ArgumentError,
    DataError,
    FormulaError,
    check_choice,
    check_count,
    check_positive,
    counted,
    listed,
    listing,
    suggestion,
)
from heterofit.findings import Finding
from heterofit.formula.terms import INTERCEPT, Formula, parse, term_columns
from heterofit.model_data import RowMask
from heterofit.numerics.arrays import Array
from heterofit.ordinal import counting, wording
from heterofit.ordinal.answer_table import ItemTable, Roles, TableForm
from heterofit.ordinal.cutpoints import CutpointIndex
from heterofit.ordinal.data import Covariates, OrdinalData, answer_codes, mirrored
from heterofit.ordinal.links import LINKS
from heterofit.ordinal.questions import Questions
from heterofit.ordinal.scale import (
    AnswerScale,
    checked_levels,
    own_ranges,
    scale_doubts,
    without_markers,
)
from heterofit.ordinal.structures import (
    FreeProbabilities,
    ItemClusters,
    ItemCutpoints,
    ItemEffects,
    ItemsAlike,
    Structure,
)
from heterofit.survey_design import SurveyDesign
from heterofit.tables.codebook import Codebook
from heterofit.tables.columns import encode, gap_reasons, numbers, weight_reasons
from heterofit.tables.frames import as_frame
from heterofit.tables.names import fitting_pattern, places_of, places_of_all, places_spanned


class Formulas(NamedTuple):
    own: Formula
    shared: Formula
    membership: Formula

    @classmethod
    def of(cls, own: str, shared: str | None, membership: str | None) -> "Formulas":
        parsed = cls(*(_covariates(text) for text in (own, shared or "1", membership or "1")))
        both = [term for term in parsed.own.terms if term and term in parsed.shared.terms]
        if names := term_columns(tuple(both)):
            raise FormulaError(
                f"{listing(names)} is in both the formula, which gives it an effect for each "
                "cluster, and shared, which gives it one for all. Keep one."
            )
        return parsed


class Choices(NamedTuple):
    """The arguments that decide the structure."""

    clusters: int
    item_effects: str
    cutpoints: str
    shrinkage: float | None
    link: str
    item_clusters: int | None

    def check(self) -> None:
        check_count("clusters", self.clusters)
        limits.CLUSTERS.check(self.clusters, "The model")
        check_choice("item_effects", self.item_effects, ("none", "shared", "by_cluster"))
        check_choice("cutpoints", self.cutpoints, ("shared", "by_item", "free"))
        check_choice("link", self.link, LINKS)
        if self.link != "logit" and self.cutpoints == "free":
            raise ArgumentError(
                f"Free probabilities have no link. For {self.link!r}, give other cutpoints."
            )
        if self.shrinkage is not None and self.cutpoints != "free":
            raise ArgumentError("shrinkage does nothing without cutpoints='free'.")
        if self.shrinkage is not None and self.shrinkage != 0:
            check_positive("shrinkage", self.shrinkage)
        if self.item_clusters is None:
            return
        check_count("item_clusters", self.item_clusters)
        limits.CLUSTERS.check(self.item_clusters, "The model")
        if self.cutpoints != "shared":
            raise ArgumentError(
                "The items of a cluster are answered alike, so item_clusters needs shared "
                "cutpoints."
            )

    def structure(self, questions: Questions, own: list[str], shared: list[str]) -> Structure:
        """Given the names of the covariates."""
        layout = CutpointIndex(questions.item_offered[: 1 if self.cutpoints == "shared" else None])
        common = int(self.clusters), questions, layout, LINKS[self.link], own, shared
        interaction = self.item_effects == "by_cluster"
        if self.cutpoints == "free":
            shrinkage = None if self.shrinkage is None else float(self.shrinkage)
            return FreeProbabilities(*common, interaction=True, shrinkage=shrinkage)
        if layout.by_item:
            return ItemCutpoints(*common, interaction)
        if self.item_clusters is not None and self.item_clusters > 1:
            return ItemClusters(*common, interaction, int(self.item_clusters))
        if self.item_clusters == 1 or self.item_effects == "none":
            return ItemsAlike(*common)
        return ItemEffects(*common, interaction)


def form_of(
    formulas: Formulas,
    data: Any,
    items: Any,
    subject: Any,
    item: Any,
    roles: Roles,
    item_table: ItemTable,
) -> TableForm:
    response = formulas.own.response.node if formulas.own.response else None
    answer = response.id if isinstance(response, ast.Name) else None
    wide = items is not None and not (response or item)
    long = answer and subject and item and items is None
    if formulas.shared.response or formulas.membership.response or not (wide or long):
        raise ArgumentError(
            "Describe a wide table as '~ covariates' with items=[...] (--items), or a long one as "
            "'answer ~ covariates' with subject= and item= (--subject, --item)."
        )
    if roles.columns and roles.counts is not None and roles.count(roles.counts) > 1:
        raise ArgumentError(f"{roles.counts} cannot be the counts and a part of the design too.")
    named = Formula(None, tuple(term for f in formulas for term in f.terms), ()).columns
    of_items, steady = (
        [name for name in named if item_table.holds(name)],
        formulas.membership.columns,
    )
    covariates = [name for name in named if name not in of_items]
    for name in of_items:
        if name in steady:
            raise ArgumentError(f"{name} describes the items, so it cannot predict membership.")
        if name in map(str, as_frame(data).columns):
            raise ArgumentError(f"{name} is in both the table and item_covariates. Rename one.")
    others = [*filter(None, [subject]), *roles.columns, *covariates]
    names = item_names(items, as_frame(data), others) if wide else []
    if wide and (not names or len(set(names)) < len(names)):
        raise ArgumentError(f"items must be a list of different column names, not {items!r}.")
    limits.ITEMS.check(len(names), "The model")
    form = TableForm(subject, names, answer, item, covariates, roles, steady, of_items, item_table)
    if both := [name for name in form.answer_columns if name in (*form.required, *roles)]:
        raise ArgumentError(
            f"{listing(both)} cannot be an answer and also an id, a covariate, a count or a weight."
        )
    return form


def item_names(items: Any, table: pd.DataFrame, others: Collection[str]) -> list[str]:
    """With each pattern or range spelt out. Those pass over the columns that have other uses."""
    columns, names = [str(column) for column in table.columns], list[str]()
    wording, taken = Codebook.of(table).column_labels, places_of_all(others, columns)
    for entry in [items] if isinstance(items, str) else map(str, items):
        places = [] if places_of(entry, columns) else places_spanned(entry, columns)
        if "*" in entry and not places and not places_of(entry, columns):
            places = fitting_pattern(entry, (wording.get(name, "") for name in columns))
            if not places:
                raise DataError(f"No column fits {entry!r}. They are {listing(columns, 15)}.")
        names += [columns[k] for k in places if k not in taken] if places else [entry]
    return names


class Answering(NamedTuple):
    """What the user says of the items' answers. Items may be named by patterns or ranges."""

    levels: Any
    reverse: list[Any]
    nominal: list[Any]
    joint: list[list[Any]]

    @classmethod
    def of(cls, levels: Any, reverse: Any, nominal: Any, joint: Any) -> "Answering":
        groups = listed(joint)
        if groups and not any(isinstance(group, list | tuple) for group in groups):
            groups = [groups]
        if not all(isinstance(group, list | tuple) and len(group) > 1 for group in groups):
            raise ArgumentError(f"joint lists pairs of items, as in [('a', 'b')], not {joint!r}.")
        unordered = ["*"] if nominal is True else [] if nominal is False else listed(nominal)
        return cls(levels, listed(reverse), unordered, list(map(list, groups)))

    @property
    def least_cutpoints(self) -> str:
        """The plainest that such items allow."""
        if self.nominal or self.joint:
            return "free"
        return "by_item" if isinstance(self.levels, Mapping) else "shared"

    def check(self, cutpoints: str) -> None:
        if self.least_cutpoints == "free" != cutpoints:
            raise ArgumentError(
                "Unordered and joint items have no cutpoints. "
                "Leave the cutpoints argument out, or give 'free'."
            )
        if self.least_cutpoints != "shared" == cutpoints:
            raise ArgumentError(
                "Items with levels of their own cannot share cutpoints. Give 'by_item' or 'free'."
            )

    def scale(self, form: TableForm, rows: pd.DataFrame, shared: bool) -> AnswerScale:
        levels = self.levels
        if not (self.nominal or isinstance(levels, Mapping)):
            return AnswerScale.of([rows[name] for name in form.answer_columns], levels, not shared)
        items = pd.Index(columns := form.by_item(rows))
        if isinstance(levels, Mapping):
            levels = {
                items[j]: own for key, own in levels.items() for j in _named("levels", [key], items)
            }
        return AnswerScale.by_item(columns, levels, items[_named("nominal", self.nominal, items)])

    def declared(self, scale: AnswerScale) -> Any:
        """The levels, as plain values that can be saved."""
        if isinstance(self.levels, Mapping):
            return {name: list(own) for name, own in scale.lists.items() if name in scale.own}
        return None if self.levels is None else scale.levels[:] or checked_levels(self.levels)

    def groups(self, items: pd.Index, kept: Array) -> list[list[int]]:
        """The joint ones, among the items that are kept."""
        groups = [_named("joint", group, items) for group in self.joint]
        everyone = pd.Index([j for group in groups for j in group], dtype=int)
        if everyone.has_duplicates:
            twice = items[everyone[everyone.duplicated()][0]]
            raise ArgumentError(
                f"joint names {twice} twice. To join three items, list them as one."
            )
        among = ([int(kept[:j].sum()) for j in group if kept[j]] for group in groups)
        return [group for group in among if len(group) > 1]


def describe(
    table: pd.DataFrame, form: TableForm, formulas: Formulas, choices: Choices, given: Answering
) -> OrdinalData:
    clusters, shared = choices.clusters, choices.cutpoints == "shared"
    mask = _answered_rows(without_markers(table, form.answer_columns, given.levels), form)
    scale = given.scale(form, mask.rows, shared)
    sheet = form.sheet(mask.rows, scale)
    row = counting.rows_of_subjects(sheet, form.roles.counts)
    as_given = _counts(sheet.positions[row], scale)
    mirrors = _mirrors(given.reverse, sheet.items, scale, as_given, shared)
    positions = mirrored(sheet.positions, sheet.items, mirrors)
    counts = _counts(positions, scale)
    answered = counts.sum(axis=1) > 0
    kept = answered if shared else (counts > 0).sum(axis=1) > 1
    _refuse_too_little(len(row), scale, counts, kept, clusters)
    chosen, idle = np.flatnonzero(counts[kept].sum(axis=0)), sheet.items[answered & ~kept]
    _refuse_too_few_items(int(kept.sum()), choices.item_clusters or 1)
    covariates = Covariates.of(formulas, sheet)
    questions = Questions(sheet.items[kept], scale, chosen, (counts[kept][:, chosen] > 0) | shared)
    questions = questions.joining(given.groups(sheet.items, kept))
    if len(questions.groups) < 2 and questions.joint:
        raise DataError("Joining leaves one item, so nothing is left to model. Give more items.")
    structure = choices.structure(questions, covariates.own.names[1:], covariates.shared.names[1:])
    each_item = structure.effect_columns > 1 and not structure.groups_items
    x, z = covariates.checked(sheet, kept, each_item)
    sampling = SurveyDesign.of(sheet.covariates.iloc[row], form.roles.strata, form.roles.psu)
    unlisted = given.levels is None or isinstance(given.levels, Mapping)
    inferred = form.answer_columns if unlisted and not (form.answer and scale.own) else []
    ranked = mask.code_doubts(name for name in inferred if name not in scale.own)
    findings = (
        *mask.findings([*form.required, *sampling.columns]),
        *form.item_table.doubts(form.of_items),
        *ranked,
        *_lost_subjects(mask, form, sheet.subjects),
        *scale_doubts(scale, as_given[answered], sheet.items[answered], shared, bool(ranked)),
        *map(wording.item_unanswered, sheet.items[~answered]),
        *map(wording.item_constant, idle),
        *dict.fromkeys(found for design in covariates for found in design.findings),
        *counting.doubts(sheet, form.roles),
        *sampling.findings(),
    )
    weights = numbers(sheet.covariates[form.weights])[row] if form.weights else np.ones(len(row))
    return OrdinalData(
        mask=mask,
        y=questions.fold(answer_codes(positions[:, kept], scale, chosen))[row],
        form=form,
        subjects=sheet.subjects[row] if form.roles.counts else sheet.subjects,
        covariates=covariates,
        x=x[row],
        z=z[row],
        weights=weights / weights.max() / np.mean(weights / weights.max()),
        structure=structure,
        mirrors=mirrors,
        idle=idle,
        findings=findings,
        sampling=sampling,
    )


def _named(role: str, entries: Sequence[Any], items: pd.Index) -> list[int]:
    """The places of the items that some names, patterns or ranges mean."""
    found = []
    for entry in map(str, entries):
        if not (places := places_spanned(entry, items)):
            raise ArgumentError(
                f"{role} names {entry!r}, which is not an item.{suggestion(entry, items)} "
                f"The items are {listing(items, 15)}."
            )
        found += places
    return found


def _covariates(text: str) -> Formula:
    if not isinstance(text, str):
        raise ArgumentError(f"Covariates are given as text, such as 'age + C(sex)', not {text!r}.")
    parsed = parse(text)
    if parsed.random or INTERCEPT not in parsed.terms:
        raise FormulaError(
            f"An ordinal mixture takes no random term and always has its intercepts: {text!r}. "
            "List the covariates, or write 1 for none."
        )
    return parsed


def _answered_rows(table: pd.DataFrame, form: TableForm) -> RowMask:
    reasons = gap_reasons(table[list(dict.fromkeys([*form.required, *form.roles.columns]))])
    reasons[table[form.answer_columns].isna().all(axis=1).to_numpy()] = "no answer"
    reasons = weight_reasons(table, form.roles.counts, reasons, "count")
    return RowMask.of(table, weight_reasons(table, form.weights, reasons))


def _lost_subjects(mask: RowMask, form: TableForm, kept: pd.Index) -> list[Finding]:
    if not form.subject or mask.used.all():
        return []
    lost = encode(mask.table[form.subject])[1].difference(kept, sort=False)
    return [wording.respondents_left_out(form.subject, lost)] if len(lost) else []


def _counts(positions: Array, scale: AnswerScale) -> Array:
    """By item and level."""
    size = scale.width + 1
    return np.array([np.bincount(column + 1, minlength=size)[1:] for column in positions.T])


def _mirrors(
    reverse: Sequence[Any], items: pd.Index, scale: AnswerScale, counts: Array, shared: bool
) -> dict[Any, int]:
    """An item is reversed on the common scale, or on its own if that is plainly shorter."""
    mirrors, ranges = dict[Any, int](), own_ranges(scale, counts)
    for j in _named("reverse", reverse, items):
        if scale.of_item(items[j]) is not scale:
            raise ArgumentError(
                f"{items[j]} has answers of its own, so it cannot be reversed. If they have an "
                "order, list its levels the other way round."
            )
        mirrors[items[j]] = len(scale.levels) - 1 if shared else int(ranges[j].sum())
    return mirrors


def _refuse_too_little(
    subjects: int, scale: AnswerScale, counts: Array, kept: Array, clusters: int
) -> None:
    chosen = np.flatnonzero(counts.sum(axis=0))
    if len(chosen) < 2 and not scale.own:
        raise DataError(f"Every answer is {scale.levels[chosen[0]]!r}: nothing varies.")
    if subjects < 2:
        raise DataError("Only one subject has usable answers; clustering takes many.")
    if not kept.any():
        raise DataError("Everyone gave the same answer to each item: nothing varies.")
    if kept.sum() == 1 and clusters > 1:
        raise DataError(
            "With one item a subject, clusters cannot be told from chance. Give more items, "
            "or use clusters=1."
        )
    if clusters > subjects:
        raise DataError(f"{subjects} subjects cannot form {clusters} clusters.")


def _refuse_too_few_items(items: int, item_clusters: int) -> None:
    if item_clusters > items:
        raise DataError(f"{counted(items, 'item')} cannot form {item_clusters} clusters.")
