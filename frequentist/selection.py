"""Choose among models of the same observations by an information criterion."""

import inspect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar, overload

import numpy as np
import pandas as pd

from frequentist.api import AnyFit, fit_quietly, part_for
from frequentist.results import Fit
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters, wording
from heterofit.candidates import variations
from heterofit.errors import (
    ArgumentError,
    DataError,
    InputError,
    check_choice,
    listing,
    plural,
)
from heterofit.findings import warn
from heterofit.models import Model
from heterofit.reporting.text import Readable, bullets, document, table_text
from heterofit.runtime.progress import progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from frequentist.growth.result import GrowthFit
    from frequentist.ordinal.result import OrdinalFit
    from frequentist.variance.result import VarianceFit

F = TypeVar("F", bound=AnyFit, covariant=True)


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Readable, Generic[F]):
    """What ``select`` returns."""

    table: pd.DataFrame
    """One row for each candidate, in the order tried.

    ``warnings`` has each fit's. ``note`` says why one could not win; for an ordinal mixture that
    could, it repeats the warnings.
    """
    best: F
    """The chosen fit. Its ``model`` can be given to either engine."""
    fits: tuple[F | None, ...]
    """In the order of the table; None for a candidate that could not be fitted."""
    criterion: str

    def plot(self) -> "Figure":
        """Each criterion against the first thing that was varied.

        Returns
        -------
        Figure
        """
        from heterofit.reporting.plotting import criteria

        return criteria(self.table)

    def _text(self) -> str:
        place = next(k for k, fit in enumerate(self.fits) if fit is self.best)
        remarks = self.table.filter(["note", "warnings"])
        said = remarks.agg(lambda row: ". ".join(dict.fromkeys(filter(None, row))), axis=1)
        bound = "Where there is no loglik, the criteria use its lower bound."
        return document(
            f"Row {place} has the best {self.criterion.upper()}.",
            table_text(self.table.drop(columns=remarks.columns)),
            bound if "lower_bound" in self.table else "",
            bullets("Notes", _by_note(said)),
        )


