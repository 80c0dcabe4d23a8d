"""The description of an ordinal mixture."""

import ast
from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from heterofit import limits
from heterofit.data import RowMask
from heterofit.errors import (
    ArgumentError,
    DataError,
    FormulaError,
    check_choice,
    check_count,
    counted,
    listing,
)
from heterofit.formula.design import Design, Whitening
from heterofit.formula.terms import INTERCEPT, Formula, parse
from heterofit.models import Model, Recipe, take
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import Covariates, ItemEffects, OrdinalData, answer_codes
from heterofit.ordinal.links.logit import LOGIT
from heterofit.ordinal.scale import Scale, without_markers
from heterofit.ordinal.sheets import Form, Sheet
from heterofit.tables.columns import encode, gap_reasons

_ITEM_EFFECTS = {
    "none": ItemEffects(present=False, by_cluster=False),
    "shared": ItemEffects(present=True, by_cluster=False),
    "by_cluster": ItemEffects(present=True, by_cluster=True),
}


class OrdinalArguments(TypedDict):
    formula: str
    clusters: int
    items: list[str] | None
    subject: str | None
    item: str | None
    levels: list[Any] | None
    shared: str | None
    item_effects: str


class OrdinalMixture(Model):
    """Clusters of subjects who answer ordinal items alike, under proportional odds.

    Equations (1) to (6) of Preedalikit et al. (2023).

    Parameters
    ----------
    formula : str
        ``"answer ~ covariates"`` for a long table, ``"~ covariates"`` for a wide one. Each
        covariate has one effect for each cluster; ``1`` means none.
    data : DataFrame
        Polars and Arrow tables are converted. An empty cell is a missing answer.
    clusters : int
    items : list of str
        A wide table's answer columns.
    subject, item : str
        A long table's id columns. A wide table may have ``subject``; else its index is the id.
    levels : list, optional
        The answers from lowest to highest. Text answers need it.
    shared : str, optional
        Covariates with one effect for all clusters, such as ``"age + C(sex)"``.
    item_effects : {'none', 'shared', 'by_cluster'}
    """

    kind = "ordinal"
    title = "Ordinal mixture"
    citation = "Preedalikit et al. (2023)"

    recipe: Recipe[OrdinalArguments]
    data: OrdinalData

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        clusters: int,
        items: Sequence[str] | None = None,
        subject: str | None = None,
        item: str | None = None,
        levels: Sequence[Any] | None = None,
        shared: str | None = None,
        item_effects: str = "none",
    ) -> None:
        check_count("clusters", clusters)
        limits.CLUSTERS.check(clusters, "The model")
        check_choice("item_effects", item_effects, _ITEM_EFFECTS)
        own, common = _covariates(formula), _covariates(shared or "1")
        form = _form(own, common, items, subject, item)
        source, table = take(data, form.answer_columns + form.required)
        mask = _answered_rows(without_markers(table, form.answer_columns, levels), form)
        rows = mask.rows
        scale = Scale.of([rows[name] for name in form.answer_columns], levels)
        sheet = form.sheet(rows, scale)
        counts = _answer_counts(sheet, scale, clusters)
        answered, chosen = counts.any(axis=1), np.flatnonzero(counts.sum(axis=0))
        covariates, x = _designs(own, common, sheet.covariates)
        notes = (
            *mask.notes(form.required),
            *mask.code_doubts(form.answer_columns if levels is None else []),
            *_lost_subjects(mask, form, sheet.subjects),
            *scale.doubts(counts[answered], sheet.items[answered]),
            *(f"Nobody answered item {name}; it is left out." for name in sheet.items[~answered]),
            *(note for design in covariates for note in design.notes),
        )

        self.formula, self.clusters, self.item_effects = formula, int(clusters), item_effects
        arguments = OrdinalArguments(
            formula=formula,
            clusters=self.clusters,
            items=form.items or None,
            subject=subject,
            item=item,
            levels=None if levels is None else scale.levels,
            shared=shared,
            item_effects=item_effects,
        )
        self.recipe = Recipe(arguments, source)
        self.data = OrdinalData(
            mask=mask,
            y=answer_codes(sheet.positions[:, answered], scale, chosen),
            form=form,
            scale=scale,
            chosen=chosen,
            subjects=sheet.subjects,
            items=sheet.items[answered],
            covariates=covariates,
            x=x,
            clusters=self.clusters,
            item_effects=_ITEM_EFFECTS[item_effects],
            link=LOGIT,
            notes=notes,
        )
        limits.COLUMNS.check(self.data.n_parameters, "The model")
        if clusters > len(sheet.subjects):
            raise DataError(f"{len(sheet.subjects)} subjects cannot form {clusters} clusters.")

    @property
    def levels(self) -> list[Any]:
        """The answers from lowest to highest."""
        return self.data.levels


