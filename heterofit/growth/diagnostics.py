"""Where a chart misleads."""

import numpy as np
import pandas as pd

from heterofit.findings import Finding
from heterofit.formula.encoders import merged_knots
from heterofit.formula.expressions import columns_in
from heterofit.growth import adequacy, piles, slips, wording
from heterofit.growth.alternatives import Alternatives
from heterofit.growth.chart_grid import ChartGrid, level
from heterofit.growth.data import CurveData
from heterofit.growth.lms.formula import ColeGreen
from heterofit.growth.paper.predictor import SplinePredictor
from heterofit.growth.points import Points, Subject
from heterofit.growth.predictor import Predictor
from heterofit.growth.wording import Change, Place, Slip
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import encode

_CLEAR = 3.0
_MOST_LEVELS = 12
_END_ROWS = 10
_PINCHED, _FLARING = 0.5, 2.0
_LEAST_PILE = 0.01
_VISIBLE = 0.02
"""A share of the width between the 3rd and the 97th centile."""
_SDS = (-3.0, -2.0, 0.0, 2.0, 3.0)


def misfit(predictor: Predictor) -> list[Finding]:
    data, (rows, z), layout = predictor.data, predictor.checked, ChartGrid.of(predictor.data)
    points = Points.fitted(data).take(rows)
    scores = adequacy.Scores(
        z,
        layout.positions[rows] if layout.x else predictor.mean(points, Subject.POPULATION),
        data.cluster[rows],
        np.ones(len(rows)) if data.weights is None else data.weights[rows],
    )
    name, others = layout.x or "the mean", Alternatives(layout)
    faults, found = adequacy.faults(scores, name, _groups(layout, rows)), []
    if faults.mean:
        found.append(
            against_the_shape(layout)
            or wording.mean_missed(*faults.mean[:2], remedies=others.for_mean())
        )
    if faults.sd:
        remedies = others.for_spread(bool(faults.mean), bool(faults.lower or faults.upper))
        found.append(wording.spread_missed(*faults.sd[:2], remedies=remedies))
    tails = [
        word(*fault[:2], others.positive, remedies=others.for_tails())
        for word, fault in (
            (wording.lower_tail_missed, faults.lower),
            (wording.upper_tail_missed, faults.upper),
        )
        if fault
    ]
    piled = _piled(predictor, points, bool(tails))
    found += piled or [*tails, *_impossible(predictor, points, scores.x, others)]
    found += loose_ends(predictor, layout)
    if isinstance(predictor, SplinePredictor):
        spline, sd = predictor.curves.spline, predictor.data.sd
        if spline is not None and sd.spec is not None and sd.follows_mean:
            found += merged_knots(sd.spec, spline, sd.index_name)
        found += _unidentified(predictor, points, others)
    return found


def _groups(layout: ChartGrid, rows: Array) -> dict[tuple[str, object], Array]:
    """Each level of each of the model's variables that has few."""
    groups: dict[tuple[str, object], Array] = {}
    for name in [*layout.by, *layout.held]:
        codes, levels = encode(layout.data.mask.rows[name].iloc[rows])
        if 1 < len(levels) <= _MOST_LEVELS:
            groups |= {(name, level): codes == k for k, level in enumerate(levels)}
    return {group: members for group, members in groups.items() if members.any()}


def against_the_shape(layout: ChartGrid) -> Finding | None:
    """If the response clearly falls along a rising spline, or the reverse."""
    data = layout.data
    for term in data.design.splines:
        spline = term.spline
        held = ("increasing" in spline.shape) - ("decreasing" in spline.shape)
        correlation = np.corrcoef(term.expression.values(data.mask.rows), data.y)[0, 1]
        if held * correlation * np.sqrt(data.n_obs) < -_CLEAR:
            default = spline.kind == "ispline" and held > 0
            return wording.shape_contradicted(
                term.text,
                spline.shape,
                default,
                data.response.text,
                term.expression.text,
                held < 0,
                formula=Alternatives(layout).freed(),
            )
    return None


