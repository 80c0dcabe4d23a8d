"""The description of a variance-clustering model."""

import ast
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from heterofit.errors import (
    DataError,
    FormulaError,
    check_choice,
    check_positive,
    listed,
)
from heterofit.findings import Finding, notes_of
from heterofit.formula.design import Design, Whitening
from heterofit.formula.expressions import Expression, argument, called, columns_in
from heterofit.formula.terms import INTERCEPT, Formula, parse, term_columns
from heterofit.limits import NESTED_LEVELS
from heterofit.model_data import Grouping, RowMask
from heterofit.models import Model, Recipe, taken
from heterofit.numerics.arrays import Array
from heterofit.tables.censoring import Limits, checked_limits
from heterofit.tables.columns import encode, gap_reasons, is_factor
from heterofit.tables.frames import take_columns
from heterofit.variance import wording
from heterofit.variance.data import (
    Censoring,
    SdScale,
    VarianceData,
    materials_of,
    parse_scale,
    with_numbers,
)
from heterofit.variance.exclusions import Exclusions, as_exclusions, excluded_reasons
from heterofit.variance.interactions import overlooked_level
from heterofit.variance.levels import FEWEST_MEASURED, is_measured
from heterofit.variance.rounding import rounding_steps, tied_rows

Nesting = list[tuple[str, ...]]
"""For each level, the columns that it adds to those outside it."""


def spread_reasons(y: Array, levels: tuple[Grouping, ...], exact: bool) -> Array:
    """For each row, why its unit shows no spread, or an empty string.

    Only ``exact`` values that are all equal show none. Rounded ones show that it is small.
    """
    units, cells = levels[0], levels[-1]
    if cells.sizes.max() == 1:
        remedy = ", or leave the last level out of the nesting" if len(levels) > 1 else ""
        raise DataError(
            f"Every {cells.name} has only one row, so none shows a spread, and consistency cannot "
            f"be tested. Give each replicate measurement its own row{remedy}."
        )
    replicated = units.total(cells.sizes[cells.codes] > 1)
    tied = units.total(tied_rows(y, cells, units)) > 0
    if not exact and tied[replicated > 0].all():
        raise DataError(
            f"In every {cells.name} the values are all equal, so consistency cannot be tested. "
            "Record them with more digits."
        )
    reasons, sizes = np.full(len(units), "", dtype=object), units.sizes
    for i in np.flatnonzero((replicated == 0) | (tied & exact)):
        cause = f"{sizes[i]} values that are all equal" if tied[i] else "no replicates"
        cause = "one value only" if sizes[i] == 1 else cause
        reasons[i] = f"{units.name} {units.ids[i]} has {cause}, so it shows no spread"
    return reasons[units.codes]


def absentees(column: pd.Series, gaps: Array) -> list[Finding]:
    """The units that have a gap in every row."""
    if not gaps.any():
        return []
    codes, ids = encode(column)
    gone = ids.delete(codes[~gaps])
    return [wording.labs_absent(gone)] if len(gone) else []


class VarianceArguments(TypedDict):
    formula: str
    scale: str | None
    replicates_only: bool | None
    exclude: Exclusions | None
    exclude_rows: list[str] | None
    resolution: float | None
    relative: bool | None
    errors: str | None
    limits: Limits | None


