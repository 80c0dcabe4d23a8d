"""Whether a unit's bias changes with something, such as the day, that the nesting leaves out."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from heterofit.findings import Finding
from heterofit.formula.expressions import quoted
from heterofit.formula.terms import formula_text
from heterofit.model_data import Grouping
from heterofit.numerics.arrays import Array
from heterofit.tables.names import places_of
from heterofit.variance import wording
from heterofit.variance.data import VarianceData
from heterofit.variance.moments import Replicates, rough_scale

ALARM = 0.01
"""The level of each check of the model. Sound data should pass them all 19 times in 20."""
_FEW_VALUES = 20
_DESIGN_NAME = re.compile(r"(?i)day|date|batch|run|material|sample|specimen|level|operator")


def discrete_terms(data: VarianceData) -> dict[str, Grouping]:
    """The columns of the fixed terms that take a few values, each in several rows."""
    table, used = data.mask.table, data.mask.used
    most = min(_FEW_VALUES, data.n_obs // 2)
    return {
        name: Grouping.of(table[[name]][used], name)
        for name in data.design.variables
        if name == data.material or table[name][used].nunique() <= most
    }


def unnested(data: VarianceData) -> list[str]:
    """Those of them that vary within the nesting's innermost cells."""
    cells, terms = data.levels[-1], discrete_terms(data)
    return [name for name, values in terms.items() if cells.is_split_by(values.codes)]


def finest_cells(data: VarianceData) -> Grouping:
    """The true replicates: rows that share a cell of the nesting, and each of those values."""
    cells = data.levels[-1]
    if set(data.design.variables) <= set(data.nesting):
        return cells
    for name, values in discrete_terms(data).items():
        cells = cells if name in data.nesting else cells.split(values)
    return cells


def excess(data: VarianceData, cells: Grouping, parts: Grouping, factors: Array) -> float:
    """The p-value for parts of cells that differ more than their replicates explain.

    Each unit has an F test of its own, so unequal variances raise no alarm.
    """
    from scipy import special

    units = data.units
    outer, inner = (Replicates.of(data, each, data.working.y, factors) for each in (cells, parts))
    df, own = units.total(inner.df), inner.variances(units)
    extra = units.total(outer.df) - df
    testable = (extra > 0.5) & (df > 0.5) & (own > 0)
    if not testable.any():
        return 1.0
    nominal = np.bincount(parts.common(units.codes)) - np.bincount(cells.common(units.codes))
    gain = units.total(outer.residuals**2 - inner.residuals**2)
    df, own, extra, nominal, gain = (v[testable] for v in (df, own, extra, nominal, gain))
    # The fixed terms carry a share of the other units' errors into a precise unit's residuals.
    borrowed = np.clip(1 - extra / nominal, 0, 1) * np.maximum(np.average(own, weights=df) - own, 0)
    p = special.fdtrc(extra, df, np.maximum(gain, 0) / extra / (own + borrowed)).clip(1e-300)
    together = special.chdtrc(2 * len(p), -2 * np.log(p).sum())
    return float(min(1.0, 2 * together, 2 * len(p) * p.min()))


def nested_with(data: VarianceData, names: list[str]) -> str:
    """The formula, with more columns in its random term."""
    first, *inner = data.nesting
    order = sorted(dict.fromkeys([*inner, *names]), key=lambda name: name != data.material)
    levels = [quoted(first), *map(quoted, order[:1]), ":".join(map(quoted, order[1:]))]
    fixed = formula_text(replace(data.formula, random=()))
    return f"{fixed} + (1 | {'/'.join(filter(None, levels))})"


def overlooked_level(data: VarianceData, source: pd.DataFrame) -> Finding | None:
    """A column outside the formula, such as a batch, that sets replicates apart."""
    names = [str(name) for name in source.columns]
    taken = {k for name in data.mask.table.columns for k in places_of(name, names)}
    spare = {
        name: codes
        for k, name in enumerate(names)
        if k not in taken and places_of(name, names) == [k] and "`" not in name
        if (codes := _as_labels(source.iloc[:, k], data.mask.used)) is not None
    }
    if not any(map(data.levels[-1].is_split_by, spare.values())):
        return None
    cells = finest_cells(data)
    splits = {name: cells.split(Grouping.numbered(name, codes)) for name, codes in spare.items()}
    splits = {name: parts for name, parts in splits.items() if _by_design(name, cells, parts)}
    if not splits:
        return None
    factors = data.scale.factors(rough_scale(data))
    p_values = {name: excess(data, cells, parts, factors) for name, parts in splits.items()}
    name = min(p_values, key=p_values.__getitem__)
    if p_values[name] * len(splits) >= ALARM:
        return None
    filled = {"day": set(data.nesting[1:]) - {data.material}, "material": data.material}
    free = [role for role, column in filled.items() if not column]
    if data.material and not _DESIGN_NAME.search(name) and _in_all_labs(data, cells, spare[name]):
        free.insert(0, "analyte")
    formula = nested_with(data, [*unnested(data), name])
    return wording.level_overlooked(name, formula=formula, free=free)


def _in_all_labs(data: VarianceData, cells: Grouping, codes: Array) -> bool:
    """Whether a column's differences are mostly the same everywhere, as analytes' are."""
    within = data.working.y - cells.mean(data.working.y)[cells.codes]
    column = Grouping.numbered("", codes)
    common, whole = (own.sizes @ own.mean(within) ** 2 for own in (column, cells.split(column)))
    return bool(common > whole / 2)


def _as_labels(column: pd.Series, used: Array) -> Array | None:
    """Its codes, unless it has gaps or is a measurement."""
    if column.dtype.kind == "f" and (column.iloc[:100] % 1 != 0).any():
        return None
    try:
        codes = pd.factorize(column)[0][used]
    except TypeError:  # its cells are lists or records
        return None
    return codes if codes.min() >= 0 else None


def _by_design(name: str, cells: Grouping, parts: Grouping) -> bool:
    """A column made from the response, such as pass or fail, splits cells unevenly."""
    if not len(cells) < len(parts) < len(parts.codes):
        return False
    # Labs may differ in their number of replicates, so each cell is also judged by itself.
    cell = parts.common(cells.codes)
    fair = (parts.sizes > 1) & (parts.sizes * np.bincount(cell)[cell] == cells.sizes[cell])
    alike = max(np.bincount(parts.sizes)[2:].max(), fair.sum())
    even = alike >= 0.8 * len(parts) and len(parts) >= 1.8 * len(cells)
    return bool(even or _DESIGN_NAME.search(name))
