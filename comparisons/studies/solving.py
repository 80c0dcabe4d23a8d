"""Where a measure reaches a target: a search that spends its replicates near the answer.

A first round spans the range. Each later one runs at the crossing of a monotone fit so far, and on
either side of it. A parabola through the near points then gives the answer, and its interval is
the values at which the parabola is within 1.96 Monte Carlo errors of the target.
"""

import math
import numbers
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from comparisons.studies.tables import StudyTables, Z
from heterofit.errors import ArgumentError, check_choice, counted, listing
from heterofit.models import Face
from heterofit.numerics.arrays import Array
from heterofit.reporting.text import Readable, document, paragraph, table_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST = 400
_ROUNDS, _FIRST_POINTS = 5, 7
_REACH = 12
"""The points on either side are where the measure has moved by this many of its final errors."""


@dataclass(frozen=True)
class Goal:
    condition: str
    measure: str
    target: float
    between: tuple[float, float]
    whole: bool
    """Whether the condition takes only whole numbers."""
    method: str
    term: str | None

    def __post_init__(self) -> None:
        ends = list(np.ravel(self.between))
        real = all(isinstance(x, numbers.Real) and math.isfinite(x) for x in (*ends, self.target))
        if not real or len(ends) != 2 or not self.point(ends[0]) < self.point(ends[1]):
            kind = "whole numbers" if self.whole else "numbers"
            raise ArgumentError(
                f"The target must be a number, and between two {kind} that rise, as in (5, 200)."
            )

    def scaled(self, x: Array | float) -> Array:
        """Sizes act by their ratios."""
        return np.log(x) if self.between[0] > 0 else np.asarray(x, dtype=float)

    def unscaled(self, u: Array | float) -> Array:
        return np.exp(u) if self.between[0] > 0 else np.asarray(u)

    def point(self, x: float) -> float:
        """A value to run at."""
        return round(x) if self.whole else float(f"{x:.4g}")


@dataclass(frozen=True)
class Crossing:
    goal: Goal
    sentences: list[str]
    curve: pd.DataFrame | None
    """The parabola and its band, by the condition's value."""


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Readable, Face):
    """The value of a condition at which a measure meets its target."""

    estimate: float
    """NaN if the target is not met in the range. For a whole number, round it up or down."""
    lower: float
    """With ``upper``, its 95% interval. An end that is beyond the range is infinite."""
    upper: float
    table: pd.DataFrame
    """The measure at each value that was run, with its error and its counts."""
    inference: Crossing

    def plot(self) -> "Figure":
        """Draw the measure against the condition, with the target and the answer.

        Returns
        -------
        Figure

        Examples
        --------
        >>> study.solve("n", "rmse", 0.2, (5, 100), replicates=400, jobs=1).plot().savefig("n.png")
        """
        from comparisons.studies import plots

        goal, answer = self.inference.goal, (self.lower, self.estimate, self.upper)
        return plots.crossing(self.table, self.inference.curve, goal.measure, goal.target, answer)

    def _text(self) -> str:
        return document(paragraph(self.inference.sentences), table_text(self.table, named=True))


def solve(goal: Goal, run: Callable[[Mapping[float, int]], StudyTables], budget: int) -> Solution:
    """``run`` brings each value to its count of replicates."""
    counts, each = Counter[float](), budget // _ROUNDS
    first, last = goal.scaled(np.array(goal.between))
    points = goal.unscaled(np.linspace(first, last, _FIRST_POINTS))
    _measured(goal, {goal.point(points[-1]): 2}, run)  # so that a wrong name is told at once
    for _ in range(_ROUNDS):
        for x in points:
            counts[goal.point(x)] += each // len(points)
        table, tables = _measured(goal, counts, run)
        if len(known := table.dropna(subset=["value", "mcse"])) < 2:
            break
        points = _next_points(goal, known, budget)
        if _out_of_reach(goal, known):
            break
    if len(known) < 2:
        why = [f"{goal.measure} could be measured at fewer than two values of {goal.condition}."]
        crossing = Crossing(goal, why + _troubles(tables), None)
        return Solution(np.nan, np.nan, np.nan, table, crossing)
    # A share of 0 or 1 shows no error, though the next replicate might have changed it.
    sure = (known["mcse"] == 0) & known["value"].isin([0, 1])
    known = known.assign(mcse=known["mcse"].mask(sure, 1 / known["used"]))
    answer, curve = _crossing(goal, known, points)
    if not _changes(goal, known):
        answer = np.nan, -np.inf, np.inf
    sentences = _sentences(goal, known, answer, tables) + _troubles(tables)
    return Solution(*answer, table, Crossing(goal, sentences, curve))