class VarianceClusters(Model):
    """A mixed model whose units fall into groups of equal error variance.

    Equation (1) of Wang and Zhang (2024), with one error SD for each unit.

    Parameters
    ----------
    formula : str
        Fixed terms and random intercepts, the outermost of which names the units:
        ``"y ~ x + (1 | lab)"``, or to three levels, ``"y ~ C(material) + (1 | lab/material/day)"``.
    data : DataFrame
        One row for each measurement; polars and Arrow tables are converted.
    scale : str, optional
        Terms on which the log of every unit's error SD depends alike, such as ``"C(material)"``.
    replicates_only : bool
        Estimate the error SDs from the deviations within innermost cells alone, so that a unit
        whose cell means are erratic cannot seem to have poor replicates. The last level's effects
        are then those of the cells' means, errors included.
    exclude : list, optional
        Units to leave out, or cells, as in ``["Lab4", ("Lab2", "E")]``.
    exclude_rows : list, optional
        Rows to leave out, by the table's index.
    resolution : float, optional
        The step to which the measurements were rounded; by default it is found from them. It sets
        the SD of a unit whose replicates are all equal. With 0, such a unit is left out.
    relative : bool
        Take each unit's error SD to be in proportion to its own level for the material. That
        compares CVs, as the logarithm does, where some values are zero or negative.
    errors : {'normal', 't'}
        With ``"t"`` a few values far from their replicates do not make their unit look poor. The
        degrees of freedom are estimated, between 3 and 100, and are the same for all units.
    limits : (low, high), optional
        Every measurement at or beyond one of them is censored, as in ``(0.8, None)``. So is one
        that is written ``<0.8`` or ``>200``, with or without this.

    Notes
    -----
    A unit without replicates shows no spread that could be estimated. It is named in ``left_out``
    and in each fit's summary, as is whatever you exclude.

    Examples
    --------
    >>> labs = heterofit.VarianceClusters("log(Conc) ~ Spc + (1 | Lab)", heterofit.datasets.coop())
    >>> fit = frequentist.fit(labs)
    >>> fit.labels.to_dict()
    {'L1': 2, 'L2': 2, 'L3': 2, 'L4': 4, 'L5': 1, 'L6': 3}
    """

    kind = "variance"
    title = "Variance clusters"
    citation = "Wang and Zhang (2024)"

    scale: str | None
    recipe: Recipe[VarianceArguments]
    data: VarianceData

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        scale: str | None = None,
        replicates_only: bool = False,
        exclude: Sequence[Any] | None = None,
        exclude_rows: Sequence[Any] | None = None,
        resolution: float | None = None,
        relative: bool = False,
        errors: str = "normal",
        limits: Sequence[float | None] | None = None,
    ) -> None:
        check_choice("errors", errors or "normal", ("normal", "t"))
        if resolution is not None and resolution != 0:
            check_positive("resolution", resolution)
        parsed, conditions = parse(formula), parse_scale(scale)
        nesting = _nesting(parsed, formula)
        if nesting[0][0] in conditions.columns:
            raise FormulaError(
                f"The scale cannot depend on {nesting[0][0]}: it would take in the very "
                "differences that the groups are to show."
            )
        arguments = VarianceArguments(
            formula=formula,
            scale=scale,
            replicates_only=bool(replicates_only) or None,
            exclude=as_exclusions(exclude) or None,
            exclude_rows=list(map(str, listed(exclude_rows))) or None,
            resolution=resolution,
            relative=bool(relative) or None,
            errors=None if errors == "normal" else errors,
            limits=checked_limits(limits),
        )
        with taken(data, [*parsed.columns, *conditions.columns]) as (source, table):
            record = _prepared(table, parsed, conditions, nesting, arguments)
        self.formula, self.scale, self.recipe = formula, scale, Recipe(arguments, source)
        self.data = _with_misfits(record, source)

    @property
    def units(self) -> pd.Index:
        """The ids of the units that are fitted."""
        return self.data.units.ids


def _nesting(parsed: Formula, formula: str) -> Nesting:
    if parsed.response is None or {part.terms for part in parsed.random} != {(INTERCEPT,)}:
        raise FormulaError(
            "The formula needs a response and a random intercept, which names the units, as in "
            f"'y ~ x + (1 | lab)'. It is {formula!r}."
        )
    levels = sorted((part.groups for part in parsed.random), key=len)
    if len(levels[0]) > 1 or not all(set(a) < set(b) for a, b in pairwise(levels)):
        raise FormulaError(
            "The random intercepts must be nested within one column, which names the units, as in "
            f"(1 | lab/day) or (1 | lab) + (1 | lab:day). The formula is {formula!r}."
        )
    NESTED_LEVELS.check(len(levels), "The formula")
    return [tuple(name for name in b if name not in a) for a, b in pairwise([(), *levels])]


