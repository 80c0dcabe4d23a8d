"""The ring test's choice of a model, of the measurements and then of the daily means."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from frequentist.api import fit_quietly
from frequentist.doors.ring_table import RingTable, unused_name
from frequentist.variance import homogeneity
from frequentist.variance.result import VarianceFit
from heterofit import VarianceClusters
from heterofit.errors import DataError, spoken
from heterofit.formula.expressions import quoted
from heterofit.model_data import Grouping
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import match
from heterofit.variance import iso5725
from heterofit.variance.data import materials_of
from heterofit.variance.diagnostics import collapsed, inflated, level_shares, reading_low
from heterofit.variance.levels import medians
from heterofit.variance.materials import LabCells, Materials, nested

_RANGE = 1.5
"""Levels differ if one is this many times another."""
_LEAST_GAIN = 3e-4
"""In log-likelihood a value: that of a t with 50 degrees of freedom, which is as good as normal."""


class RingForm(NamedTuple):
    spread: str
    """``"plain"``; or in proportion to the level, as ``"logged"`` or ``"relative"``."""
    scaled: bool
    """Whether each material has a factor of its own for the SD."""
    errors: str


@dataclass(frozen=True)
class Chosen:
    form: RingForm
    table: pd.DataFrame
    fits: tuple[VarianceFit | None, ...]
    """With the groups held fixed, but for the best."""
    best: VarianceFit
    erratic: object | None
    """A lab whose cell means are so, for which the SDs come from the replicates alone."""
    low: object | None = None
    """A lab that reads so low that only CVs were compared."""
    wary: bool = False
    """Whether the errors are t against the AIC."""


def choose(layout: RingTable, seed: int) -> Chosen:
    """Once the labs differ, one that reads far too low must not gain by its small SD."""
    values = layout.recorded[0]
    cvs = ["logged"] if values.min() > 0 else ["relative"] if np.mean(values > 0) >= 0.75 else []
    found = _among(layout, ["plain", *(cvs if _is_worth_trying(layout) else [])], seed)
    if found.form.spread == "plain" and found.best.n_groups > 1 and cvs:
        inference = found.best.inference
        shares = level_shares(inference.materials).reindex(found.best.model.units)
        if shares.min() < 1 / 2 or reading_low(
            inference.data, inference.materials, inference.partition
        ):
            low = spoken(layout.lab, shares.idxmin())
            return replace(_among(layout, cvs, seed), low=low)
    return found


def _among(layout: RingTable, spreads: list[str], seed: int) -> Chosen:
    """First with one group. A poor lab's errors can then pass for a material's, or for tails."""
    several = len(materials_of(layout.rows, layout.material)) > 1

    def forms(errors: str) -> list[RingForm]:
        scalings = (False, True) if several else (False,)
        return [RingForm(spread, scaled, errors) for spread in spreads for scaled in scalings]

    trial, tried = _Trial(layout, seed), forms(layout.errors or "normal")
    first = trial.chosen(tried)
    erratic = None if layout.material in layout.unreplicated else _erratic(first.best)
    if erratic is not None or first.best.n_groups > 1:
        trial = _Trial(layout, seed, erratic, first.best.labels)
    if layout.errors is not None:
        return trial.chosen(tried)
    heavy = trial.winner(tried)._replace(errors="t")
    wins = trial.winner([*tried, heavy]) == heavy
    if wins and trial.has_tails(heavy):
        return trial.chosen(tried + forms("t"))
    found = trial.chosen(tried if wins else [*tried, heavy])
    # If only normal theory would split the labs, it must not be what a posterior rests on.
    data = found.best.model.data
    if found.best.n_groups == 1 and data.is_normal and trial.fitted(heavy) is not None:
        test = homogeneity.test(data, seed)
        if test is not None and test.rejected:
            return replace(trial.chosen([*tried, heavy], heavy), wary=True)
    return found


def _is_worth_trying(layout: RingTable) -> bool:
    """CVs are, if the materials' levels differ, or if the labs with higher levels scatter more."""
    (values, _), materials = layout.recorded, materials_of(layout.rows, layout.material)
    means = materials.mean(values)
    if means.max() >= _RANGE * means[means > 0].min(initial=np.inf):
        return True
    cells = nested(layout.rows, layout.nesting)[-1]
    levels, df = medians(values, cells), cells.sizes - 1
    squares = cells.total((values - cells.mean(values)[cells.codes]) ** 2)
    if not 0 < _RANGE * levels.min() <= levels.max() or not squares.any():
        return False
    # The replicates alone decide, or one biased lab would bring in the logarithm.
    relative = np.log((squares / levels**2).sum() / squares.sum())
    return bool(df.sum() * relative + 2 * df @ np.log(levels) < -4)


