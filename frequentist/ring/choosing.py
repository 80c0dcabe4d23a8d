"""The scale that suits a ring test, chosen with the labs' groups held fixed."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from frequentist.api import fit_quietly
from frequentist.ring.layout import RingTable
from frequentist.variance.result import VarianceFit
from heterofit import VarianceClusters
from heterofit.errors import DataError, spoken
from heterofit.formula.expressions import quoted
from heterofit.model_data import Grouping
from heterofit.tables.columns import numbers
from heterofit.variance import iso5725
from heterofit.variance.diagnostics import collapsed, inflated
from heterofit.variance.materials import LabCells

_RANGE = 1.5
"""The logarithm is tried if the highest material's mean is this many times the lowest's."""


class RingForm(NamedTuple):
    logged: bool
    scaled: bool
    """Whether each material has a factor of its own for the SD."""


@dataclass(frozen=True)
class Chosen:
    form: RingForm
    table: pd.DataFrame
    fits: tuple[VarianceFit | None, ...]
    """With the groups held fixed, but for the best."""
    best: VarianceFit
    erratic: object | None
    """A lab whose cell means are so, for which the SDs come from the replicates alone."""


def choose(layout: RingTable, seed: int) -> Chosen:
    """First with one group. A poor lab's errors can then pass for differences between materials."""
    first = _by_aic(layout, seed, None, None)
    erratic = None if layout.unreplicated else _erratic(first.best)
    if erratic is None and 1 in (first.best.n_groups, len(first.fits)):
        return first
    return _by_aic(layout, seed, erratic, first.best.labels)


def can_be_logged(layout: RingTable) -> bool:
    return bool(numbers(layout.rows[layout.value]).min() > 0)


def _forms(layout: RingTable) -> list[RingForm]:
    wide = can_be_logged(layout) and layout.means.max() >= _RANGE * layout.means.min()
    choices = product([False, True][: 1 + wide], [False, True][: len(layout.means)])
    return [RingForm(*choice) for choice in choices]


def _described(layout: RingTable, form: RingForm) -> tuple[str, str | None]:
    """The formula and the scale."""
    value = f"log({quoted(layout.value)})" if form.logged else quoted(layout.value)
    fixed = f"C({quoted(layout.material)})" if layout.material and len(layout.means) > 1 else "1"
    scale = [fixed] * form.scaled + ([f"offset({quoted(layout.offset)})"] if layout.offset else [])
    nesting = "/".join(map(quoted, layout.nesting))
    return f"{value} ~ {fixed} + (1 | {nesting})", " + ".join(scale) or None


def _by_aic(
    layout: RingTable, seed: int, erratic: object | None, groups: pd.Series | None
) -> Chosen:
    forms, fits, rows = _forms(layout), list[VarianceFit | None](), []
    for form in forms:
        formula, scale = _described(layout, form)
        row: dict[str, object] = {"formula": formula, "scale": scale or "1"}
        try:
            alone = erratic is not None
            model = VarianceClusters(
                formula, layout.table, scale=scale, replicates_only=alone, **layout.options
            )
            fit = fit_quietly(model, groups=pd.Series(1, model.units) if groups is None else groups)
        except DataError as error:
            if not fits:  # the plainest model fails only if the data do
                raise
            fits.append(None)
            rows.append(row | {"converged": False, "note": str(error)})
        else:
            assert isinstance(fit, VarianceFit)
            fits.append(fit)
            rows.append(row | _criteria(fit, form))
    table = pd.DataFrame(rows)
    place = table.sort_values(["converged", "aic"], ascending=[False, True], kind="stable").index[0]
    winner = fits[place]
    assert winner is not None
    best = fit_quietly(winner.model, "calibrated", seed=seed)
    assert isinstance(best, VarianceFit)
    fits[place] = best
    return Chosen(forms[place], table, tuple(fits), best, erratic)


def _criteria(fit: VarianceFit, form: RingForm) -> dict[str, object]:
    """In the measurement's own units. Taking the logarithm counts as a parameter."""
    loglik = fit.loglik - form.logged * fit.model.data.y.sum()
    count = fit.n_parameters + form.logged
    runaway = collapsed(fit.model.data, fit.view.parameters)
    return {
        "parameters": count,
        "loglik": loglik,
        "aic": 2 * count - 2 * loglik,
        "bic": np.log(fit.n_obs) * count - 2 * loglik,
        "converged": fit.converged and not runaway,
        "note": "an SD runs to zero" if runaway else "" if fit.converged else "not converged",
    }


def _erratic(fit: VarianceFit) -> object | None:
    """A lab whose innermost cells' means scatter more than the others' do, by Cochran's test."""
    data, fitted = fit.model.data, fit.view.parameters
    cells, units = data.levels[-1], data.units
    means, unit = cells.mean(data.y - data.x @ fitted.beta), cells.common(units.codes)
    outer = Grouping.numbered(
        "", cells.common(data.levels[-2].codes) if data.levels[1:] else 0 * unit
    )
    df = np.bincount(unit, 1 - 1 / outer.sizes[outer.codes])
    squares = np.bincount(unit, (means - outer.mean(means)[outer.codes]) ** 2)
    variances, none = squares / np.where(df, df, np.nan), np.zeros(len(df))
    found = iso5725.cochran_of(LabCells(units.ids, units.sizes, none, df, variances, none))
    if found.places and (found.p_value < 0.05 or inflated(data, fitted, fit.view.partition)):
        return spoken(units.name, units.ids[found.places[0]])
    return None
