"""How each factor of a formula becomes columns: as a number, as levels or as a spline."""

import ast
from typing import Protocol

import numpy as np
import pandas as pd

from heterofit import limits, wording
from heterofit.errors import DataError, FormulaError, RowsError, listing
from heterofit.findings import Finding
from heterofit.formula.expressions import (
    SITES,
    SMOOTH,
    SPLINES,
    Expression,
    argument,
    called,
    options,
)
from heterofit.formula.terms import Factor
from heterofit.numerics.arrays import Array
from heterofit.numerics.splines import Smooth, Spline, SplineSpec
from heterofit.tables.columns import encode, is_factor, match, rows_named

FEWEST_SITES = 3
TYPICAL = "(typical)"
"""The site that has no effects."""


class Encoder(Protocol):
    names: list[str]

    def columns(self, frame: pd.DataFrame) -> Array: ...


class Number:
    def __init__(self, factor: Factor, frame: pd.DataFrame) -> None:
        self.expression = Expression(factor.node)
        self.text, self.names = factor.text, [factor.text]
        values = self.expression.values(frame, may_be_factor=True)
        self.extremes = np.array([[values.min()], [values.max()]])

    def columns(self, frame: pd.DataFrame) -> Array:
        return self.expression.values(frame)[:, None]


class Levels:
    """One indicator for each level. The first is the reference."""

    def __init__(self, factor: Factor, frame: pd.DataFrame) -> None:
        wrapped = called(factor.node) == "C"
        self.expression = Expression(argument(factor.node) if wrapped else factor.node)
        self.text = f"C({self.expression.text})" if wrapped else factor.text
        column = self._column(frame)
        limits.LEVELS.check(column.nunique(), f"The factor {self.text}")
        _, self.levels = encode(column)
        if len(self.levels) == 1:
            raise DataError(
                f"{self.text} is constant ({self.levels[0]}) in the rows used. "
                "Take it out of the formula."
            )
        if len(self.levels) == len(frame):
            raise DataError(f"{self.text} differs in every row, like an id. Take it out.")
        if wrapped and "ref" in options(factor.node):
            (first,) = self._codes(pd.Series([options(factor.node)["ref"]]), "ref= is")
            self.levels = self.levels.delete(first).insert(0, self.levels[first])
        self.names = [f"{self.text}[{level}]" for level in self.levels]
        self.extremes = np.eye(len(self.levels))

    def _column(self, frame: pd.DataFrame) -> pd.Series:
        if isinstance(self.expression.node, ast.Name):
            return frame[self.expression.node.id]
        return pd.Series(self.expression.values(frame), frame.index)

    def _codes(self, column: pd.Series, where: str = "") -> Array:
        codes = match(column, self.levels)
        if (codes < 0).any():
            unseen = column[codes < 0]
            where = where or f"{rows_named(unseen.index[:1]).capitalize()} has"
            raise RowsError(
                f"{where} {unseen.tolist()[0]!r}, a level of {self.text} that the fitted data "
                f"do not have. The levels are {listing(self.levels)}.",
                codes < 0,
            )
        return codes

    def columns(self, frame: pd.DataFrame) -> Array:
        return self.extremes[self._codes(self._column(frame))]


class Sites:
    """An indicator for every level, whose effects a penalty draws together. Others have none."""

    def __init__(self, factor: Factor, frame: pd.DataFrame) -> None:
        if not isinstance(node := argument(factor.node), ast.Name):
            raise FormulaError(f"{factor.text} takes a column, as in random(site).")
        self.column, self.text = node.id, factor.text
        limits.LEVELS.check(frame[self.column].nunique(), self.text)
        _, self.levels = encode(frame[self.column])
        if len(self.levels) < FEWEST_SITES:
            raise DataError(
                f"{self.text} needs {FEWEST_SITES} levels to tell how much they vary, and has "
                f"{listing(self.levels)}. Take it out, or write C({self.column})."
            )
        if len(self.levels) == len(frame):
            raise DataError(f"{self.column} differs in every row, like an id. Take it out.")
        self.names = [f"{self.text}[{level}]" for level in self.levels]

    def columns(self, frame: pd.DataFrame) -> Array:
        return 1.0 * (match(frame[self.column], self.levels)[:, None] == range(len(self.levels)))

    def unknown(self, frame: pd.DataFrame) -> Array:
        """Marks the rows of neither a fitted site nor the typical one."""
        labels = frame[self.column]
        return (match(labels, self.levels) < 0) & (match(labels, pd.Index([TYPICAL])) < 0)


def merged_knots(spec: SplineSpec, spline: Spline, name: str) -> list[Finding]:
    return [wording.knots_merged(name, spline.df, spec.size)] if spline.df != spec.size else []


class SplineTerm:
    def __init__(self, factor: Factor, frame: pd.DataFrame, smooth_df: int = 0) -> None:
        self.expression = Expression(argument(factor.node))
        kind, given = str(called(factor.node)), options(factor.node)
        x, name = self.expression.values(frame), self.expression.text
        self.text, self.findings = f"{kind}({name})", list[Finding]()
        if kind == SMOOTH:
            self.spline: Spline = Smooth.over(x, name, given.pop("df", smooth_df), **given)
        else:
            self.spline = (spec := SplineSpec(kind, **given)).place(x, name)
            self.findings = merged_knots(spec, self.spline, name)
        self.names = [f"{self.text}[{label}]" for label in self.spline.labels]
        outside = self.spline.outside(x)
        if outside.any():
            raise DataError(
                f"{name} is outside the bounds of its spline in "
                f"{rows_named(frame.index[outside])}. Widen the bounds or leave those rows out."
            )
        distinct = pd.unique(x)
        if len(distinct) <= (2 if kind == SMOOTH else len(self.names)):
            few = f"{name} has only {len(distinct)} distinct values ({listing(np.sort(distinct))})"
            if kind == SMOOTH:
                raise DataError(f"{few}, too few for a curve. Write {name} without smooth().")
            raise DataError(
                f"{few}, too few for an intercept and the {len(self.names)} coefficients of "
                f"{self.text}. Lower df or degree."
            )

    def columns(self, frame: pd.DataFrame) -> Array:
        return self.spline.basis(self.expression.values(frame))


def learn(factor: Factor, frame: pd.DataFrame, smooth_df: int = 0) -> Encoder:
    """The encoder that suits a factor, set up from the rows that will be fitted."""
    if called(factor.node) == "offset":
        raise FormulaError("offset(...) can only be a term by itself in a variance model's scale.")
    if called(factor.node) == SMOOTH and not smooth_df:
        raise FormulaError(
            f"{factor.text} can only stand among the fixed terms of a growth curve. Here, use "
            "ispline(..., shape='free')."
        )
    if called(factor.node) == SITES:
        if not smooth_df:
            raise FormulaError(
                f"{factor.text} can only stand among the fixed terms of a growth curve. Here, "
                "use a random term, as in (1 | lab)."
            )
        return Sites(factor, frame)
    if called(factor.node) in (*SPLINES, SMOOTH):
        return SplineTerm(factor, frame, smooth_df)
    labelled = isinstance(factor.node, ast.Name) and is_factor(frame[factor.node.id])
    if labelled or called(factor.node) == "C":
        return Levels(factor, frame)
    return Number(factor, frame)
