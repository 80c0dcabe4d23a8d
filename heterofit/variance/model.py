"""The description of a variance-clustering model."""

from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import DataError, FormulaError, counted
from heterofit.formula.design import Design, Whitening
from heterofit.formula.expressions import Expression
from heterofit.formula.terms import INTERCEPT, parse
from heterofit.models import Model
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import encode, gap_reasons


class VarianceClusters(Model):
    """A mixed model whose units fall into groups of equal error variance.

    Equation (1) of Wang and Zhang (2024), with one error SD for each unit.

    Parameters
    ----------
    formula : str
        Fixed terms and one random intercept, which names the units: ``"y ~ x + (1 | lab)"``.
    data : DataFrame
        One row for each measurement; polars and Arrow tables are converted.

    Notes
    -----
    A unit with one row, or whose values are all equal, shows no spread that could be estimated.
    It is left out and named in ``left_out`` and in each fit's summary.
    """

    kind = "variance"
    title = "Variance clusters"
    citation = "Wang and Zhang (2024)"

    def __init__(self, formula: str, data: Any) -> None:
        parsed = parse(formula)
        if parsed.response is None or [part.terms for part in parsed.random] != [(INTERCEPT,)]:
            raise FormulaError(
                "The formula needs a response and exactly one random intercept, which names the "
                f"units, as in 'y ~ x + (1 | lab)'. It is {formula!r}."
            )
        self.formula = formula
        self._arguments = {"formula": formula}
        self._group = parsed.random[0].group
        self._response = Expression(parsed.response.node)
        self._take(data, parsed.columns)

        reasons = gap_reasons(self._table)
        rows = self._leave_out(reasons)
        y = self._response.values(rows)
        self._unit, self._units = encode(rows[self._group])
        reasons[self._used] = flat = self._spread_reasons(y)
        self._y = y[flat == ""]
        if len(self._y) < len(y):
            rows = self._leave_out(reasons)
            self._unit, self._units = encode(rows[self._group])
        if len(self._units) < 2:
            raise DataError(
                f"Only one {self._group} ({self._units[0]}) has usable values. Comparing spreads "
                f"takes at least two. {' '.join(self._gap_notes())}".strip()
            )
        self._sizes = np.bincount(self._unit)
        self._design = Design(parsed.terms, rows)
        self._design.refuse_shapes("a variance-clustering model")
        self._x = self._design.matrix(rows)
        self._whitening = Whitening.of(self._x, self._design.names)
        self._seal(self._design.notes)

    def _spread_reasons(self, y: Array) -> Array:
        """For each row, why its unit shows no spread, or an empty string."""
        codes, units = self._unit, self._units
        sizes = np.bincount(codes)
        if sizes.max() == 1:
            raise DataError(
                f"Every {self._group} has only one row, so none shows a spread. "
                "Give each replicate measurement its own row."
            )
        low, high = np.full(len(units), np.inf), np.full(len(units), -np.inf)
        np.minimum.at(low, codes, y)
        np.maximum.at(high, codes, y)
        reasons = np.full(len(units), "", dtype=object)
        for i in np.flatnonzero(high - low <= 1e-14 * np.abs(high)):
            cause = "one value only" if sizes[i] == 1 else f"{sizes[i]} values that are all equal"
            reasons[i] = f"{self._group} {units[i]} has {cause}, so it shows no spread"
        return reasons[codes]

    @property
    def units(self) -> pd.Index:
        """The ids of the units that are fitted."""
        return self._units

    @property
    def _between_term(self) -> str:
        return f"sd(1 | {self._group})"

    @property
    def _unit_terms(self) -> list[str]:
        return [f"unit_sd[{unit}]" for unit in self._units]

    @property
    def _terms(self) -> list[str]:
        return [*self._design.names, self._between_term, *self._unit_terms]

    def _simulate(
        self, beta: Array, effects: Array, unit_sd: Array, rng: np.random.Generator
    ) -> Array:
        """A response for the fitted rows, given each unit's effect and SD."""
        noise = unit_sd[self._unit] * rng.standard_normal(self.n_obs)
        return self._x @ beta + effects[self._unit] + noise

    def _size(self) -> str:
        return f"{counted(self.n_obs, 'row')} in {counted(len(self._units), 'unit')}"
