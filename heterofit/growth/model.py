"""The description of a growth curve."""

import ast
import itertools
from typing import Any

import numpy as np
import pandas as pd

from heterofit import limits
from heterofit.errors import DataError, FormulaError, counted
from heterofit.formula.design import Design, Whitening
from heterofit.formula.encoders import SplineTerm
from heterofit.formula.expressions import SPLINES, Expression, argument, called, columns_in, options
from heterofit.formula.terms import INTERCEPT, Factor, Formula, parse
from heterofit.growth.constraints import Constraints
from heterofit.models import Model
from heterofit.numerics.arrays import Array
from heterofit.numerics.splines import Spline, SplineSpec
from heterofit.tables.columns import as_frame, encode, gap_reasons

MEANS = ("mean", "conditional_mean")
WIDENING = 0.1
"""A spline in the mean spans the unweighted fit's means, and this share more at each end."""


class GrowthCurve(Model):
    """A growth curve whose error SD is a shape-restricted spline.

    Equations (3.1) and (3.2) of Jiao, Song, Xue and Yan (2024).

    Parameters
    ----------
    formula : str
        The mean, with any ``ispline`` or ``cspline`` terms, and at most one random term:
        ``"weight ~ ispline(age) * C(diet) + (1 + age | subject)"``.
    data : DataFrame
        One row for each measurement; polars and Arrow tables are converted.
    sd : str
        ``"1"``, or one spline of ``mean``, ``conditional_mean`` or a column.
    constraints, sd_constraints : pair, optional
        Further inequalities ``(ui, ci)``, meaning ``ui @ coefficients >= ci``, on the terms in
        ``mean_terms`` and in ``sd_terms``. A row of ui is a list of numbers or a dict by term.
    """

    kind = "growth"
    title = "Growth curve"
    citation = "Jiao, Song, Xue and Yan (2024)"

    def __init__(
        self,
        formula: str,
        data: Any,
        sd: str = "ispline(mean)",
        *,
        constraints: Any = None,
        sd_constraints: Any = None,
    ) -> None:
        parsed, spline = parse(formula), _sd_factor(sd)
        if parsed.response is None or len(parsed.random) > 1:
            raise FormulaError(
                "The formula needs a response and at most one random term, whose effects get a "
                f"full covariance, as in 'y ~ ispline(age) + (1 + age | id)'. It is {formula!r}."
            )
        self.formula, self.sd = formula, sd
        frame = as_frame(data)
        index = argument(spline.node) if spline else None
        by_mean = isinstance(index, ast.Name) and index.id in MEANS
        self._sd_columns = columns_in(index) if index and not by_mean else []
        if set(self._sd_columns) & (set(MEANS) - set(frame.columns)):
            raise FormulaError(f"The mean must stand alone in sd, as in 'ispline(mean)': {sd!r}.")
        self._take(frame, parsed.columns + self._sd_columns)
        rows = self._leave_out(gap_reasons(self._table))

        self._response = Expression(parsed.response.node)
        self._y = self._response.values(rows)
        self._design = Design(parsed.terms, rows)
        self._x = self._design.matrix(rows)
        self._whitening = Whitening.of(self._x, self._design.names)
        self._describe_random(parsed, rows)
        notes = self._design.notes + self._describe_sd(spline, by_mean, rows)
        if isinstance(index, ast.Name) and by_mean and index.id in frame.columns:
            notes.append(f"In sd, {index.id} is the fitted mean. To use the column, rename it.")
        size = len(self.mean_terms + self._random_terms + self.sd_terms)
        if self.n_obs <= size:
            raise DataError(
                f"{self.n_obs} rows are too few for {size} parameters. Lower df, or use sd='1'."
            )

        own = Constraints.from_user(constraints, self.mean_terms, "constraints")
        self._constraints = Constraints.nonnegative(*self._design.shape_rows()) + own
        self._sd_constraints = Constraints.from_user(
            sd_constraints, self.sd_terms, "sd_constraints"
        )
        self._arguments = {
            "formula": formula,
            "sd": sd,
            "constraints": own.plain(),
            "sd_constraints": self._sd_constraints.plain(),
        }
        self._seal(notes)

    def _describe_random(self, parsed: Formula, rows: pd.DataFrame) -> None:
        self._group: str | None = None
        self._random: Design | None = None
        self._subject, self._subjects = np.zeros(len(rows), dtype=np.int64), pd.Index([])
        self._z, self._z_whitening = np.zeros((len(rows), 0)), Whitening(np.eye(0), np.eye(0))
        for part in parsed.random:
            self._group = part.group
            self._subject, self._subjects = encode(rows[part.group])
            self._random = Design(part.terms, rows)
            self._random.refuse_shapes("a random term")
            limits.RANDOM_EFFECTS.check(len(self._random.names), "The random term")
            self._z = self._random.matrix(rows)
            self._z_whitening = Whitening.of(self._z, self._random.names)
            if len(self._subjects) == 1:
                raise DataError(
                    f"There is only one {part.group}, so variation between them cannot be "
                    "estimated. Take the random term out."
                )
            if np.bincount(self._subject).max() <= self._z.shape[1]:
                raise DataError(
                    f"No {part.group} has more than {counted(self._z.shape[1], 'row')}, so its "
                    "random effects cannot be told from error. Take out or shorten the random term."
                )

    def _describe_sd(self, factor: Factor | None, by_mean: bool, rows: pd.DataFrame) -> list[str]:
        self._index = "none"
        self._sd_spec: SplineSpec | None = None
        self._sd_term: SplineTerm | None = None
        self._index_name, self._sd_names = "", ["sd:Intercept"]
        if factor is None:
            return []
        self._sd_spec = SplineSpec(str(called(factor.node)), **options(factor.node))
        self._index_name = ast.unparse(argument(factor.node))
        if not by_mean:
            self._index, self._sd_term = "column", SplineTerm(factor, rows)
            self._name_sd_terms(self._sd_term.spline.labels)
            return self._sd_term.notes
        # Without random effects the two means are one.
        self._index = self._index_name if self._random else "mean"
        kind, size = self._sd_spec.kind, self._sd_spec.size
        self._name_sd_terms(["linear"] * (kind == "cspline") + [str(k + 1) for k in range(size)])
        return []

    def _name_sd_terms(self, labels: list[str]) -> None:
        assert self._sd_spec is not None
        text = f"{self._sd_spec.kind}({self._index_name})"
        self._sd_names = ["sd:Intercept", *(f"sd:{text}[{label}]" for label in labels)]

    @property
    def mean_terms(self) -> list[str]:
        """The names of the mean's coefficients."""
        return list(self._design.names)

    @property
    def sd_terms(self) -> list[str]:
        """The names of the SD curve's coefficients."""
        return list(self._sd_names)

    @property
    def _effect_names(self) -> list[str]:
        return self._random.names if self._random else []

    @property
    def _random_terms(self) -> list[str]:
        names = ["1" if name == "Intercept" else name for name in self._effect_names]
        pairs = itertools.combinations(names, 2)
        sds = [f"sd({name} | {self._group})" for name in names]
        return sds + [f"cor({a}, {b} | {self._group})" for a, b in pairs]

    def _place_sd(self, means: Array) -> Spline | None:
        """The SD's spline, given the unweighted fit's means of the kind that indexes it."""
        if self._sd_term is not None or self._sd_spec is None:
            return self._sd_term.spline if self._sd_term else None
        name = f"The fitted {self._index_name.replace('_', ' ')}"
        return self._sd_spec.place(means, name, WIDENING)

    def _terms_for(self, spline: Spline | None) -> list[str]:
        """Every term, once the spline is in place: merged knots leave fewer than were asked for."""
        sd_terms = self.sd_terms[: 1 + len(spline.labels) if spline else 1]
        return self.mean_terms + self._random_terms + sd_terms

    def _size(self) -> str:
        subjects = f" in {counted(len(self._subjects), 'subject')}" if self._random else ""
        return counted(self.n_obs, "row") + subjects


def _sd_factor(sd: str) -> Factor | None:
    parsed = parse(sd)
    terms = [term for term in parsed.terms if term != INTERCEPT]
    one_spline = [[called(factor.node) in SPLINES for factor in term] for term in terms] == [[True]]
    fixed_terms_only = not (parsed.response or parsed.random) and INTERCEPT in parsed.terms
    if not fixed_terms_only or (terms and not one_spline):
        raise FormulaError(
            "sd must be '1' or one spline of mean, conditional_mean or a column, such as "
            f"'ispline(mean, df=4)'. It is {sd!r}."
        )
    return terms[0][0] if terms else None