def _answered_rows(table: pd.DataFrame, form: Form) -> RowMask:
    reasons = gap_reasons(table[form.required])
    reasons[table[form.answer_columns].isna().all(axis=1).to_numpy()] = "no answer"
    return RowMask.of(table, reasons)


def _lost_subjects(mask: RowMask, form: Form, kept: pd.Index) -> list[str]:
    if not form.subject or mask.used.all():
        return []
    lost = encode(mask.table[form.subject])[1].difference(kept, sort=False)
    note = f"Left out {counted(len(lost), 'subject')} altogether: {form.subject} {listing(lost)}."
    return [note] if len(lost) else []


def _answer_counts(sheet: Sheet, scale: Scale, clusters: int) -> Array:
    """By item and level. Answers that cannot be clustered are refused."""
    size, columns = len(scale.levels), sheet.positions.T
    counts = np.array([np.bincount(column + 1, minlength=size + 1)[1:] for column in columns])
    chosen = np.flatnonzero(counts.sum(axis=0))
    if len(chosen) < 2:
        raise DataError(f"Every answer is {scale.levels[chosen[0]]!r}: nothing varies.")
    if len(sheet.subjects) < 2:
        raise DataError("Only one subject has usable answers; clustering takes many.")
    if counts.any(axis=1).sum() == 1 and clusters > 1:
        raise DataError(
            "With one item a subject, clusters cannot be told from chance. Give more items, "
            "or use clusters=1."
        )
    return counts


def _designs(own: Formula, common: Formula, frame: pd.DataFrame) -> tuple[Covariates, Array]:
    covariates = Covariates(Design(own.terms, frame), Design(common.terms, frame))
    for design in covariates:
        design.refuse_shapes("an ordinal mixture")
    x, names = covariates.matrix(frame), covariates.own.names + covariates.shared.names[1:]
    Whitening.of(np.insert(x, 0, 1.0, axis=1), names)  # names a constant or collinear covariate
    return covariates, x


def _covariates(text: str) -> Formula:
    parsed = parse(text)
    if parsed.random or INTERCEPT not in parsed.terms:
        raise FormulaError(
            f"An ordinal mixture takes no random term and always has its intercepts: {text!r}. "
            "List the covariates, or write 1 for none."
        )
    return parsed


def _form(own: Formula, common: Formula, items: Any, subject: str | None, item: str | None) -> Form:
    response = own.response.node if own.response else None
    answer = response.id if isinstance(response, ast.Name) else None
    wide = items is not None and not (response or item)
    if common.response or not (wide or (answer and subject and item and items is None)):
        raise ArgumentError(
            "Describe a wide table as '~ covariates' with items=[...] (--items), or a long one as "
            "'answer ~ covariates' with subject= and item= (--subject, --item)."
        )
    names = [] if items is None or isinstance(items, str) else [str(name) for name in items]
    if wide and (not names or len(set(names)) < len(names)):
        raise ArgumentError(f"items must be a list of different column names, not {items!r}.")
    limits.ITEMS.check(len(names), "The model")
    covariates = Formula(None, own.terms + common.terms, ()).columns
    form = Form(subject, names, answer, item, covariates)
    if both := [name for name in form.answer_columns if name in form.required]:
        raise ArgumentError(f"{listing(both)} cannot be an answer and also an id or a covariate.")
    return form
