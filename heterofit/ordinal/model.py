"""The description of an ordinal mixture."""

import ast
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from heterofit import limits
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
from heterofit.models import Model
from heterofit.numerics.arrays import Array
from heterofit.ordinal.scale import Scale, without_markers
from heterofit.ordinal.sheets import Form, Sheet
from heterofit.tables.columns import encode, gap_reasons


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
        check_choice("item_effects", item_effects, ("none", "shared", "by_cluster"))
        own, common = _covariates(formula), _covariates(shared or "1")
        self.formula, self.clusters, self.item_effects = formula, int(clusters), item_effects
        self._form = form = _form(own, common, items, subject, item)
        self._take(data, form.answer_columns + form.required)
        self._table = without_markers(self._table, form.answer_columns, levels)

        reasons = gap_reasons(self._table[form.required])
        reasons[self._table[form.answer_columns].isna().all(axis=1).to_numpy()] = "no answer"
        rows = self._leave_out(reasons)
        self._scale = Scale.of([rows[name] for name in form.answer_columns], levels)
        sheet = form.sheet(rows, self._scale)
        self._subjects = sheet.subjects
        notes = self._lost_subjects() + self._describe_answers(sheet)

        self._designs = Design(own.terms, sheet.covariates), Design(common.terms, sheet.covariates)
        for design in self._designs:
            design.refuse_shapes("an ordinal mixture")
            notes += design.notes
        self._own_names, self._shared_names = (design.names[1:] for design in self._designs)
        self._x = self._covariate_matrix(sheet.covariates)
        names = ["Intercept", *self._own_names, *self._shared_names]
        self._whitening = Whitening.of(np.insert(self._x, 0, 1.0, axis=1), names)
        limits.COLUMNS.check(self._n_parameters, "The model")
        if clusters > len(self._subjects):
            raise DataError(f"{len(self._subjects)} subjects cannot form {clusters} clusters.")
        self._arguments = {
            "formula": formula,
            "clusters": self.clusters,
            "items": form.items or None,
            "subject": subject,
            "item": item,
            "levels": None if levels is None else self._scale.levels,
            "shared": shared,
            "item_effects": item_effects,
        }
        self._seal(notes)

    def _lost_subjects(self) -> list[str]:
        if not self._form.subject or self._used.all():
            return []
        lost = encode(self._table[self._form.subject])[1].difference(self._subjects, sort=False)
        named = f"{self._form.subject} {listing(lost)}"
        note = f"Left out {counted(len(lost), 'subject')} altogether: {named}."
        return [note] if len(lost) else []

    def _describe_answers(self, sheet: Sheet) -> list[str]:
        size = len(self._scale.levels)
        columns = sheet.positions.T
        counts = np.array([np.bincount(column + 1, minlength=size + 1)[1:] for column in columns])
        answered = counts.any(axis=1)
        self._chosen = np.flatnonzero(counts.sum(axis=0))
        if len(self._chosen) < 2:
            raise DataError(f"Every answer is {self.levels[self._chosen[0]]!r}: nothing varies.")
        if len(self._subjects) < 2:
            raise DataError("Only one subject has usable answers; clustering takes many.")
        self._items, self._y = sheet.items[answered], self._codes(sheet.positions[:, answered])
        if len(self._items) == 1 and self.clusters > 1:
            raise DataError(
                "With one item a subject, clusters cannot be told from chance. Give more items, "
                "or use clusters=1."
            )
        empty = [f"Nobody answered item {name}; it is left out." for name in sheet.items[~answered]]
        return self._scale.doubts(counts[answered], self._items) + empty

    def _codes(self, positions: Array) -> Array:
        """Answers numbered among the chosen levels, with -1 for a gap or an unchosen level."""
        lookup = np.full(len(self._scale.levels) + 1, -1, dtype=np.int8)
        lookup[self._chosen] = np.arange(len(self._chosen))
        return lookup[positions]

    def _covariate_matrix(self, frame: pd.DataFrame) -> Array:
        """The per-cluster covariates, then the shared ones."""
        return np.hstack([design.matrix(frame)[:, 1:] for design in self._designs])

    @property
    def levels(self) -> list[Any]:
        """The answers from lowest to highest."""
        return list(self._scale.levels)

    @property
    def n_obs(self) -> int:
        """The number of answers used."""
        return int((self._y >= 0).sum())

    @property
    def _label_columns(self) -> list[str]:
        return self._form.required

    @property
    def _effect_columns(self) -> int:
        """How many items the model tells apart."""
        return 1 if self.item_effects == "none" else len(self._items)

    @property
    def _n_parameters(self) -> int:
        copies = self.clusters if self.item_effects == "by_cluster" else 1
        items = copies * (self._effect_columns - 1)
        per_cluster = self.clusters * (2 + len(self._own_names))
        return len(self._chosen) - 3 + per_cluster + len(self._shared_names) + items

    def _size(self) -> str:
        answers, subjects = counted(self.n_obs, "answer"), counted(len(self._subjects), "subject")
        return f"{answers} from {subjects} to {counted(len(self._items), 'item')}"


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
