"""A growth curve's first screen, its own tables, and its paragraph of methods."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, listing, plural, spelt_out
from heterofit.growth.chart_grid import ChartGrid, turns
from heterofit.growth.data import CurveData
from heterofit.growth.inference import (
    GrowthInference,
    centile_name,
    centile_table,
    checked_shares,
    lms_table,
    reference_limits,
    site_effects,
)
from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.distributions.base import LOG
from heterofit.growth.lms.predictor import LmsPredictor
from heterofit.growth.predictor import CENTILES
from heterofit.reporting.sections import (
    Display,
    Headline,
    Picture,
    Section,
    Table,
    cell_text,
    decimals_for,
)

_GRID_ROWS = 8
_LINES = "Each line has the stated percentage of the measurements below it."


def probs_of(display: Display) -> Sequence[float]:
    return display.centiles or CENTILES


def banded(display: Display) -> list[float]:
    """The centiles that get bands: the outer ones, and the median."""
    return sorted({probs_of(display)[0], 0.5, probs_of(display)[-1]})


def asks_for_limits(display: Display) -> bool:
    """As a clinical chemist does, who names two centiles and perhaps the median."""
    return bool(display.centiles) and 0 < len(set(probs_of(display)) - {0.5}) <= 2


def headline(inference: GrowthInference, display: Display) -> Headline:
    def draw() -> Any:
        from heterofit.growth.drawing import Style
        from heterofit.growth.plots import chart

        return chart(inference.predictor, layout, Style.of(probs), compact=True)

    data, layout, probs = inference.data, ChartGrid.of(inference.data), probs_of(display)
    table, along = _centiles(inference, display), [*filter(None, [layout.x]), *layout.by]
    told, kind, decimals = [0.5], "chart", table.decimals
    if asks_for_limits(display):
        told = sorted(probs, key=lambda p: p != 0.5)
        table, kind = limits_table(inference, display), "limits"
    first, *rest = (_course(inference, display, layout, decimals, p) for p in told)
    courses = f"at {layout.setting}, {first}" if layout.held else first, *rest
    answer = [" ".join(text[0].upper() + text[1:] for text in courses)]
    rows = table.frame.iloc[_thinned(table.frame, layout)]
    return Headline(
        f"Reference {kind} of {data.measurement}" + (f" by {spelt_out(along)}" if along else ""),
        [*answer, *between_sites(inference), shares_outside(inference, probs), *_censoring(data)],
        draw,
        _LINES,
        Table(table.title, _without_held(rows, layout), decimals=table.decimals),
    )


def _without_held(table: pd.DataFrame, layout: ChartGrid) -> pd.DataFrame:
    """The answer has said what they are."""
    return table.droplevel([*layout.held]) if table.index.nlevels > len(layout.held) > 0 else table


def _decimals(inference: GrowthInference) -> float:
    """Two digits for the gap between the 10th centile and the median, where that is small."""
    if step := inference.data.recording.step:
        return len(f"{step:.10f}".rstrip("0").partition(".")[2])
    gaps = centile_table(inference.predictor, (0.1, 0.5, 0.9)).diff(axis=1).to_numpy()[:, 1:]
    gaps = np.where(gaps[:, 0] > 0.1 * gaps[:, 1], gaps[:, 0], gaps[:, 1])  # beside a floor
    return decimals_for(np.quantile(gaps[gaps > 0], 0.05) if (gaps > 0).any() else 1).item()


def _centiles(inference: GrowthInference, display: Display) -> Table:
    name, table = inference.data.measurement, centile_table(inference.predictor, probs_of(display))
    title = f"Centiles of {name}{display.unit(name, ' ({})')}"
    return Table(title, table, "", _decimals(inference), sheet="Centiles")


def has_limits(inference: GrowthInference, display: Display) -> bool:
    """The paper's model gets them only on request, since its bands can take long."""
    return bool(display.centiles) or isinstance(inference.data, LmsData)


def limits_table(inference: GrowthInference, display: Display) -> Table:
    name, probs = inference.data.measurement, probs_of(display)
    table = reference_limits(inference, sorted({probs[0], probs[-1]}))
    title = f"Reference limits of {name}{display.unit(name, ' ({})')}, with 90% intervals"
    return Table(title, table, "", _decimals(inference), sheet="Reference limits")


