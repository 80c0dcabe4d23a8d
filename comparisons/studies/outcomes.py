"""What a generator and a method return, and the record that one replicate makes of them."""

import dataclasses
import difflib
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from bayesmodels.results import Posterior
from comparisons.studies.store import Findings, Numbers
from heterofit import GrowthCurve, OrdinalMixture
from heterofit.errors import listing
from heterofit.findings import Finding
from heterofit.numerics.arrays import Array
from heterofit.ordinal.parameters import matching
from heterofit.reporting.agreement import agreement, measures
from heterofit.results import Result

if TYPE_CHECKING:
    from bayesmodels.ordinal.result import OrdinalPosterior
    from frequentist.ordinal.result import OrdinalFit

Mixture = TypeVar("Mixture", "OrdinalFit", "OrdinalPosterior")
SD_TERM = re.compile(r"sd\[([-+.\de]+)\]")
"""A true value under such a name is a growth curve's error SD at that index."""
CHART_PROBS = 0.03, 0.97
_OF_CLUSTER = re.compile(r"(cluster|proportion|membership)\[")


@dataclass(frozen=True)
class Truth:
    """What a simulated data set was made from.

    Parameters
    ----------
    values : mapping
        True values by term, named as in ``estimates()``. Only these terms are recorded,
        and one that no method estimates brings a warning.
    labels : Series or array_like, optional
        The true partition. Ordinal clusters are aligned with it, so that ``cluster[1]`` is
        the first true cluster. They count from 0 if any is 0, and otherwise from 1. So count from
        1 if the first cluster may be empty.
    """

    values: Mapping[str, float] = field(default_factory=dict)
    labels: Any = None


@dataclass(frozen=True)
class ChartTruth(Truth):
    """For a chart, whose coefficients mean little. Some of its values are points of centiles."""

    rows: Any = None
    """Where those are, under the labels that their terms end in."""

    @staticmethod
    def terms(prob: float, rows: pd.DataFrame) -> list[str]:
        return [f"P{100 * prob:g}[{label}]" for label in rows.index]


@dataclass(frozen=True)
class Outcome:
    """A method's result on one data set. A method may return a fit instead.

    Parameters
    ----------
    estimates : DataFrame, optional
        By term: ``estimate``, and any of ``se``, ``lower``, ``upper`` and ``p_value``. With
        only an ``se``, the interval is Wald's, by Student's t if there is a column ``df``.
    labels : Series or array_like, optional
    converged : bool
    draws : DataFrame, optional
        Posterior draws, a column for each term, among which the truth is ranked.
    values : mapping, optional
        Any other numbers. Each is averaged as a measure of its own.
    findings : list of str, optional
        Codes of the method's own warnings, to be tallied with heterofit's.
    """

    estimates: pd.DataFrame | None = None
    labels: Any = None
    converged: bool = True
    draws: pd.DataFrame | None = None
    values: Mapping[str, float] = field(default_factory=dict)
    findings: Sequence[Any] = ()


OwnMeasures = Mapping[str, Callable[[Any, Truth], Any]]


def record(
    result: Any, truth: Truth, own: OwnMeasures, heard: list[Finding], rng: np.random.Generator
) -> Findings:
    """Plain values for the results file. ``heard`` are the findings that the method raised."""
    if isinstance(result, Result):
        result = _numbered_as(truth, result)
    outcome = _from_fit(result, truth) if isinstance(result, Result) else result
    if not isinstance(outcome, Outcome):
        raise TypeError(f"A method must return a fit or an Outcome, not {type(result).__name__}.")
    terms, values = _terms(outcome, truth, rng), dict(outcome.values)
    if outcome.labels is not None:
        groups = pd.Series(outcome.labels).nunique()
        values |= {"groups": groups, "one_group": groups == 1}
        if truth.labels is not None:
            values |= measures(agreement(outcome.labels, truth.labels))
    codes = {str(getattr(one, "code", one)) for one in (*heard, *outcome.findings)}
    found: Findings = {
        "status": "ok" if outcome.converged else "unconverged",
        "terms": {term: _plain(row) for term, row in terms.items()},
        "findings": sorted(codes),
    }
    for name, measure in own.items():
        try:
            value = measure(result, truth)
            values[name] = math.nan if value is None else float(value)
        except Exception as error:  # the method did its part, so the run stands
            values[name], found["error"] = math.nan, f"{name}: {type(error).__name__}: {error}"
    if unestimated := _unestimated(outcome, truth):
        found["unestimated"] = unestimated
    return {**found, "values": _plain(values)}


