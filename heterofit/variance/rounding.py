"""The step to which values were rounded, and the replicates that it has made equal."""

import numpy as np
import pandas as pd

from heterofit.errors import DataError
from heterofit.formula.expressions import Expression, columns_in
from heterofit.model_data import Grouping
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import numbers


def tied_rows(y: Array, cells: Grouping, wholes: Grouping) -> Array:
    """The rows of each whole, such as a unit, in whose cells no two replicates differ.

    A value that is not known, and so is NaN, differs from any other.
    """
    differs = ~(np.abs(y - cells.common(y)[cells.codes]) <= 1e-14 * np.abs(y))
    return (wholes.total(differs) == 0)[wholes.codes] & (cells.sizes > 1)[cells.codes]


def rounding_steps(
    response: Expression,
    y: Array,
    rows: pd.DataFrame,
    levels: tuple[Grouping, ...],
    materials: Array,
    resolution: float | None,
) -> Array:
    """For each row, on the response's scale. ``resolution`` is in the measurement's own units."""
    name, *others = columns_in(response.node)
    given = y if others or response.text == name else numbers(rows[name])
    steps = np.full(len(y), resolution or 0.0)
    if resolution is None:
        steps = smallest_gaps(given, materials)
        tied = np.flatnonzero(tied_rows(given, levels[-1], levels[0]))
        if len(tied):
            own = _own_steps(given, levels[-1], materials, tied)
            steps[tied] = np.maximum(steps[tied], own)
    if others or given is y or np.array_equal(given, y):
        return steps
    try:
        moved = response.values(pd.DataFrame({name: given + steps}))
    except DataError:  # the transformation ends there, as a logit does
        moved = response.values(pd.DataFrame({name: given + 1e-6 * steps}))
        return 1e6 * np.abs(moved - y)
    return np.abs(moved - y)


def smallest_gaps(values: Array, materials: Array) -> Array:
    """Between two values of one material. Where ties are likely, that is the step."""
    order = np.lexsort([values, materials])
    gaps, owners = np.diff(values[order]), materials[order]
    real = (gaps > 1e-12 * np.abs(values[order][1:])) & (owners[1:] == owners[:-1])
    smallest = np.full(materials.max() + 1, np.inf)
    np.minimum.at(smallest, owners[1:][real], gaps[real])
    return np.where(np.isinf(smallest), smallest.min() if real.any() else 0.0, smallest)[materials]


def _own_steps(values: Array, cells: Grouping, materials: Array, tied: Array) -> Array:
    """A unit with ties may round more than the rest, as far as its digits allow.

    Rounding alone must not make it the most consistent, nor the least: so the step stops where
    its SD would pass that of a typical cell.
    """
    deviations = values - cells.mean(values)[cells.codes]
    sd = pd.Series(np.sqrt(cells.total(deviations**2) / np.maximum(cells.sizes - 1, 1)))
    sd = sd.where(sd > 1e-12 * np.abs(cells.common(values)))
    typical = sd.groupby(cells.common(materials)).median().reindex(materials[tied]).to_numpy()
    steps, own = 10 ** np.floor(np.log10(np.sqrt(12) * typical)), values[tied]
    for _ in range(3):
        steps[np.abs(own / steps - np.round(own / steps)) > 1e-6] /= 10
    return np.nan_to_num(steps)
