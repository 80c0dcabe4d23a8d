"""From a user's formulas and weights to the data record of an LMS model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from heterofit.data import RowMask
from heterofit.errors import ArgumentError, DataError, FormulaError, check_choice, listing
from heterofit.formula.design import Design
from heterofit.formula.expressions import SMOOTH, SPLINES, Expression, argument, called, columns_in
from heterofit.formula.syntax import written
from heterofit.formula.terms import INTERCEPT, Factor, Formula, Term, parse, term_columns
from heterofit.growth.constraints import Constraints
from heterofit.growth.data import RandomEffects
from heterofit.growth.lms.data import LmsData, checked_responses
from heterofit.growth.lms.families import FAMILIES, LmsFamily
from heterofit.growth.lms.regressor import Regressor, prefix_of
from heterofit.growth.sd import MEANS
from heterofit.numerics.arrays import Array, freeze
from heterofit.tables.columns import gap_reasons, numbers, weight_reasons

SMOOTH_DF = {"mean": 23, "sd": 13, "skew": 9, "tails": 5}
"""A smooth's coefficients by default. Saved fits rely on these."""


def formulas_of(family: str, given: Mapping[str, str | None], mean: Formula) -> dict[str, str]:
    """Those of the family's other parameters. By default the SD has the mean's terms."""
    check_choice("family", family, FAMILIES)
    parameters = FAMILIES[family].parameters[1:]
    for name in (name for name in given if name not in parameters and given[name] is not None):
        others = [repr(other.name) for other in FAMILIES.values() if name in other.parameters]
        raise ArgumentError(f"The {family} family has no {name}. Choose from {listing(others)}.")
    if mean.random and "tails" in parameters:
        raise FormulaError(
            f"The {family} family takes no random term. Use family='bccg', which estimates the "
            "Box-Cox power, or 'normal'."
        )
    like_mean = " + ".join(":".join(map(_freed, term)) for term in mean.terms if term) or "1"
    usual = {"sd": like_mean, "skew": "1", "tails": "1"}
    return {name: usual[name] if (text := given[name]) is None else text for name in parameters}


def _freed(factor: Factor) -> str:
    if called(factor.node) in (*SPLINES, SMOOTH):
        return f"{SMOOTH}({written(argument(factor.node))})"
    return written(factor.node)


def parse_terms(name: str, text: str, present: pd.Index) -> tuple[Term, ...]:
    parsed = parse(text)
    if parsed.response or parsed.random:
        raise FormulaError(
            f"{name} takes fixed terms alone, such as 'smooth(age) * sex': {text!r}."
        )
    if means := set(term_columns(parsed.terms)) & set(MEANS) - set(present):
        raise FormulaError(
            f"{name} cannot follow the {means.pop()} here. Only the paper's model has that: the "
            "normal family without smooths or weights, and one ispline or cspline as its sd. "
            "Name a column, as in 'smooth(age)'."
        )
    return parsed.terms


def mask_of(table: pd.DataFrame, weights: str | None) -> RowMask:
    return RowMask.of(table, weight_reasons(table, weights, gap_reasons(table)))


def describe(
    mask: RowMask,
    response: Expression,
    random: RandomEffects,
    family: LmsFamily,
    terms: Mapping[str, tuple[Term, ...]],
    constraints: Mapping[str, Any],
    weights: str | None,
) -> LmsData:
    """``terms`` are by parameter, and ``constraints`` by the name of their argument."""
    rows = mask.rows
    y = checked_responses(response, rows, family)
    if np.ptp(y) == 0:
        raise DataError(f"{response.text} is {y[0]:g} in every row, so it has no spread to chart.")
    designs = {name: Design(own, rows, SMOOTH_DF[name]) for name, own in terms.items()}
    cell = _cells(rows, {variable for d in designs.values() for variable in d.variables})
    _, first, counts = np.unique(cell, return_index=True, return_counts=True)
    cells, regressors = rows.iloc[first], []
    for name, design in designs.items():
        keyword = "constraints" if name == "mean" else f"{name}_constraints"
        names = [prefix_of(name) + term for term in design.names]
        own = Constraints.from_user(constraints.get(keyword), names, keyword)
        regressors.append(Regressor.of(name, design, cells, counts / len(y), own))
    if len(y) <= (size := sum(r.unpenalised.stop for r in regressors) + len(random.terms)):
        raise DataError(f"{len(y)} rows are too few for {size} parameters. Use simpler formulas.")
    labels = [name for name in mask.table.columns if name != weights]
    notes = [*mask.notes(labels), *mask.code_doubts(columns_in(response.node))]
    notes += [note for design in designs.values() for note in design.notes]
    return LmsData(
        mask=mask,
        y=y,
        notes=tuple(dict.fromkeys(notes)),
        response=response,
        design=designs["mean"],
        random=random,
        weights=None if weights is None else _scaled(rows[weights], random),
        family=family,
        regressors=tuple(regressors),
        cell=cell,
        weight_column=weights,
    )


def _cells(rows: pd.DataFrame, variables: set[str]) -> Array:
    cell = np.zeros(len(rows), dtype=np.int64)
    for name in sorted(variables):
        codes, values = pd.factorize(rows[name])
        cell = pd.factorize(cell * len(values) + codes)[0]
    return cell


def _scaled(column: pd.Series, random: RandomEffects) -> Array:
    """To Kish's effective number, so that their units do not pass for information."""
    weights = units = numbers(column) / numbers(column).max()
    if random:
        if random.subjects.is_split_by(weights):
            raise DataError(
                f"{column.name} varies within a {random.subjects.name}. With a random term, each "
                "subject has one weight."
            )
        units = random.subjects.common(weights)
    return freeze(weights * units.sum() / (units @ units))


def is_papers(family: Any, mean: Formula, sd: str, others: list[Any]) -> bool:
    """Whether a description is the paper's model. ``others`` are the arguments that it lacks."""
    terms = [term for term in parse(sd).terms if term != INTERCEPT]
    calls = [[called(factor.node) in SPLINES for factor in term] for term in terms]
    smooth = any(called(factor.node) == SMOOTH for term in mean.terms for factor in term)
    plain = family == "normal" and not smooth and all(other is None for other in others)
    return plain and calls in ([], [[True]])
