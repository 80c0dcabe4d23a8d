"""What ``given`` says of the rows that are asked about: a subject's other visits, or a site's."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, DataError
from heterofit.findings import about
from heterofit.formula.expressions import columns_in
from heterofit.growth import wording
from heterofit.growth.chart_grid import ChartGrid
from heterofit.growth.data import CurveData
from heterofit.growth.lms.predictor import LmsPredictor
from heterofit.growth.points import Points, Subject, unknown_sites
from heterofit.growth.predictor import Predictor
from heterofit.growth.recording import is_blurred
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import encode, match, numbers_or_gaps, rows_named
from heterofit.tables.frames import as_frame, take_columns
from heterofit.tables.names import places_of


def informed(
    predictor: Predictor, new: Any, given: Any, response: bool
) -> tuple[Predictor, Points]:
    """With the new rows' sites and subjects known as far as the given ones tell of them."""
    data = predictor.data
    if not data.random and not data.sites:
        raise ArgumentError(
            "given needs a model with a random term, such as (1 + age | id), or with random(site). "
            "Without one, other rows say nothing about this one."
        )
    if new is None:
        raise ArgumentError("given goes with a table of new rows.")
    tables = as_frame(new), as_frame(given)
    points = Points.of(data, tables[0], Subject.NEW, response=response, placing=True)
    visits = Points.of(data, tables[1], Subject.NEW, response=True, placing=True)
    found = [*points.findings, *about("given", visits.findings)]
    asked, seen = tables[0][points.used], tables[1][visits.used]
    controls = np.ones(len(visits), dtype=bool)
    if data.random:
        name = data.random.subjects.name
        own, codes, labels = _matched(name, asked, seen)
        if labels.isna().any() or (codes < 0).any():
            raise DataError(f"{name} is missing in some rows, so their visits cannot be matched.")
        controls = ~np.isin(codes, own)
        if visits.ends is not None and (wrong := is_blurred(visits.ends) & ~controls).any():
            raise DataError(
                f"In given, {data.units.name} is beyond a limit in "
                f"{rows_named(seen.index[wrong])}, and random effects take no censored values. "
                "Leave those visits out of given."
            )
        if (own < 0).any() and not (data.sites and controls.any()):
            found.append(wording.no_other_visits(name, list(labels[own < 0].unique())))
    if data.sites:
        assert isinstance(predictor, LmsPredictor)
        at, places, labels = _matched(data.sites.column, asked, seen)
        predictor, points, visits = _placed(predictor, points, at, visits, places, controls)
        found += unknown_sites(data.sites.column, labels, points)
    if data.random:
        rows, whose, own = _histories(data, asked, own, seen, codes)
        count = int(max(whose.max(initial=0), own.max(initial=0))) + 1
        predictor = predictor.knowing(replace(visits.take(rows), subject=whose), count)
        points = replace(points, subject=own)
    return predictor, replace(points, findings=tuple(found))


def _matched(name: str, asked: pd.DataFrame, seen: pd.DataFrame) -> tuple[Array, Array, pd.Series]:
    """Both tables' codes for a column, and the first's labels. If neither has it, all are one."""
    if not places_of(name, asked.columns) and not places_of(name, seen.columns):
        asked, seen = asked.assign(**{name: 0}), seen.assign(**{name: 0})
    labels = take_columns(asked, [name])[name]
    codes, ids = encode(take_columns(seen, [name])[name])
    return match(labels, ids), codes, labels


def _placed(
    predictor: LmsPredictor,
    points: Points,
    at: Array,
    visits: Points,
    codes: Array,
    controls: Array,
) -> tuple[LmsPredictor, Points, Points]:
    """A fitted site keeps its fitted effects."""
    assert points.site is not None
    assert visits.site is not None
    own, theirs = points.site.copy(), visits.site.copy()
    for code in np.unique(at[(at >= 0) & (points.site > 0)]):
        if (rows := controls & (codes == code)).any():
            predictor, number = predictor.placing(visits.take(rows))
            own[at == code] = theirs[codes == code] = number
    return predictor, replace(points, site=own), replace(visits, site=theirs)


def _histories(
    data: CurveData, asked: pd.DataFrame, own: Array, seen: pd.DataFrame, codes: Array
) -> tuple[Array, Array, Array]:
    """Some given rows, the history that each is part of, and that of each row asked about.

    A history is all of a subject's visits. A row that is itself among them has the earlier ones.
    """
    count, x = codes.max(initial=-1) + 1, ChartGrid.of(data).x
    rows, whose, own = [np.arange(len(seen))], [codes], np.where(own < 0, count, own)
    names = [*columns_in(data.response.node), *filter(None, [x])]
    if all(places_of(name, asked.columns) for name in names):
        mine, theirs = (
            take_columns(table, dict.fromkeys(names)).apply(numbers_or_gaps).to_numpy()
            for table in (asked, seen)
        )
        members = pd.Series(codes).groupby(codes).indices
        for k in np.flatnonzero(own < count):
            visits = members[own[k]]
            if (itself := np.isclose(theirs[visits], mine[k], 1e-12, 0).all(axis=1)).any():
                rows.append(visits[theirs[visits, -1] < mine[k, -1] if x else ~itself])
                own[k] = count + len(whose)
                whose.append(np.full(len(rows[-1]), own[k]))
    return np.concatenate(rows), np.concatenate(whose), own