@dataclass(frozen=True)
class _Trial:
    """Forms, each fitted once with the groups held fixed."""

    layout: RingTable
    seed: int
    erratic: object | None = None
    groups: pd.Series | None = None
    _tried: dict[RingForm, tuple[VarianceFit | None, dict[str, object]]] = field(
        default_factory=dict
    )
    _searched: dict[RingForm, VarianceFit] = field(default_factory=dict)

    def _fit(
        self, form: RingForm, replicates_only: bool = False
    ) -> tuple[VarianceFit | None, dict[str, object]]:
        layout, (formula, scale) = self.layout, _described(self.layout, form)
        row: dict[str, object] = {"formula": formula, "scale": scale or "1"}
        kind = {"relative": form.spread == "relative", "errors": form.errors}
        # A value far out moves its cell's mean too, and must not count a second time. With
        # censoring, the other forms must treat the means alike, or t would win for that alone.
        replicates_only |= form.errors == "t" or bool(layout.recorded[1].any())
        try:
            model = VarianceClusters(
                formula,
                layout.table,
                scale=scale,
                replicates_only=replicates_only or self.erratic is not None,
                relative=form.spread == "relative",
                errors=form.errors,
                **layout.options,
            )
            fit = fit_quietly(
                model, groups=pd.Series(1, model.units) if self.groups is None else self.groups
            )
        except DataError as error:
            if not self._tried:  # the plainest model fails only if the data do
                raise
            return None, row | {"converged": False, "note": str(error)} | kind
        assert isinstance(fit, VarianceFit)
        return fit, row | _criteria(fit, form) | kind

    def table(self, forms: list[RingForm]) -> pd.DataFrame:
        for form in forms:
            self._tried[form] = self._tried.get(form) or self._fit(form)
        return pd.DataFrame([self._tried[form][1] for form in forms])

    def fitted(self, form: RingForm) -> VarianceFit | None:
        return self._tried[form][0]

    def has_tails(self, form: RingForm) -> bool:
        """A t model also frees the cells' means, and must not win by that alone."""
        twin = form._replace(errors="normal")
        heavy, normal = self.fitted(form), self.fitted(twin)
        if normal is None or not normal.model.data.replicates_only:
            normal, _ = self._fit(twin, replicates_only=True)
        if heavy is None or normal is None:
            return heavy is not None
        return heavy.loglik - normal.loglik > max(1, _LEAST_GAIN * heavy.n_obs)

    def winner(self, forms: list[RingForm]) -> RingForm:
        ranked = self.table(forms).sort_values(
            ["converged", "aic"], ascending=[False, True], kind="stable"
        )
        return forms[ranked.index[0]]

    def chosen(self, forms: list[RingForm], form: RingForm | None = None) -> Chosen:
        form = form or self.winner(forms)
        if form not in self._searched:
            winner = self.fitted(form)
            assert winner is not None
            best = fit_quietly(winner.model, "calibrated", test="permutation", seed=self.seed)
            assert isinstance(best, VarianceFit)
            self._searched[form] = best
        best = self._searched[form]
        fits = tuple(best if own == form else self.fitted(own) for own in forms)
        return Chosen(form, self.table(forms), fits, best, self.erratic)


