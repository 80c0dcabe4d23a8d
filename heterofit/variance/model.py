"""The description of a variance-clustering model."""

from typing import Any, TypedDict

import numpy as np
import pandas as pd

from heterofit.data import Grouping, RowMask
from heterofit.errors import DataError, FormulaError
from heterofit.formula.design import Design, Whitening
from heterofit.formula.expressions import Expression, columns_in
from heterofit.formula.terms import INTERCEPT, parse
from heterofit.models import Model, Recipe, take
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import gap_reasons
from heterofit.variance.data import VarianceData


class VarianceArguments(TypedDict):
    formula: str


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

    recipe: Recipe[VarianceArguments]
    data: VarianceData

    def __init__(self, formula: str, data: Any) -> None:
        parsed = parse(formula)
        if parsed.response is None or [part.terms for part in parsed.random] != [(INTERCEPT,)]:
            raise FormulaError(
                "The formula needs a response and exactly one random intercept, which names the "
                f"units, as in 'y ~ x + (1 | lab)'. It is {formula!r}."
            )
        source, table = take(data, parsed.columns)
        response = Expression(parsed.response.node)
        mask, units, y = _rows_with_spread(table, response, parsed.random[0].group)
        design = Design(parsed.terms, rows := mask.rows)
        design.refuse_shapes("a variance-clustering model")
        x = design.matrix(rows)
        self.formula = formula
        self.recipe = Recipe({"formula": formula}, source)
        self.data = VarianceData(
            mask=mask,
            y=y,
            response=response,
            design=design,
            x=x,
            whitening=Whitening.of(x, design.names),
            levels=(units,),
            notes=(
                *mask.notes(table.columns),
                *mask.code_doubts(columns_in(response.node)),
                *design.notes,
            ),
        )

    @property
    def units(self) -> pd.Index:
        """The ids of the units that are fitted."""
        return self.data.units.ids


def _rows_with_spread(
    table: pd.DataFrame, response: Expression, group: str
) -> tuple[RowMask, Grouping, Array]:
    """The complete rows of the units that show a spread, with their units and responses."""
    reasons = gap_reasons(table)
    mask = RowMask.of(table, reasons)
    y, units = response.values(rows := mask.rows), Grouping.of(rows, group)
    reasons[mask.used] = flat = _spread_reasons(y, units)
    if (flat != "").any():
        mask = RowMask.of(table, reasons)
        units = Grouping.of(mask.rows, group)
    if len(units) < 2:
        raise DataError(
            f"Only one {group} ({units.ids[0]}) has usable values. Comparing spreads "
            f"takes at least two. {' '.join(mask.gap_notes())}".strip()
        )
    return mask, units, y[flat == ""]


def _spread_reasons(y: Array, units: Grouping) -> Array:
    """For each row, why its unit shows no spread, or an empty string."""
    sizes = units.sizes
    if sizes.max() == 1:
        raise DataError(
            f"Every {units.name} has only one row, so none shows a spread. "
            "Give each replicate measurement its own row."
        )
    low, high = np.full(len(units), np.inf), np.full(len(units), -np.inf)
    np.minimum.at(low, units.codes, y)
    np.maximum.at(high, units.codes, y)
    reasons = np.full(len(units), "", dtype=object)
    for i in np.flatnonzero(high - low <= 1e-14 * np.abs(high)):
        cause = "one value only" if sizes[i] == 1 else f"{sizes[i]} values that are all equal"
        reasons[i] = f"{units.name} {units.ids[i]} has {cause}, so it shows no spread"
    return reasons[units.codes]