@overload
def select(
    model: "VarianceClusters | Sequence[VarianceClusters | VarianceFit]",
    *,
    criterion: str = "bic",
    **choices: Any,
) -> "Selection[VarianceFit]": ...
@overload
def select(
    model: "GrowthCurve | Sequence[GrowthCurve | GrowthFit]",
    *,
    criterion: str = "bic",
    **choices: Any,
) -> "Selection[GrowthFit]": ...
@overload
def select(
    model: "OrdinalMixture | Sequence[OrdinalMixture | OrdinalFit]",
    *,
    criterion: str = "bic",
    **choices: Any,
) -> "Selection[OrdinalFit]": ...
@overload
def select(
    model: "Model | Sequence[Model | AnyFit]", *, criterion: str = "bic", **choices: Any
) -> Selection[AnyFit]: ...
def select(
    model: "Model | Sequence[Model | AnyFit]", *, criterion: str = "bic", **choices: Any
) -> Selection[AnyFit]:
    """Fit every combination of some choices, and keep the best.

    Parameters
    ----------
    model : model, or list of models or fits
        The model to vary, or the candidates themselves.
    criterion : {'bic', 'aic', 'icl', 'cv'}
        ``"icl"`` is for the models that cluster. ``"cv"`` is for growth curves: -2 times the
        cross-validated log density in the measurement's own units, so that it can compare ``y``
        with ``log(y)``. It takes ``folds`` (5) and ``seed`` (0).
    formula : list of str, optional
    scale, errors : list, optional
        Variance clusters: what the error SD depends on, with ``"1"`` for nothing; and their kind.
    df, degree, index : list, optional
        Growth curves: the SD's spline, and what indexes it. With no choices, ``df`` is varied.
    mean_df, mean_degree, sd : list, optional
        Growth curves: the mean's splines, and whole descriptions of the SD.
    family, skew, tails : list, optional
        Growth curves. With no choices, an LMS model's family is varied.
    clusters, covariates, item_effects, shared, cutpoints, shrinkage, membership : list, optional
        Ordinal mixtures. A set of covariates is the right side of a formula, or a list of terms.
    link, item_clusters : list, optional
        Ordinal mixtures. With no choices, ``clusters`` and any ``item_clusters`` run from 1 to the
        model's own number.
    **choices
        Anything else goes to ``fit``.

    Returns
    -------
    Selection
        Its ``table`` has a row for each candidate, and ``best`` is an ordinary fit.

    Notes
    -----
    A degenerate fit never wins, and one that did not converge wins only if none did.

    Examples
    --------
    >>> curve = heterofit.GrowthCurve("GAG ~ smooth(Age)", heterofit.datasets.gagurine())
    >>> frequentist.select(curve, family=["normal", "bccg"]).best.model.family
    'bccg'
    """
    folding = {k: choices.pop(k) for k in ("folds", "seed") if k in choices and criterion == "cv"}
    if isinstance(model, Model):
        known = inspect.signature(part_for(model).estimate).parameters
        descriptions, candidates, options = variations(model, choices, known)
    else:
        candidates, options = list(model) if isinstance(model, Iterable) else [], choices
        if not candidates or not all(isinstance(c, Model | Fit) for c in candidates):
            raise ArgumentError("select takes a model, or a list of models or frequentist fits.")
        descriptions = [{"model": repr(getattr(c, "model", c))} for c in candidates]
    models = [getattr(c, "model", c) for c in candidates if not isinstance(c, InputError)]
    if not models:
        raise candidates[0]
    criteria, validated = part_for(models[0]).criteria, None
    if criterion == "cv" and all(isinstance(model, GrowthCurve) for model in models):
        from frequentist.cross_validation import Folds

        validated = Folds.of(models, **folding).validated
    else:
        _check_same_data(models)
        check_choice(
            "criterion", criterion, (*criteria, "cv") if models[0].kind == "growth" else criteria
        )

    outcomes: list[AnyFit | InputError] = []
    with progress("Fitting the candidates", len(candidates)) as advance:
        for candidate in candidates:
            try:
                is_model = isinstance(candidate, Model)
                outcomes.append(fit_quietly(candidate, **options) if is_model else candidate)
            except DataError as error:
                outcomes.append(error)
            advance()
    described = zip(descriptions, outcomes, strict=True)
    table = pd.DataFrame([varied | table_row(outcome, criteria) for varied, outcome in described])
    fits = tuple(None if isinstance(outcome, InputError) else outcome for outcome in outcomes)
    table = validated(table, fits) if validated else table
    table["warnings"] = [warnings_of(fit) if fit else "" for fit in fits]
    if isinstance(models[0], OrdinalMixture):  # a weak cluster is a reason not to choose a fit
        table["note"] = table["note"].mask(table["note"] == "", table["warnings"])
        bounds = [getattr(fit, "lower_bound", np.nan) for fit in fits]
        if (table["loglik"].isna() & ~np.isnan(bounds)).any():
            table.insert(table.columns.get_loc("loglik") + 1, "lower_bound", bounds)
    scores = table[criterion].to_numpy()
    eligible = {
        fit: (not table["converged"][k], scores[k])
        for k, fit in enumerate(fits)
        if fit and not fit.inference.degenerate and not np.isnan(scores[k])
    }
    if not eligible:
        raise DataError(f"No candidate can be selected: {listing(dict.fromkeys(table['note']), 3)}")
    best = min(eligible, key=eligible.__getitem__)
    passed_over = table.index[scores < eligible[best][1]]
    warn(best.findings)
    if len(passed_over):
        warn([wording.candidates_passed_over(passed_over)])
    return Selection(table, best, fits, criterion)


def _check_same_data(models: list[Model]) -> None:
    first = models[0]
    for other in models[1:]:
        if not first.data.same_observations(other.data):
            cause = "a differently transformed response, or different rows or weights"
            if other.n_obs != first.n_obs:
                cause = f"different rows ({first.n_obs:,} and {other.n_obs:,} observations)"
            can_validate = first.kind == "growth" and other.n_obs == first.n_obs
            raise DataError(
                f"The candidates {first.formula!r} and {other.formula!r} use {cause}, so their "
                "criteria cannot be compared. Drop the rows with gaps first, and keep one response."
                + (" Or use criterion='cv'." if can_validate else "")
            )


def table_row(outcome: "AnyFit | InputError", criteria: Sequence[str]) -> dict[str, Any]:
    if isinstance(outcome, InputError):
        blank = dict.fromkeys(["parameters", "loglik", *criteria], np.nan)
        return blank | {"converged": False, "note": str(outcome)}
    note = "degenerate" if outcome.inference.degenerate else ""
    return {
        "parameters": outcome.n_parameters,
        **{name: getattr(outcome, name) for name in ("loglik", *criteria, "converged")},
        "note": note or ("" if outcome.converged else "not converged"),
    }


def warnings_of(fit: AnyFit) -> str:
    """Without those of the data, which all candidates share."""
    return " ".join(fit.notes[len(fit.model.data.findings) :])


def _by_note(notes: pd.Series) -> list[str]:
    """Each distinct note once, after the rows that have it."""
    rows = notes[notes.map(bool)].groupby(notes, sort=False).groups
    return [f"{plural('Row', len(own))} {listing(own, 30)}: {note}" for note, own in rows.items()]