def shares_outside(
    inference: GrowthInference, probs: Sequence[float], expected: bool = False
) -> str:
    data, (low, high) = inference.data, (probs[0], probs[-1])
    below, inside = checked_shares(inference, [low, high])["observed"]
    weighted = " by weight" if data.weights is not None else ""
    tied = ", with ties shared out" if data.ends is not None else ""
    shares = dict.fromkeys(f"{100 * share:.4g}%" for share in (low, 1 - high))
    should = f"; about {spelt_out(shares)} should" if expected else ""
    upper = "it" if low == high else f"centile {100 * high:g}"
    return (
        f"{below:.1%} of the measurements{weighted} lie below centile {100 * low:g}, and "
        f"{1 - inside:.1%} above {upper}{tied}{should}."
    )


def _censoring(data: CurveData) -> list[str]:
    """How much there is at each end, and what that means for the centiles."""
    if data.ends is None:
        return []
    said, sides = [], np.isinf(data.ends[:, :: data.units.sign]).T
    for k, (rows, bound) in enumerate(zip(sides, data.recording.bounds, strict=True)):
        if not rows.any():
            continue
        limits, way = np.unique(data.measured[rows]), ("below", "above")[k]
        opening = f"{np.average(rows, weights=data.weights):.1%} of the values are"
        if np.allclose(limits, bound) or not limits.any():
            said.append(f"{opening} at the {('floor', 'ceiling')[k]} of {limits[0]:g}.")
        else:
            shown = listing(f"{limit:g}" for limit in limits)
            said.append(
                f"{opening} {way} {'a limit of ' if limits[1:].size else ''}{shown}, and a centile "
                f"{way} that rests on the family's shape alone."
            )
    return said


def at_limits(data: CurveData) -> list[str]:
    """The same, with how such values are scored."""
    if data.ends is None:
        return []
    which = "Each value" if data.recording.step else "A value at or beyond a limit"
    return [
        *_censoring(data),
        f"{which} gets the z-score of the middle of the centiles that share it: if the lowest 20% "
        "do, that of the 10th.",
    ]


def between_sites(inference: GrowthInference) -> list[str]:
    predictor, data = inference.predictor, inference.data
    if not isinstance(predictor, LmsPredictor) or predictor.sites is None or data.sites is None:
        return []
    names, each = {"mean": predictor.centre, "sd": "spread"}, []
    for k in predictor.data.site_places:
        name, parameter = list(predictor.data.family.parameters.items())[k]
        size = format(predictor.sites.sds[k], ".1%" if parameter.link is LOG else ".3g")
        each.append(f"{size} in the {names.get(name, name)}")
    return [
        f"From one {data.sites.column} to another the SD is {spelt_out(each)}, so score a "
        f"measurement with its {data.sites.column}."
    ]


def _panels(table: pd.DataFrame, layout: ChartGrid) -> list[np.ndarray]:
    """The places of each one's rows."""
    return (
        list(table.groupby(layout.by, sort=False).indices.values())
        if layout.by
        else [np.arange(len(table))]
    )