def _measured(
    goal: Goal, counts: Mapping[float, int], run: Callable[[Mapping[float, int]], StudyTables]
) -> tuple[pd.DataFrame, StudyTables]:
    """From just the replicates asked for, so that a folder's other runs do not change the path."""
    tables = run(counts)
    asked = [
        r for r in tables.records if r["replicate"] <= counts.get(r["condition"][goal.condition], 0)
    ]
    tables = replace(tables, records=asked)
    rows = tables.everything
    if (rows["failed"] < rows["replicates"]).any():
        check_choice("The measure", goal.measure, rows["measure"].unique().tolist())
        terms = rows["term"][rows["measure"] == goal.measure].unique().tolist()
        if goal.term is None and len(terms) > 1:
            raise ArgumentError(f"Say which term: {listing(map(repr, terms), 20)}.")
        check_choice("term", term := terms[0] if goal.term is None else goal.term, terms)
        rows = rows[(rows["measure"] == goal.measure) & (rows["term"] == term)]
    runs = tables.everything.groupby("condition")[["replicates", "failed", "unconverged"]].first()
    table = rows.set_index("condition")[["value", "mcse", "used"]].join(runs, how="right")
    table.index = pd.Index(tables.conditions[goal.condition][table.index], name=goal.condition)
    return table.sort_index().replace([np.inf, -np.inf], np.nan), tables


def _monotone(goal: Goal, table: pd.DataFrame) -> tuple[Array, Array, float]:
    """The points on the search's scale, a rising fit to the measure times its sign, and that."""
    from scipy.optimize import isotonic_regression

    u, values, used = goal.scaled(table.index.to_numpy()), table["value"], table["used"]
    sign = 1.0 if np.cov(u, values, aweights=used)[0, 1] >= 0 else -1.0
    return u, isotonic_regression(sign * values.to_numpy(), weights=used.to_numpy()).x, sign


def _variances(table: pd.DataFrame) -> pd.Series:
    """Of the values, none less than the pooled spread gives it, or than rounding."""
    spread = np.average(table["mcse"] ** 2 * table["used"], weights=table["used"])
    rounding = 1e-9 * (table["value"].abs().max() or 1)
    return np.maximum(table["mcse"] ** 2, spread / table["used"]) + rounding**2


def _out_of_reach(goal: Goal, table: pd.DataFrame) -> bool:
    """Whether every value is so far to one side that no more replicates would help."""
    gaps = (table["value"] - goal.target) / np.sqrt(_variances(table))
    return bool(gaps.min() > 4 or gaps.max() < -4)


def _changes(goal: Goal, table: pd.DataFrame) -> bool:
    """Whether the measure's slope, or that of its ranks, is over three errors from zero.

    The ranks tell where the values at one end are so noisy as to hide the rest, as an MSE's may be.
    """
    u, used = goal.scaled(table.index.to_numpy()), table["used"].to_numpy()
    weights = used * (u - np.average(u, weights=used))
    slope = weights @ table["value"] / np.sqrt(weights**2 @ _variances(table))
    ranks = table["value"].astype("float32").rank() - (len(u) + 1) / 2  # rounding makes no order
    places = np.arange(len(u)) - (len(u) - 1) / 2
    error = np.linalg.norm(ranks) * np.linalg.norm(places) / np.sqrt(len(u) - 1)
    return bool(abs(slope) > 3 or abs(ranks @ places) > 3 * error)


def _next_points(goal: Goal, table: pd.DataFrame, budget: int) -> Array:
    """Below the crossing, twice at it, and above it."""
    u, fitted, sign = _monotone(goal, table)
    level = float(np.clip(sign * goal.target, fitted[0], fitted[-1]))
    fitted = fitted + 1e-9 * (np.ptp(fitted) or 1) * np.linspace(-1, 1, len(u))  # for flat runs
    near = np.argsort(np.abs(u - np.interp(level, fitted, u)))[:3]
    spread = np.sqrt(np.average((table["mcse"] ** 2 * table["used"]).iloc[near]))
    reach = _REACH * spread / np.sqrt(budget)
    down, up = (min(reach, 0.7 * abs(end - level)) for end in (fitted[0], fitted[-1]))
    low, centre, high = np.interp([level - down, level, level + up], fitted, u)
    least = np.ptp(u) / 50
    x = goal.unscaled(
        np.array([min(low, centre - least), centre, centre, max(high, centre + least)])
    )
    if goal.whole:
        x[0], x[-1] = min(x[0], x[1] - 1), max(x[-1], x[1] + 1)
    return x.clip(*goal.between)