def _prepared(
    table: pd.DataFrame,
    parsed: Formula,
    conditions: Formula,
    nesting: Nesting,
    arguments: VarianceArguments,
) -> VarianceData:
    assert parsed.response is not None
    response, resolution = Expression(parsed.response.node), arguments["resolution"]
    columns = sum(nesting, ())
    material = _material(parsed, table, columns)
    path = list(dict.fromkeys(filter(None, [columns[0], material, *columns])))
    gaps = gap_reasons(table)
    excluded = excluded_reasons(
        table, path, arguments["exclude"] or [], arguments["exclude_rows"] or []
    )
    reported = RowMask.of(table, np.where(gaps == "", excluded, gaps))
    limits = arguments["limits"]
    mask = _rows_with_spread(reported, response, nesting, material, limits, exact=resolution == 0)
    rows, side = with_numbers(mask.rows, response, limits)
    y, levels, design = response.values(rows), _levels(rows, nesting), Design(parsed.terms, rows)
    design.refuse_shapes("a variance-clustering model")
    x, scale = design.matrix(rows), SdScale.of(conditions, rows, levels[-1])
    materials = materials_of(rows, material)
    if arguments["relative"]:
        scale = scale.relative(y, levels[0], materials)
    if arguments["replicates_only"] and not scale.is_constant_in(levels[-1]):
        raise DataError(
            f"With replicates_only, the scale cannot vary within a {levels[-1].name}. Add its "
            "columns to the nesting."
        )
    if arguments["errors"] and levels[-1].split(scale.strata).sizes.max() == 1:
        raise DataError(
            "The tails of the errors are seen among replicates with one SD, and this scale leaves "
            "none. Use a scale with fewer values, or normal errors."
        )
    return VarianceData(
        mask=mask,
        y=y,
        formula=parsed,
        conditions=conditions,
        response=response,
        design=design,
        x=x,
        whitening=Whitening.of(x, design.names),
        levels=levels,
        nesting=columns,
        scale=scale,
        replicates_only=bool(arguments["replicates_only"]),
        steps=rounding_steps(response, y, rows, levels, materials.codes, resolution),
        material=material,
        materials=materials,
        errors=arguments["errors"] or "normal",
        limits=limits,
        censoring=Censoring.of(response, rows, side),
        reported=reported.used,
        findings=(
            *mask.findings(table.columns),
            *absentees(table[columns[0]], gaps != ""),
            *mask.code_doubts(columns_in(response.node)),
            *design.findings,
        ),
    )


def _material(parsed: Formula, table: pd.DataFrame, nested: tuple[str, ...]) -> str | None:
    """A fixed term that is also in the nesting; else the factor that varies most within units."""
    for name in nested[1:]:
        if name in term_columns(parsed.terms):
            return name
    cells = {}
    for factor in (factor for term in parsed.terms for factor in term):
        wrapped = called(factor.node) == "C"
        node = argument(factor.node) if wrapped else factor.node
        if isinstance(node, ast.Name) and (wrapped or is_factor(table[node.id])):
            units, own = (pd.factorize(table[name])[0] for name in (nested[0], node.id))
            cells[node.id] = len(np.unique(units * (own.max(initial=0) + 2) + own))
    cells.pop(nested[0], None)
    return max(cells, key=cells.__getitem__, default=None)


def _levels(rows: pd.DataFrame, nesting: Nesting) -> tuple[Grouping, ...]:
    levels = [Grouping.of(rows, nesting[0][0])]
    for names in nesting[1:]:
        level = levels[-1]
        for name in names:
            level = level.split(Grouping.of(rows, name))
        if len(level) == len(levels[-1]):
            raise DataError(
                f"Each {levels[-1].name} has only one {':'.join(names)}, so their effects cannot "
                f"be told apart. Take {':'.join(names)} out of the nesting."
            )
        levels.append(level)
    return tuple(levels)


def _rows_with_spread(
    mask: RowMask,
    response: Expression,
    nesting: Nesting,
    material: str | None,
    limits: Limits | None,
    exact: bool,
) -> RowMask:
    """Those of the materials that were measured, and of the units that show a spread."""
    rows, side = with_numbers(mask.rows, response, limits)
    y, materials = np.where(side, np.nan, response.values(rows)), materials_of(rows, material)
    if not (kept := is_measured(side, materials)[materials.codes]).all():
        what = [f"{material} {name}" if material else "the table" for name in materials.ids]
        reasons = [
            f"{name} has fewer than {FEWEST_MEASURED} values within the limits" for name in what
        ]
        mask = _without(mask, np.where(kept, "", np.array(reasons, dtype=object)[materials.codes]))
    mask = _without(mask, spread_reasons(y[kept], _levels(mask.rows, nesting), exact))
    if len(units := Grouping.of(mask.rows, nesting[0][0])) < 2:
        raise DataError(
            f"Only one {units.name} ({units.ids[0]}) has usable values. Comparing spreads "
            f"takes at least two. {' '.join(notes_of(mask.gaps()))}".strip()
        )
    return mask


def _without(mask: RowMask, more: Array) -> RowMask:
    """``more`` has a reason, or an empty string, for each row that is used."""
    if (more == "").all():
        return mask
    reasons = np.empty(len(mask.table), dtype=object)
    reasons[mask.used], reasons[~mask.used] = more, mask.reasons
    return RowMask.of(mask.table, reasons)


def _with_misfits(data: VarianceData, source: pd.DataFrame) -> VarianceData:
    """A column that the formula overlooks joins the model's table, so a saved fit warns too."""
    if (found := overlooked_level(data, source)) is None:
        return data
    table = take_columns(source, [*data.mask.table.columns, found.facts["column"]])
    return replace(data, mask=replace(data.mask, table=table), misfits=(found,))