def _thinned(table: pd.DataFrame, layout: ChartGrid) -> np.ndarray:
    panels = sorted(_panels(table, layout), key=min)
    steps = np.linspace(0, 1, max(2, _GRID_ROWS // len(panels)))
    return np.concatenate(
        [np.unique(own[np.rint(steps * (len(own) - 1)).astype(int)]) for own in panels]
    )


def _course(
    inference: GrowthInference, display: Display, layout: ChartGrid, decimals: float, prob: float
) -> str:
    """Of a centile, read from the chart's own table: at its two ends, and at any peak between."""
    name, x = inference.data.measurement, layout.x
    unit, median = display.unit(name), centile_table(inference.predictor, [prob]).iloc[:, 0]

    def figures(rows: pd.Series, named: bool) -> str:
        """The one figure, or the range over the panels."""
        ends = [rows.argmin(), rows.argmax()]
        places = (
            min(decimals, decimals_for(np.ptp(median), 3).item()) if np.ptp(median) else decimals
        )
        low, high = (cell_text(rows.iloc[k], places) for k in ends)
        first, last = (
            ", ".join(f"{by} {rows.index.get_level_values(by)[k]}" for by in layout.by)
            for k in ends
        )
        if low == high:  # perhaps because the other panels have no data there
            return f"{low}{unit} ({first})" if first and len(rows) == 1 else f"{low}{unit}"
        return (
            f"from {low}{unit} ({first}) to {high}{unit} ({last})"
            if named
            else f"{low} to {high}{unit}"
        )

    def at(age: float) -> str:
        return f"{age:g}{display.unit(x)}" if display.unit(x) else f"{x} {age:g}"

    stops = [figures(median, True)]
    if x is not None:
        by_age, ages = median.groupby(level=x), median.index.get_level_values(x)
        curve = by_age.mean()[by_age.size() == by_age.size().max()]  # where most panels have data
        chosen = curve.index[turns(curve.to_numpy(), not layout.by)].unique()
        stops = [f"{figures(median[ages == a], a == chosen[-1])} at {at(a)}" for a in chosen]
    what = f"the median {name}" if prob == 0.5 else f"centile {100 * prob:g} of {name}"
    return f"{what} is {spelt_out(stops)}."


def chart_sections(
    inference: GrowthInference, display: Display, course: list[str]
) -> list[Section]:
    probs, tables = list(probs_of(display)), [_centiles(inference, display)]
    tables += [limits_table(inference, display)] if has_limits(inference, display) else []
    with suppress(ArgumentError):  # not every chart can be written as L, M and S
        lms, doubts = lms_table(inference.predictor)
        digits, note = decimals_for(lms.to_numpy(float), 5), " ".join(map(str, doubts))
        tables.append(Table("L, M and S", lms, note, digits, sheet="LMS", on_page=False))
    observed = 100 * checked_shares(inference, probs)["observed"].to_numpy()
    shares = pd.DataFrame([observed], ["Below it (%)"], list(map(centile_name, probs)))
    spread = Picture("sd", "How widely single measurements scatter, and how well that is known.")
    said = [" ".join([*course, *at_limits(inference.data)])]
    return [
        Section("The chart", said, tables, [Picture("chart", _LINES), spread]),
        *_sites(inference),
        Section(
            "Does it fit?",
            tables=[Table("The measurements below each centile", shares, "", 1, sheet="Coverage")],
            figures=[
                Picture("worm", "A worm that leaves its limits shows where the chart misses."),
                Picture("residuals", "What the model leaves unexplained."),
                Picture("qq", "Points near the line mean that the model's distribution suits."),
            ],
        ),
    ]


def _sites(inference: GrowthInference) -> list[Section]:
    if not isinstance(data := inference.data, LmsData) or data.sites is None:
        return []
    table, name = site_effects(inference), data.sites.column
    what = (f"{k} to {p.predictor}" for k, p in data.family.parameters.items() if k in table)
    note = f"With 95% intervals. They add: {spelt_out(what)}."
    said = (
        f"The chart is for a typical {name}. A measurement from one of these is scored against its "
        f"own. A new {name} gets wider centiles, until some of its healthy controls place it."
    )
    effects = Table(f"What each {name} adds", table, note, sheet="Sites", on_page=False)
    picture = Picture("sites", f"A {name} with few rows is drawn towards the typical one.")
    return [Section(f"Each {name}", [said], [effects], [picture])]


def model_methods(
    inference: GrowthInference, citation: str, arguments: dict[str, str]
) -> list[str]:
    data = inference.data
    whose = f" from {len(data.random.subjects):,} {plural(data.noun, 2)}" if data.random else ""
    opening = f"We estimated centiles from {data.n_obs:,} values of {data.measurement}{whose}"
    if not isinstance(data, LmsData):
        return [
            f"{opening}, with the growth curve of {citation} and normal errors. The mean was "
            f"{arguments['formula']}, and the error SD {_terms(arguments['sd'])}."
        ]
    skew = "the Box-Cox power" if data.family.positive else "the skew"
    names = {"sd": "the log of the spread", "skew": skew, "tails": "the log of τ"}
    others = [
        f"{words} {_terms(arguments[name])}" for name, words in names.items() if arguments.get(name)
    ]
    centre = "log of the median" if data.family.positive else data.family.centre
    said = [
        f"{opening}, with the {data.family.title} distribution, following {citation}. The {centre} "
        f"was {spelt_out([arguments['formula'], *others])}."
    ]
    if censored := int(data.censored.sum()):
        said.append(f"Of the values, {censored:,} were at or beyond a limit, and were censored.")
    if data.recording.step:
        said.append(f"Each value stood for an interval of width {data.recording.step:g}.")
    if data.sites:
        said.append(f"The effects of {data.sites.column} were random, with estimated variances.")
    if any(any(design.in_smooths) for design in data.designs):
        said.append("Each smooth was a penalised spline whose smoothness the data chose.")
    if data.weight_column:
        said.append(f"The likelihood was weighted by {data.weight_column}.")
    return said


def _terms(text: str) -> str:
    return "constant" if text == "1" else text