def _terms(outcome: Outcome, truth: Truth, rng: np.random.Generator) -> dict[str, dict[str, float]]:
    """The estimates of the terms that have a true value."""
    if outcome.estimates is None:
        return {}
    rows, terms = outcome.estimates.to_dict("index"), {}
    true = {str(term): value for term, value in truth.values.items()}
    for term, row in rows.items():
        if str(term) not in true:
            continue
        if not math.isfinite(row["estimate"]):
            raise ValueError(f"The estimate of {term} is {row['estimate']}.")
        numbers = {name: value for name, value in row.items() if not isinstance(value, str)}
        terms[str(term)] = row = {"truth": true[str(term)], **numbers}
        if outcome.draws is not None and term in outcome.draws:
            row["rank"] = rank(row["truth"], outcome.draws[term].to_numpy(), rng)
    if true and not terms:
        names = f"{list(rows)[:5]}, {list(true)[:5]}"
        raise ValueError(f"No estimate is named as a true value is: {names}.")
    return terms


def rank(truth: float, draws: Array, rng: np.random.Generator) -> float:
    """Exactly uniform for draws from the posterior, however few or tied they are."""
    below, tied = (draws < truth).sum(), (draws == truth).sum()
    return float((below + rng.random() * (tied + 1)) / (len(draws) + 1))


def _unestimated(outcome: Outcome, truth: Truth) -> dict[str, str]:
    if outcome.estimates is None:
        return {}
    estimated, true = set(map(str, outcome.estimates.index)), set(map(str, truth.values))
    spare = {name.casefold(): name for name in sorted(estimated - true)}
    likes = {
        term: difflib.get_close_matches(term.casefold(), spare, 1, 0.8)
        for term in sorted(true - estimated)
    }
    return {term: spare[like[0]] if like else "" for term, like in likes.items()}


def _plain(numbers: Mapping[str, float]) -> Numbers:
    """JSON has no NaN or infinity, so those are written as text."""
    floats = {str(k): math.nan if pd.isna(v) else float(v) for k, v in numbers.items()}
    return {name: v if math.isfinite(v) else str(v) for name, v in floats.items()}


def _numbered_as(truth: Truth, fit: Any) -> Any:
    """Only the terms of clusters depend on how those are numbered."""
    if not isinstance(fit.model, OrdinalMixture) or truth.labels is None:
        return fit
    if not any(_OF_CLUSTER.match(str(term)) for term in truth.values):
        return fit
    return aligned(fit, truth.labels)


def _from_fit(fit: Any, truth: Truth) -> Outcome:
    estimates, draws = fit.estimates() if truth.values else None, None
    points = filter(None, (SD_TERM.fullmatch(str(name)) for name in truth.values))
    places = {found[0]: float(found[1]) for found in points}
    if places and isinstance(fit.model, GrowthCurve):
        curve = fit.sd_band(list(places.values())).set_axis(list(places))
        estimates = pd.concat([estimates, curve])
    if isinstance(truth, ChartTruth):
        bands = [
            fit.centile_band(truth.rows, p, scale="original").set_axis(truth.terms(p, truth.rows))
            for p in CHART_PROBS
        ]
        estimates = pd.concat([estimates, *bands])
    if isinstance(fit, Posterior):
        names, values = fit.inference.terms()
        draws = pd.DataFrame(values.reshape(-1, len(names)), columns=names)
    labels = getattr(fit, "labels", None)
    return Outcome(estimates, labels, fit.converged, draws, findings=fit.report.findings)


def aligned(fit: Mixture, labels: Any) -> Mixture:
    """An ordinal fit with its clusters numbered as the true ones that they overlap most."""
    if isinstance(labels, pd.Series):
        labels = labels.loc[fit.labels.index]
    given, clusters = pd.unique(np.asarray(labels)), fit.model.clusters
    first = 0 if 0 in list(given) else 1
    count = max(clusters, len(given) + (first in list(given)))  # one after the first may be empty
    if not set(given) <= set(range(first, first + count)):
        raise ValueError(
            f"The true labels are {listing(given)}, so it is not known which is cluster[1]. "
            "Number them from 0 or from 1."
        )
    true = np.asarray(labels)[:, None] == first + np.arange(clusters)
    return reordered(fit, matching(true.astype(float), fit.inference.membership))


def reordered(fit: Mixture, order: Array) -> Mixture:
    """With cluster ``order[r]`` as cluster r."""
    return dataclasses.replace(fit, inference=fit.inference.reordered(order))
