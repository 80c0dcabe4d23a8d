"""What a generator and a method return, and the record that one replicate makes of them."""

import dataclasses
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from bayesmodels.results import Posterior
from comparisons.studies.store import Findings, Numbers
from heterofit import GrowthCurve, OrdinalMixture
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


@dataclass(frozen=True)
class Truth:
    """What a simulated data set was made from.

    Parameters
    ----------
    values : mapping
        True values by term, named as in ``estimates()``. Only these terms are recorded.
    labels : Series or array_like, optional
        The true partition. Ordinal clusters, numbered from 1, are aligned with it.
    """

    values: Mapping[str, float] = field(default_factory=dict)
    labels: Any = None


@dataclass(frozen=True)
class Outcome:
    """A method's result on one data set. A method may return a fit instead.

    Parameters
    ----------
    estimates : DataFrame, optional
        By term: ``estimate``, and any of ``se``, ``lower`` and ``upper``.
    labels : Series or array_like, optional
    converged : bool
    draws : DataFrame, optional
        Posterior draws, a column for each term, among which the truth is ranked.
    values : mapping, optional
        Any other numbers. Each is averaged as a measure of its own.
    """

    estimates: pd.DataFrame | None = None
    labels: Any = None
    converged: bool = True
    draws: pd.DataFrame | None = None
    values: Mapping[str, float] = field(default_factory=dict)


def record(result: Any, truth: Truth) -> Findings:
    """Plain values for the results file."""
    outcome = _from_fit(result, truth) if isinstance(result, Result) else result
    if not isinstance(outcome, Outcome):
        raise TypeError(f"A method must return a fit or an Outcome, not {type(result).__name__}.")
    terms = _terms(outcome, truth)
    values = dict(outcome.values)
    if outcome.labels is not None:
        groups = pd.Series(outcome.labels).nunique()
        values |= {"groups": groups, "one_group": groups == 1}
        if truth.labels is not None:
            values |= measures(agreement(outcome.labels, truth.labels))
    return {
        "status": "ok" if outcome.converged else "unconverged",
        "terms": {term: _plain(row) for term, row in terms.items()},
        "values": _plain(values),
    }


def _terms(outcome: Outcome, truth: Truth) -> dict[str, dict[str, float]]:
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
        terms[str(term)] = row = {"truth": true[str(term)], **row}
        if outcome.draws is not None and term in outcome.draws:
            row["rank"] = (1 + np.sign(row["truth"] - outcome.draws[term].to_numpy()).mean()) / 2
    if true and not terms:
        names = f"{list(rows)[:5]}, {list(true)[:5]}"
        raise ValueError(f"No estimate is named as a true value is: {names}.")
    return terms


def _plain(numbers: Mapping[str, float]) -> Numbers:
    """JSON has no NaN or infinity, so those are written as text."""
    return {str(k): float(v) if math.isfinite(v) else str(float(v)) for k, v in numbers.items()}


def _from_fit(fit: Any, truth: Truth) -> Outcome:
    if isinstance(fit.model, OrdinalMixture) and truth.labels is not None:
        fit = aligned(fit, truth.labels)
    estimates, draws = fit.estimates() if truth.values else None, None
    points = filter(None, (SD_TERM.fullmatch(str(name)) for name in truth.values))
    places = {found[0]: float(found[1]) for found in points}
    if places and isinstance(fit.model, GrowthCurve):
        curve = fit.sd_band(list(places.values())).set_axis(list(places))
        estimates = pd.concat([estimates, curve])
    if isinstance(fit, Posterior):
        names, values = fit.inference.terms()
        draws = pd.DataFrame(values.reshape(-1, len(names)), columns=names)
    return Outcome(estimates, getattr(fit, "labels", None), fit.converged, draws)


def aligned(fit: Mixture, labels: Any) -> Mixture:
    """An ordinal fit with its clusters numbered as the true ones that they overlap most."""
    if isinstance(labels, pd.Series):
        labels = labels.loc[fit.labels.index]
    true = np.asarray(labels)[:, None] == np.arange(1, fit.model.clusters + 1)
    return reordered(fit, matching(true.astype(float), fit.inference.membership))


def reordered(fit: Mixture, order: Array) -> Mixture:
    """With cluster ``order[r]`` as cluster r."""
    return dataclasses.replace(fit, inference=fit.inference.reordered(order))
