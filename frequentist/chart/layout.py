"""A growth table's columns, and the models that they can support."""

import ast
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heterofit import GrowthCurve
from heterofit.errors import ArgumentError, DataError, check_choice
from heterofit.formula.expressions import Expression, quoted
from heterofit.growth.lms.data import mask_of
from heterofit.growth.lms.families import FAMILIES
from heterofit.numerics.arrays import Array
from heterofit.numerics.smooths import SMOOTH_SHAPES
from heterofit.tables.columns import is_factor
from heterofit.tables.frames import as_frame, take_columns

_MOST_GROUPS = 12
_FEWEST_ROWS = 20
_SUBJECTS_FOR_EACH_EFFECT = 8
EFFECTS = (1, 2, 3, 5)


class ChartForm(NamedTuple):
    """One candidate. ``sd`` and ``skew`` are each 'smooth', 'linear' or 'constant'."""

    family: str
    power: float
    sd: str
    skew: str
    effects: int
    """For each subject: none, a level, a slope too, or a spline."""


@dataclass(frozen=True, eq=False)
class GrowthTable:
    table: pd.DataFrame
    value: str
    age: str
    by: tuple[str, ...]
    subject: str | None
    weights: str | None
    shape: str

    @classmethod
    def of(
        cls,
        data: Any,
        value: str,
        age: str,
        by: str | Sequence[str] | None,
        subject: str | None,
        weights: str | None,
        shape: str,
    ) -> "GrowthTable":
        check_choice("shape", shape, SMOOTH_SHAPES)
        groups = tuple(by) if isinstance(by, list | tuple) else (by,) * (by is not None)
        names = [value, age, *groups, *(name for name in (subject, weights) if name is not None)]
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise ArgumentError(
                f"value, age, by, subject and weights each name a column of their own, not {names}."
            )
        layout = cls(as_frame(data), value, age, tuple(map(str, groups)), subject, weights, shape)
        layout._check()
        return layout

    def _check(self) -> None:
        if self.groups > _MOST_GROUPS:
            raise DataError(
                f"by makes {self.groups} groups, and a chart has at most {_MOST_GROUPS}. Put a "
                "covariate such as height in the formula of a GrowthCurve."
            )
        ages = pd.Series(self.numbers(self.age))
        keys = [self.rows[name].astype(str).to_numpy() for name in self.varying]
        for levels in itertools.product(*map(np.unique, keys)):
            own = ages[np.all([ages.notna(), *map(np.equal, keys, levels)], axis=0)]
            if len(own) < _FEWEST_ROWS or own.nunique() < 3:
                group = ", ".join(map(" ".join, zip(self.varying, levels, strict=True)))
                raise DataError(
                    f"A chart needs {_FEWEST_ROWS} complete rows at 3 values of {self.age}, but "
                    f"{group or 'the table'} has {len(own)} at {own.nunique()}."
                    + " Leave those rows out, or merge them with another group."
                    * bool(group)
                )

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Those that can be used."""
        names = [self.value, self.age, *self.by, *filter(None, [self.subject, self.weights])]
        return mask_of(take_columns(self.table, names), self.weights).rows

    def numbers(self, name: str) -> Array:
        return Expression(ast.Name(name)).values(self.rows)

    @cached_property
    def varying(self) -> list[str]:
        """Those of ``by`` that have more than one level."""
        return [name for name in self.by if self.rows[name].nunique() > 1]

    @cached_property
    def groups(self) -> int:
        return len(self.rows[self.varying].drop_duplicates()) if self.varying else 1

    @cached_property
    def effects(self) -> list[int]:
        """The numbers of effects for which enough subjects have enough visits."""
        if self.subject is None:
            return []
        visits = self.rows.groupby(self.subject, observed=True)[self.age]
        rows, ages = visits.size(), visits.nunique()
        enough = [q for q in EFFECTS[1:] if (ages > q).sum() >= _SUBJECTS_FOR_EACH_EFFECT * q]
        return [1, *enough] if (rows > 1).sum() > 1 else []

    def sample(self, rows: int) -> "GrowthTable":
        """About that many rows, of whole subjects."""
        units = (
            pd.factorize(self.rows[self.subject])[0] if self.subject else np.arange(len(self.rows))
        )
        drawn = np.random.default_rng(0).random(units.max() + 1) < rows / len(units)
        return replace(self, table=self.rows[drawn[units]])

    def model(self, form: ChartForm) -> GrowthCurve:
        age = quoted(self.age)
        x = {1: age, 0.5: f"sqrt({age})"}.get(form.power, f"{age}**{form.power}")
        factors = (
            quoted(n) if is_factor(self.rows[n]) else f"C({quoted(n)})" for n in self.varying
        )
        by = "".join(f" * {factor}" for factor in factors)
        linear = f"I({x})" if "**" in x.replace(age, "") else x
        terms = {"smooth": f"smooth({x}){by}", "linear": linear + by, "constant": by[3:] or "1"}
        shape = f", shape={self.shape!r}" * (self.shape != "free")
        formula = f"{quoted(self.value)} ~ smooth({x}{shape}){by}"
        if form.effects and self.subject:
            spline = (
                f"1 + ispline({x}, df={form.effects - 1}, degree=0, knots='quantile', shape='free')"
            )
            own = {1: "1", 2: f"1 + {linear}"}.get(form.effects, spline)
            formula += f" + ({own} | {quoted(self.subject)})"
        skew = "1" if form.skew == "constant" else terms[form.skew]
        return GrowthCurve(
            formula,
            self.table,
            sd=terms[form.sd],
            family=form.family,
            skew=skew if FAMILIES[form.family].box_cox else None,
            weights=self.weights,
        )
