"""Errors and intervals for any function of the parameters, from the draws of either engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np
import pandas as pd

from heterofit import wording
from heterofit.errors import ArgumentError, hushed, tail_probability
from heterofit.findings import Finding
from heterofit.models import Face, Model
from heterofit.numerics.arrays import Array
from heterofit.reporting.report import Inference
from heterofit.reporting.text import interval_table
from heterofit.runtime.parallel import one_blas_thread
from heterofit.runtime.progress import progress

Purpose = Literal["draws", "errors", "limits"]
"""A fit's tables take their errors from the plain normal approximation, and correct their limits.
Draws for the user are the plain ones, kept within every constraint."""

_OFF_CENTRE = 0.3
"""Errors. The draws of a function that is nearly monotone have its estimate as their median."""
_TIED = 0.5
"""A correlation with a term whose uncertainty is understated."""


@dataclass(frozen=True, eq=False)
class Standing(ABC):
    """An inference that stands at one value of the parameters."""

    names: pd.Index
    values: Array

    settings: ClassVar[Mapping[str, object]] = {}
    converged: ClassVar[bool] = True

    def estimates(self, level: float = 0.95) -> pd.DataFrame:
        return certain(self.names, self.values)

    @abstractmethod
    def face(self, model: Any) -> "At": ...


def certain(index: pd.Index, values: Array) -> pd.DataFrame:
    """A table of intervals that have no width."""
    table = np.column_stack([values, np.zeros(len(values)), values, values])
    return pd.DataFrame(table, index, _COLUMNS)


_COLUMNS = pd.Index(["estimate", "se", "lower", "upper"])


@dataclass(frozen=True, eq=False)
class At(Face):
    """What ``derive`` hands to a function. Each part adds the members that its results have."""

    model: Any
    inference: Any

    @cached_property
    def parameters(self) -> pd.Series:
        """By the terms of ``estimates``."""
        return pd.Series(self.inference.values, self.inference.names, name="estimate")

    def estimates(self, level: float = 0.95) -> pd.DataFrame:
        return self.inference.estimates(level)


class Scatter(NamedTuple):
    """Values of the parameters whose spread is their uncertainty."""

    terms: pd.DataFrame
    """A row for each draw."""
    at: Callable[[int], Standing]


class Approximation(NamedTuple):
    """What a fit without a bootstrap knows of its normal approximation."""

    corrected: bool
    """Whether its limits have draws of their own."""
    bounded: list[str]
    """The terms that are on a boundary."""
    rivals: Mapping[str, Standing]
    """Likely values that it cannot reach, by what has moved."""
    selected: bool = False
    """Whether it takes groups as known that were chosen from the data."""
    vague: Sequence[str] = ()
    """Clusters whose size is so poorly known that the likelihood is far from normal."""


class Uncertain(Inference, Protocol):
    def scatter(self, count: int | None, seed: int, purpose: Purpose = "draws") -> Scatter: ...

    def centre(self) -> Standing | None:
        """A fit's estimate. A posterior has none, and takes the mean of a function."""

    def approximation(self) -> Approximation | None: ...

    def unsettled(self) -> list[str]:
        """The terms whose uncertainty even its bootstrap understates."""


def covariance(inference: Uncertain) -> pd.DataFrame:
    """The draws' correlations, with the errors of ``estimates``."""
    terms, se = inference.scatter(None, 0, "errors").terms, inference.estimates()["se"].to_numpy()
    gaps = terms.to_numpy() - terms.to_numpy().mean(axis=0)
    sizes = np.linalg.norm(gaps, axis=0) * (np.ptp(terms.to_numpy(), axis=0) > 0)
    directions = gaps / np.where(sizes > 0, sizes, np.inf)
    correlations = directions.T @ directions
    np.fill_diagonal(correlations, 1.0)
    with np.errstate(invalid="ignore"):  # an error may be infinite
        found = np.where(correlations == 0, 0.0, correlations * np.outer(se, se))
    return pd.DataFrame(found, terms.columns, terms.columns)


