"""The ways in which a ring test misleads its model."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from heterofit.findings import Finding
from heterofit.formula.expressions import columns_in, quoted
from heterofit.formula.terms import formula_text, logged_text, parse, term_columns, terms_text
from heterofit.model_data import Grouping
from heterofit.numerics.arrays import Array
from heterofit.variance import tails, wording
from heterofit.variance.data import VarianceData, VarianceParameters
from heterofit.variance.interactions import (
    ALARM,
    discrete_terms,
    excess,
    finest_cells,
    nested_with,
    unnested,
)
from heterofit.variance.materials import Materials
from heterofit.variance.moments import Replicates
from heterofit.variance.rounding import tied_rows


def misfits(data: VarianceData, fitted: VarianceParameters) -> list[Finding]:
    """Those that can make the groups wrong."""
    factors, cells = data.scale.factors(fitted.scale), finest_cells(data)
    faults = [*data.misfits, *_slopes(data, fitted), *_interaction(data, cells, factors)]
    found = Replicates.of(data, cells, data.completed, factors)
    if found.df.sum() < len(data.units):
        cells = data.levels[-1]
        found = Replicates.of(data, cells, data.completed, factors)
    strays = tails.stray_rows(data, found, cells, data.completed - data.x @ fitted.beta)
    faults += _level(data, found, data.x @ fitted.beta, np.isin(cells.codes, cells.codes[strays]))
    return faults + tails.strays(data, strays) + collapsed(data, fitted)


def collapsed(data: VarianceData, fitted: VarianceParameters) -> list[Finding]:
    """Without replicates of its own, a condition's SD can run to zero."""
    strata, cells = data.scale.strata, data.levels[-1]
    if data.scale.is_constant_in(cells):
        return []
    df = strata.total(Replicates.of(data, cells, data.y, data.scale.factors(fitted.scale)).df)
    lost = (df < 1e-3 * strata.sizes) & (strata.total(cells.sizes[cells.codes] > 1) > 1)
    if not lost.any():
        return []
    return [wording.sd_runs_to_zero(data.noun, data.mask.index[lost[strata.codes]], cells.name)]


def limitations(data: VarianceData) -> list[Finding]:
    """What these data or this formula cannot show."""
    found = [
        wording.effects_absorbed(level.name, term, formula=_without_own_means(data))
        for level, term, absorbed in zip(data.levels, data.effect_terms, data.absorbed, strict=True)
        if absorbed
    ]
    if not is_replicated(data):
        found.append(wording.no_replicates(data.noun, str(data.material)))
    if len(data.units) == 2:
        found.append(wording.two_labs(data.noun))
    unseen = data.units.total(~data.mostly_censored(data.levels[-1])) == 0
    found += [wording.labs_unmeasured(data.units.ids[unseen])] if unseen.any() else []
    if (completion := data.working.completion) is not None and not completion.converged:
        found.append(wording.censored_unsettled())
    return found + _ties(data)


def _without_own_means(data: VarianceData) -> str | None:
    """The formula less the fixed terms that tell the units apart, if there are such."""

    def tells(columns: list[str]) -> bool:
        cells = Grouping.numbered("", 0 * data.units.codes)
        for name in columns:
            cells = cells.split(Grouping.of(data.mask.rows, name))
        return not cells.is_split_by(data.units.codes)

    kept = tuple(term for term in data.formula.terms if not tells(term_columns((term,))))
    if kept == data.formula.terms:
        return None
    inner = [name for name in unnested(data) if name == data.material]
    return nested_with(replace(data, formula=replace(data.formula, terms=kept)), inner)


def is_replicated(data: VarianceData) -> bool:
    if data.material is None or data.material in data.nesting or data.has_covariates:
        return True
    return len(finest_cells(data)) < data.n_obs


def _ties(data: VarianceData) -> list[Finding]:
    if not data.ties.any():
        return []
    units, found = data.units, []
    own = tied_rows(np.where(data.side, np.nan, data.y), data.levels[-1], units)
    if own.any():
        found.append(wording.replicates_tied(units.ids[np.unique(units.codes[own])]))
    if len(rows := data.mask.index[(data.ties > 0) & ~own]):
        found.append(wording.condition_tied(rows))
    return found


def _interaction(data: VarianceData, cells: Grouping, factors: Array) -> list[Finding]:
    if len(cells) == len(data.levels[-1]) or excess(data, data.levels[-1], cells, factors) >= ALARM:
        return []
    names = unnested(data)
    return [wording.bias_changes(data.noun, names, formula=nested_with(data, names))]


def _slopes(data: VarianceData, fitted: VarianceParameters) -> list[Finding]:
    """Two-way analyses of the residuals, by unit and by each number that has few values."""
    if set(data.design.variables).isdisjoint(data.design.names):
        return []
    found, residuals = [], data.y - data.x @ fitted.beta
    for name, values in discrete_terms(data).items():
        if name not in data.design.names or len(values) < 3:
            continue
        cells = data.units.split(values)
        unit, value = cells.common(data.units.codes), cells.common(values.codes)
        means = cells.mean(residuals)
        means -= (np.bincount(unit, means) / np.bincount(unit))[unit]
        shared = (np.bincount(value, means) / np.bincount(value))[value]
        df = len(values) - 2, len(cells) - len(data.units) - len(values) + 1
        rest = ((means - shared) ** 2).sum()
        if df[1] < 1 or shared @ shared <= 1e-12 * residuals @ residuals:
            continue
        if shared @ shared / df[0] > rest / df[1] * special.fdtri(*df, 1 - ALARM):
            found.append(wording.labels_as_line(name, len(values), formula=_as_factor(data, name)))
    return found


