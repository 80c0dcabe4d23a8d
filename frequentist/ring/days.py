"""The daily means of a ring test, as a ring test of their own."""

import numpy as np
import pandas as pd

from frequentist.ring.layout import RingTable, unused_name
from frequentist.variance.result import VarianceFit
from heterofit.tables.columns import match, numbers


def daily_means(layout: RingTable, repeatability: VarianceFit) -> RingTable:
    """Each row is labelled with its cell, as ``exclude`` takes it."""
    data, factors = repeatability.model.data, [n for n in layout.factors if n != layout.day]
    days, rows = data.levels[-1], data.mask.rows
    firsts = days.common(np.arange(data.n_obs))
    table = rows[[name for name in layout.factors if name in rows]].iloc[firsts]
    labels = [":".join(map(str, cell)) for cell in table.itertuples(index=False)]
    value, offset = (unused_name(name, table) for name in ("daily_mean", "log_spread"))
    known = _log_spreads(repeatability, table, days.sizes)
    table = table.assign(**{value: days.mean(numbers(rows[layout.value])), offset: known})
    table = table.drop(columns=layout.day).set_axis(pd.Index(labels, name="cell"))
    material = factors[1] if factors[1:] and factors[1] in table else None
    return RingTable(table, value, layout.lab, material, offset=offset if np.ptp(known) else None)


def _log_spreads(fit: VarianceFit, days: pd.DataFrame, sizes: np.ndarray) -> np.ndarray:
    """How much more than its material's others each mean varies if the labs' days are alike.

    So neither fewer replicates nor a poorer repeatability counts against a lab a second time.
    """
    data, materials, sd = fit.model.data, fit.view.materials, fit.view.parameters.unit_sd
    own = (sd**2 / np.mean(sd**2))[match(days[data.units.name], data.units.ids)]
    column = materials.column
    material = match(days[column], materials.index) if column else np.zeros(len(days), dtype=int)
    parts = np.nan_to_num([each.components() for each in materials.each.values()])[material]
    logs = pd.Series(np.log(parts[:, -2] + parts[:, -1] * own / sizes + 1e-300) / 2)
    return (logs - logs.groupby(material).transform("mean")).round(9).to_numpy()