def _crossing(
    goal: Goal, table: pd.DataFrame, points: Array
) -> tuple[tuple[float, float, float], pd.DataFrame]:
    """The estimate and its interval; and the parabola."""
    u, fitted, sign = _monotone(goal, table)
    low, centre, _, high = goal.scaled(points)
    away = np.maximum(
        (centre - u) / max(centre - low, 1e-9), (u - centre) / max(high - centre, 1e-9)
    )
    near = away <= 1.5
    near[np.argsort(np.abs(u - centre))[:3]] = True
    values, errors, used = table[["value", "mcse", "used"]].to_numpy(float)[near].T
    width = min(3, near.sum())
    design = np.vander(u[near] - centre, width)
    solver = np.linalg.pinv(design * np.sqrt(used)[:, None]) * np.sqrt(used)
    # A point of few replicates may show no spread by chance, so each has at least half the pooled.
    pooled = np.sqrt(np.average(errors**2 * used, weights=used) / used)
    errors = np.maximum(errors, pooled / 2)
    grid = np.linspace(u[near].min(), u[near].max(), 2001)
    weights = np.vander(grid - centre, width) @ solver
    curve, reach = weights @ values, Z * np.linalg.norm(weights * errors, axis=1)
    band = {"estimate": curve, "lower": curve - reach, "upper": curve + reach}
    level = sign * goal.target

    # Beyond the parabola only the points themselves speak.
    own, margin = sign * table["value"].to_numpy(), Z * table["mcse"].to_numpy()
    places = np.r_[u[u < grid[0]], grid, u[u > grid[-1]]]
    heights = np.r_[own[u < grid[0]], sign * curve, own[u > grid[-1]]]
    margins = np.r_[margin[u < grid[0]], reach, margin[u > grid[-1]]]
    crossed = places[1:][np.diff(heights >= level)]
    found = crossed[np.abs(crossed - centre).argmin()] if len(crossed) else np.nan
    if not fitted[0] <= level <= fitted[-1]:
        found = np.nan
    short, past = places[heights + margins < level], places[heights - margins > level]
    lower = short[~(short > found)].max(initial=-np.inf)
    upper = past[~(past < found)].min(initial=np.inf)
    ends = np.array([found, lower, upper])
    found, lower, upper = np.where(np.isfinite(ends), goal.unscaled(ends), ends).tolist()
    return (found, lower, upper), pd.DataFrame(band, goal.unscaled(grid))


def _turns(goal: Goal, table: pd.DataFrame) -> bool:
    """Whether the values lie too far from any monotone curve."""
    from scipy.stats import chi2

    _, fitted, sign = _monotone(goal, table)
    misfit = ((sign * table["value"] - fitted) ** 2 / _variances(table)).sum()
    return bool(chi2.sf(misfit, len(table) - 1) < 0.01)


def _figure(x: float) -> str:
    """Three digits, but a large size in full."""
    return f"{x:,.0f}" if 100 <= abs(x) < 1e12 else f"{x:.3g}"


def _sentences(
    goal: Goal, table: pd.DataFrame, answer: tuple[float, float, float], tables: StudyTables
) -> list[str]:
    (estimate, lower, upper), name, values = answer, goal.condition, table["value"]
    whose = f"With {goal.method}, {goal.measure}" + (f" of {goal.term}" if goal.term else "")
    first, last = (f"{x:,.10g}" for x in table.index[[0, -1]])
    if not np.isnan(estimate):
        low = _figure(lower) if np.isfinite(lower) else f"under {first}"
        high = _figure(upper) if np.isfinite(upper) else f"over {last}"
        said = [
            f"{whose} reaches {goal.target:g} at {name} = {_figure(estimate)} (95% interval {low} "
            f"to {high}), by {counted(int(table['replicates'].sum()), 'data set')}."
        ]
        if name == "size" and tables.members:
            count, noun = tables.members
            needed = counted(math.ceil(estimate * count), noun)
            said.append(f"That is {needed}; there are {count:,}.")
        if _turns(goal, table):
            said.append(f"It both rises and falls with {name}, so it may cross elsewhere too.")
        return said
    if _turns(goal, table):
        return [
            f"{whose} both rises and falls with {name}, between {_figure(values.min())} and "
            f"{_figure(values.max())}. Narrow between to a range in which it does only one."
        ]
    if _changes(goal, table) or _out_of_reach(goal, table):
        start, end = map(_figure, values.iloc[[0, -1]])
        return [
            f"{whose} does not cross {goal.target:g} in this range: it is {start} at {name} = "
            f"{first}, and {end} at {last}. Widen between."
        ]
    return [
        f"{whose} does not clearly change with {name}: it is near "
        f"{_figure(np.average(values, weights=table['used']))} from {first} to {last}. Widen "
        "between, or give more replicates."
    ]


def _troubles(tables: StudyTables) -> list[str]:
    errors = tables.failures.query("status == 'failed'")["error"]
    return [*tables.troubles, *(f"The first error: {error}" for error in errors[:1])]