def _piled(predictor: Predictor, points: Points, misfit: bool) -> list[Finding]:
    """Many values at one end are a limit, which matters if the tails miss or a centile passes."""
    data, measured = predictor.data, predictor.data.measured
    if not (limits := piles.limits_in(measured)) or data.recording.step:
        return []
    declared = data.recording.limits or [None, None]
    limits = [found if own is None else own for own, found in zip(declared, limits, strict=True)]
    some = points.take(slice(None, None, 1 + len(points) // 200))
    low, high = predictor.centiles(some, [0.03, 0.97], scale="original").T
    for end, ceiling in ((measured.max(), True), (measured.min(), False)):
        exact = np.mean((measured == end) & ~data.censored)
        passed = high.max() > end if ceiling else low.min() < end
        if limits[ceiling] is not None and exact > _LEAST_PILE and (misfit or passed):
            options = Alternatives(ChartGrid.of(data)).censored(limits)
            return [wording.values_piled(data.units.name, ceiling, end, exact, options=options)]
    return []


def slips_in(data: CurveData) -> dict[int, Slip]:
    """By position among the fitted rows."""
    layout = ChartGrid.of(data)
    rows = data.mask.rows.assign(**{data.measurement: data.measured})
    if data.censored.any():  # as they were written, since a code may lie beyond a limit
        rows = data.mask.rows
    site = data.sites.column if data.sites else None
    others = [name for name in layout.held if name != site]
    return slips.find(rows, data.measurement, layout.x, layout.by, others, site)


def change(kept: Predictor, left_out: Predictor) -> Change | None:
    """Where two charts differ most, if they do visibly, over the rows of the second."""
    layout, probs = ChartGrid.of(left_out.data), (0.03, 0.5, 0.97)
    grid = layout.grid()
    first, second = (
        own.centiles(Points.of(own.data, grid, Subject.NEW), probs, scale="original")
        for own in (kept, left_out)
    )
    with np.errstate(all="ignore"):
        gaps = np.abs(first - second) / np.ptp(second, axis=1, keepdims=True)
    gaps[~np.isfinite(gaps)] = 0.0
    row, column = divmod(int(gaps.argmax()), len(probs))
    if gaps[row, column] < _VISIBLE:
        return None
    setting = [f"{name} {level(grid[name].iloc[row])}" for name in (*layout.by, layout.x) if name]
    place = f" at {', '.join(setting)}" if setting else ""
    return Change(probs[column], place, first[row, column], second[row, column])


def _impossible(
    predictor: Predictor, points: Points, x: Array, others: Alternatives
) -> list[Finding]:
    """Outer centiles below zero where no value is, or beyond a transformation's reach."""
    data: CurveData = predictor.data
    plain = not data.units.steps and data.units.name not in columns_in(data.response.node)
    if (
        plain or (least := data.measured.min()) < 0
    ):  # such as a difference, which may well be negative
        return []
    some = np.argsort(x)[np.unique(np.linspace(0, len(x) - 1, 200).astype(int))]
    low, high = predictor.centiles(points.take(some), [0.03, 0.97], scale="original").T
    found = []
    for wrong, lower in ((low <= 0 if least else low < 0, True), (np.isinf(high), False)):
        if wrong.any():
            first, last = x[some][wrong][[0, -1]]
            place = Place(span=(others.layout.x or "the mean", first, last))
            remedies = others.for_positive()
            found.append(
                wording.centile_impossible(data.units.name, lower, place, remedies=remedies)
            )
    return found


def loose_ends(predictor: Predictor, layout: ChartGrid) -> list[Finding]:
    """Centiles that pinch together or flare apart where the data run out."""
    return _pinched(predictor, layout) or _flaring(predictor, layout)


def _flaring(predictor: Predictor, layout: ChartGrid) -> list[Finding]:
    data, x, points = predictor.data, layout.positions, Points.fitted(predictor.data)
    for panel in layout.panels(2) if layout.x else ():
        own = np.flatnonzero(panel.rows)
        ends = own[[x[own].argmin(), x[own].argmax()]]
        with np.errstate(invalid="ignore"):  # a candidate that ran away may have no centiles
            outer = predictor.centiles(points.take(ends), [0.03, 0.97], scale="original")
            widths = np.nan_to_num(np.ptp(outer, axis=1) / np.ptp(data.measured), posinf=0.0)
        if widths.max() > _FLARING:
            at = x[ends[widths.argmax()]]
            return [wording.centiles_flare(panel.title, str(layout.x), at, widths.max())]
    return []


def _pinched(predictor: Predictor, layout: ChartGrid) -> list[Finding]:
    """An SD that falls steeply within the last few rows rests on them alone."""
    x, name, points = layout.positions, layout.x, Points.fitted(predictor.data)
    groups = {panel.title: panel.rows for panel in layout.panels(2)} if layout.by else {}
    if isinstance(predictor, SplinePredictor):
        x, groups, sd = predictor.fitted_index(), {}, predictor.data.sd
        name = f"the {sd.index_name.replace('_', ' ')}" if sd.follows_mean else sd.index_name
    elif name and layout.held.keys() & set(layout.data.dispersion_variables):
        # Neighbouring rows differ in their SD for other reasons, unless those are held.
        points = Points.of(layout.data, layout.data.mask.rows.assign(**layout.held), Subject.NEW)
    for group, members in (groups or {"": np.ones(len(x), dtype=bool)}).items() if name else ():
        order = np.flatnonzero(members)[np.argsort(x[members])]
        ends = np.array([order[:_END_ROWS], order[::-1][:_END_ROWS]])
        spreads = predictor.spreads(points.take(ends.ravel()))
        for end, own in zip(ends, spreads.reshape(ends.shape), strict=True):
            if (ratio := own[0] / np.median(own)) < _PINCHED:
                facts = group, str(name), x[end[0]], ratio, len(end)
                return [wording.centiles_pinched(*facts, remedies=Alternatives(layout).stiffer())]
    return []


def _unidentified(
    predictor: SplinePredictor, points: Points, others: Alternatives
) -> list[Finding]:
    if (spline := predictor.curves.spline) is None:
        return []
    index = predictor.index(points, Subject.KNOWN)
    distinct, size = (
        len(pd.unique(np.round((index - spline.lower) / spline.width, 9))),
        1 + len(spline.labels),
    )
    if distinct >= size:
        return []
    index_name, sd = predictor.data.sd.index_name, others.sd_spline(distinct - 1)
    return [wording.sd_curve_unidentified(size, index_name, distinct, sd=sd)]


def lms_doubts(predictor: Predictor, points: Points, table: dict[str, Array]) -> list[Finding]:
    """Whether Cole and Green's formula gives the chart from that table, out to 3 SD."""
    if "cut_off" in table:
        return [wording.family_cut_off(table["cut_off"].max())]
    some = slice(None, None, 1 + len(points) // 200)
    own = predictor.values(points.take(some), _SDS, Subject.NEW, predictor.data.units)
    formula = ColeGreen(*(table[name][some, None] for name in "LMS")).at(np.array(_SDS))
    with np.errstate(all="ignore"):
        sd = (own[:, [-2]] - own[:, [1]]) / 4
        allowed = np.clip(0.01 * np.abs(own), 0.005 * sd, 0.1 * sd)
        gaps = np.where(np.isclose(formula, own, 1e-9, 0), 0.0, np.abs(formula - own) / allowed)
    if not len(own) or (gaps <= 1).all():
        return []
    worst = np.unravel_index(np.nan_to_num(gaps, nan=1.5, posinf=1.5).argmax(), gaps.shape)
    gives = float(formula[worst]) if np.isfinite(formula[worst]) else None
    return [wording.lms_formula_misleads(_SDS[worst[1]], gives, own[worst])]


def beyond_sd_range(predictor: Predictor, points: Points, subject: Subject) -> list[Finding]:
    """For new rows whose mean is outside the SD curve's range."""
    spline = predictor.curves.spline
    if not (isinstance(predictor, SplinePredictor) and spline and predictor.data.sd.follows_mean):
        return []
    outside = int(spline.outside(predictor.index(points, subject)).sum())
    return [wording.beyond_sd_range(spline.lower, spline.upper, outside)] if outside else []