def _described(layout: RingTable, form: RingForm) -> tuple[str, str | None]:
    """The formula and the scale."""
    value = f"log({quoted(layout.value)})" if form.spread == "logged" else quoted(layout.value)
    several = layout.material and layout.rows[layout.material].nunique() > 1
    fixed = f"C({quoted(str(layout.material))})" if several else "1"
    scale = [fixed] if form.scaled else []
    if layout.offset:
        scale.append(f"offset({quoted(layout.offset)})")
    names = list(
        map(quoted, layout.nesting)
    )  # a formula takes three levels, so the last are joined
    nesting = "/".join(filter(None, [*names[:2], ":".join(names[2:])]))
    return f"{value} ~ {fixed} + (1 | {nesting})", " + ".join(scale) or None


def _criteria(fit: VarianceFit, form: RingForm) -> dict[str, object]:
    """In the measurement's own units. Following the level counts as a parameter."""
    data = fit.model.data
    loglik = fit.loglik - (data.y[data.side == 0].sum() if form.spread == "logged" else 0.0)
    count = fit.n_parameters + (form.spread != "plain")
    runaway = collapsed(fit.model.data, fit.inference.parameters)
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
    data, fitted = fit.model.data, fit.inference.parameters
    cells, units = data.levels[-1], data.units
    means, unit = cells.mean(data.working.y - data.x @ fitted.beta), cells.common(units.codes)
    outer = Grouping.numbered(
        "", cells.common(data.levels[-2].codes) if data.levels[1:] else 0 * unit
    )
    df = np.bincount(unit, 1 - 1 / outer.sizes[outer.codes])
    squares = np.bincount(unit, (means - outer.mean(means)[outer.codes]) ** 2)
    variances, none = squares / np.where(df, df, np.nan), np.zeros(len(df))
    found = iso5725.cochran_of(LabCells(units.ids, units.sizes, none, df, variances, none))
    if found.places and (found.p_value < 0.05 or inflated(data, fitted, fit.inference.partition)):
        return spoken(units.name, units.ids[found.places[0]])
    return None


def daily_means(layout: RingTable, materials: Materials, repeatability: VarianceFit) -> RingTable:
    """Each row is labelled with its cell, as ``exclude`` takes it.

    Where a lab has a censored value of a material, its means of that are left out.
    """
    rows, (values, side) = layout.rows, layout.recorded
    names = layout.factors[: layout.factors.index(layout.days[0]) + 1]
    *_, cells, days = nested(rows, names)
    table = rows[names].iloc[days.common(np.arange(len(rows)))]
    labels = [":".join(map(str, cell)) for cell in table.itertuples(index=False)]
    value, offset = (unused_name(name, table) for name in ("daily_mean", "log_spread"))
    known = _log_spreads(layout, materials, repeatability, days, cells)
    table = table.assign(**{value: days.mean(values), offset: known})
    table = table.drop(columns=names[-1]).set_axis(pd.Index(labels, name="cell"))
    kept = days.common((cells.total(side != 0) == 0)[cells.codes])
    return RingTable(
        table[kept], value, layout.lab, layout.material, offset=offset if np.ptp(known) else None
    )


def _log_spreads(
    layout: RingTable, materials: Materials, fit: VarianceFit, days: Grouping, cells: Grouping
) -> Array:
    """How much more than its material's others each mean varies if the labs' days are alike.

    So neither fewer replicates nor a poorer repeatability counts against a lab a second time. It is
    averaged over each lab's days with a material, since a model may need one SD for those.
    """
    rows, sd = layout.rows, fit.inference.parameters.unit_sd
    own = np.append(sd**2 / np.mean(sd**2), 1.0)[match(rows[layout.lab], fit.model.units)]
    column = materials.column
    material = match(rows[column], materials.index) if column else np.zeros(len(rows), dtype=int)
    parts = np.nan_to_num([each.components() for each in materials.each.values()])[material]
    variance, level = parts[:, 1] + parts[:, -1] * own / days.sizes[days.codes], days
    for k, name in enumerate(materials.inner[1:], 2):
        level = level.split(Grouping.of(rows, name))
        variance += parts[:, k] / np.bincount(level.common(days.codes))[days.codes]
    by_cell = pd.Series(days.common(variance)).groupby(days.common(cells.codes)).transform("mean")
    logs = np.log(by_cell + 1e-300) / 2
    return (logs - logs.groupby(days.common(material)).transform("mean")).round(9).to_numpy()