def _as_factor(data: VarianceData, name: str) -> str:
    (factor,) = parse(f"C({quoted(name)})").terms[1]
    terms = [tuple(factor if f.text == name else f for f in term) for term in data.formula.terms]
    return formula_text(replace(data.formula, terms=tuple(terms)))


def _wider_scale(data: VarianceData) -> str | None:
    """The scale with the material in it, or else with whatever moves the mean."""
    more = parse(f"C({quoted(data.material)})").terms if data.material else data.formula.terms
    more = tuple(term for term in more if set(term_columns((term,))) - set(data.scale.columns))
    return terms_text(data.conditions.terms + more) if more else None


def _level(data: VarianceData, found: Replicates, means: Array, aside: Array) -> list[Finding]:
    """Score tests for a spread that follows the mean, or differs between materials."""
    units, ranks = data.units, np.unique(means, return_inverse=True)[1]
    df, squares = found.df * ~aside, found.residuals**2 * ~aside
    total, total_df = units.total(squares), units.total(df)
    shares = squares / np.where(total > 0, total, np.inf)[units.codes]
    # Heavy tails make the shares vary more than Dirichlet's, whose squares have this mean.
    usual = (3 * df**2 / np.maximum(total_df * (total_df + 2), 1e-9)[units.codes]) @ total_df[
        units.codes
    ] ** 2
    kurtosis = (
        3 * (shares * total_df[units.codes]) @ (shares * total_df[units.codes]) / max(usual, 1e-9)
    )
    widening = max((kurtosis - 1) / 2, 1.0)

    def score(covariate: Array) -> float:
        """Each unit's shares of its own sum of squares are Dirichlet, whatever its variance."""
        centre = units.total(df * covariate) / np.maximum(total_df, 1e-9)
        centred, half = covariate - centre[units.codes], total_df / 2
        variance = ((total > 0) * half / (half + 1)) @ units.total(df * centred**2) / 2
        return float(half @ units.total(shares * centred) / np.sqrt(widening * variance + 1e-9))

    trend = score(ranks / max(ranks.max(), 1)) if np.ptp(means) > 1e-9 * np.abs(means).max() else 0
    if abs(trend) > -special.ndtri(ALARM / 4):
        plain = data.response.text in columns_in(data.response.node)
        logged = logged_text(data.formula) if plain and trend > 0 else None
        return [
            wording.spread_follows_level(
                data.response.text, trend > 0, scale=_wider_scale(data), logged=logged
            )
        ]
    if data.material:
        materials = discrete_terms(data)[data.material]
        df_test = len(materials) - 1
        statistic = sum(score(1.0 * (materials.codes == k)) ** 2 for k in range(len(materials)))
        if special.chdtrc(df_test, statistic * df_test / len(materials)) < ALARM / 4:
            return [wording.spread_by_material(data.material, scale=_wider_scale(data))]
    return []


def level_shares(materials: Materials) -> pd.Series:
    """Each unit's mean over the usual one, as a median over the materials that are positive."""
    shares = [
        pd.Series(own.cells.means, own.cells.ids) / usual
        for own in materials.each.values()
        if (usual := np.median(own.cells.means)) > 0 and np.mean(own.recorded > 0) >= 0.75
    ]
    return pd.concat(shares, axis=1).median(axis=1) if shares else pd.Series(1.0, materials.units)


def reading_low(data: VarianceData, materials: Materials, partition: Array) -> list[Finding]:
    """Units of the best group whose SD may be small only because their results are."""
    if not partition.any() or data.has_covariates:
        return []
    share = level_shares(materials).reindex(data.units.ids).to_numpy()
    low = (share < 2 / 3) & (partition == 0)
    if not low.any() or np.mean(partition == 0) > 0.5:
        return []
    return [wording.reads_low(data.units.ids[low], float(share[low].max()))]


def inflated(data: VarianceData, fitted: VarianceParameters, partition: Array) -> list[Finding]:
    """The effects have one SD for all units, so a unit's excess can leak into its errors."""
    if data.replicates_only:
        return []
    found = Replicates.of(data, data.levels[-1], data.completed, data.scale.factors(fitted.scale))
    df = np.bincount(partition, data.units.total(found.df))
    squares = np.bincount(partition, found.squares(data.units) / fitted.unit_sd**2)
    ratios = np.sqrt(df / np.where(squares > 0, squares, np.nan))
    # Under t errors the SD allows for tails that the replicates may not have shown.
    leaking = (ratios > (1.3 if data.is_normal else 2)) & (
        special.chdtr(df, squares) < ALARM / len(df)
    )
    return [
        wording.sd_inflated(data.units.ids[partition == k], ratios[k], data.nesting[1:])
        for k in np.flatnonzero(leaking)
    ]