def derive(
    inference: Uncertain,
    model: Model,
    function: Callable[[Any], Any],
    level: float,
    count: int | None,
    seed: int,
) -> tuple[pd.DataFrame, list[Finding]]:
    """The table, and any doubts about it."""
    tail = tail_probability(level)
    if not callable(function):
        raise ArgumentError("derive takes a function, such as lambda at: at.parameters['x'] ** 2.")
    centre, normal = inference.centre(), inference.approximation()
    if normal and normal.corrected:  # an error needs fewer draws than a limit does
        many = inference.scatter(count, seed, "limits")
        fewer = max(len(many.terms) // 4, 2 * many.terms.shape[1])
        scatters = [inference.scatter(fewer, seed, "errors"), many]
    else:
        scatters = [inference.scatter(count, seed, "errors")]
    first = _as_series(function((centre or scatters[0].at(0)).face(model)))

    def value(standing: Standing) -> Array:
        return _matching(function(standing.face(model)), first.index)

    found = []
    with (
        progress("Deriving", sum(len(s.terms) for s in scatters), "draws") as advance,
        hushed(),
        one_blas_thread(),
    ):
        for scatter in scatters:
            found.append(rows := np.empty((len(scatter.terms), len(first))))
            for k in range(len(rows)):
                rows[k] = value(scatter.at(k))
                advance()
        rivals = {name: value(rival) for name, rival in (normal.rivals if normal else {}).items()}
    plain, limits = pd.DataFrame(found[0]), pd.DataFrame(found[-1])
    with np.errstate(invalid="ignore"):
        estimate, se = first if centre else plain.mean(), plain.std().mask(plain.nunique() == 1, 0)
        ends = [_quantile(limits, share) for share in (tail, 1 - tail)]
    table = interval_table(first.index, estimate.to_numpy(), se.to_numpy(), *ends)
    doubts = _doubts(table, limits, bool(normal and normal.selected))
    if normal:
        doubts += _shortfalls(table, plain, scatters[0].terms[normal.bounded], rivals, normal.vague)
    elif terms := inference.unsettled():
        tied = (np.abs(_scores(plain).T @ _scores(scatters[0].terms[terms])) > _TIED).any(axis=1)
        doubts += [wording.bootstrap_short(_names(table, tied))] if tied.any() else []
    return table, doubts


def _quantile(values: pd.DataFrame, share: float) -> Array:
    """Of those that are defined. Between two infinite values, interpolating would give a gap."""
    between, nearest = (values.quantile(share, interpolation=way) for way in ("linear", "nearest"))
    return between.fillna(nearest).to_numpy()


def _as_series(given: Any) -> pd.Series:
    if isinstance(given, pd.DataFrame):
        given = given.stack(list(range(given.columns.nlevels)), future_stack=True)
    elif np.ndim(given) == 0 and not isinstance(given, Mapping):
        given = {"value": np.nan if given is None else given}
    try:
        return pd.Series(given).astype(float)
    except (TypeError, ValueError):
        raise ArgumentError(
            "derive's function must return numbers: one, or a Series, dict, list or table of them."
        ) from None


def _matching(given: Any, index: pd.Index) -> Array:
    if isinstance(given, float) and len(index) == 1:
        return np.array([given])
    if not (found := _as_series(given)).index.equals(index):
        raise ArgumentError(
            "derive's function must return the same rows at every value of the parameters. Give "
            "NaN for a quantity that does not exist at some."
        )
    return found.to_numpy()


def _names(table: pd.DataFrame, chosen: Any) -> list[str]:
    labels = table.index[np.asarray(chosen)]
    return [":".join(map(str, v)) if isinstance(v, tuple) else str(v) for v in labels]


def _doubts(table: pd.DataFrame, values: pd.DataFrame, selected: bool) -> list[Finding]:
    found, lost = [], values.isna().mean()
    if (lost > 0).any():
        found.append(wording.derived_undefined(_names(table, lost > 0), float(lost.max())))
    fixed = table["se"].to_numpy() <= 1e-12 * table["estimate"].abs().to_numpy()
    if fixed.all() or (selected and fixed.any()):
        found.append(wording.derived_constant(_names(table, fixed), selected))
    return found


def _shortfalls(
    table: pd.DataFrame,
    values: pd.DataFrame,
    bounded: pd.DataFrame,
    rivals: Mapping[str, Array],
    vague: Sequence[str],
) -> list[Finding]:
    """Of the normal approximation. Each quantity is named for its first."""
    estimate, se, lower, upper = table.to_numpy().T
    slack = 1e-9 * np.abs(estimate)
    with np.errstate(all="ignore"):
        ties = np.abs(_scores(values).T @ _scores(bounded)) > _TIED
        allowed = _OFF_CENTRE + 1.25 / np.sqrt(len(values))  # with a median's Monte Carlo error
        bent = np.abs(values.median().to_numpy() - estimate) > allowed * se + slack
    beyond = np.array([(v < lower - slack) | (v > upper + slack) for v in rivals.values()], bool)
    beyond = beyond.reshape(len(rivals), len(table)).T
    found, named = [], np.zeros(len(table), bool)
    for reason, flags, causes in (
        ("groups", beyond, list(rivals)),
        ("boundary", ties, list(bounded)),
        ("clusters", np.outer(se > 0, np.ones(len(vague), bool)), list(vague)),
        ("curved", bent[:, None], [""]),
    ):
        if (own := flags.any(axis=1) & ~named).any():
            at_fault = [causes[k] for k in np.flatnonzero(flags[own].any(axis=0))]
            found.append(wording.approximation_short(_names(table, own), reason, at_fault))
            named |= own
    return found


def _scores(values: pd.DataFrame) -> Array:
    """Centred ranks of unit length, whose products are correlations."""
    ranks = values.rank()
    centred = (ranks - ranks.mean()).fillna(0.0).to_numpy()
    return centred / (np.linalg.norm(centred, axis=0) + 1e-300)
