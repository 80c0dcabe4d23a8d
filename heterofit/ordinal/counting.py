"""Tables of answer patterns, in which a row stands for a count of respondents."""

import re

import numpy as np

from heterofit import limits
from heterofit.errors import DataError
from heterofit.findings import Finding
from heterofit.numerics.arrays import Array
from heterofit.ordinal import wording
from heterofit.ordinal.answer_table import Roles, Sheet
from heterofit.tables.columns import numbers, rows_named

_NAMED_SO = re.compile(r"n|f|counts?|freq\w*|cases|total|observed|number", re.IGNORECASE)
_TWINS = 3.0
"""If single respondents would give this many pairs of equal rows, none has a chance of 5%."""


def rows_of_subjects(sheet: Sheet, counts: str | None) -> Array:
    """Each row of the sheet, as many times as its count."""
    rows = np.arange(len(sheet.subjects))
    if counts is None:
        return rows
    values = numbers(sheet.covariates[counts])
    if (broken := values % 1 != 0).any():
        raise DataError(
            f"{counts} is not a whole number in {rows_named(sheet.covariates.index[broken])}, so "
            "it cannot be a count. Survey weights are given as weights= (--weights)."
        )
    limits.RESPONDENTS.check(total := int(values.sum()), f"By {counts}, the table")
    limits.CELLS.check(total * len(sheet.items), "The table of subjects by items")
    return rows.repeat(values.astype(np.int64))


def doubts(sheet: Sheet, roles: Roles) -> list[Finding]:
    """Whether the weights are whole numbers, on rows that differ more than respondents' would."""
    if roles.weights is None or roles.counts is not None:
        return []
    weights, rows = numbers(sheet.covariates[roles.weights]), len(sheet.subjects)
    if (weights % 1).any() or np.ptp(weights) == 0:
        return []
    others = sheet.covariates.drop(columns=roles.weights).reset_index(drop=True)
    codes = np.column_stack(
        [sheet.positions + 1, *(own.factorize()[0] for _, own in others.items())]
    )
    alike = np.prod([((np.bincount(own, weights) / weights.sum()) ** 2).sum() for own in codes.T])
    telling = _NAMED_SO.fullmatch(roles.weights) or alike * rows * (rows - 1) / 2 > _TWINS
    distinct = telling and len(np.unique(codes, axis=0)) == rows
    return [wording.weights_like_counts(roles.weights)] if distinct else []
