"""Choose among posteriors of the same measurements by how well they predict."""

import inspect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmodels.api import AnyPosterior, fit_quietly, part_for
from bayesmodels.loo import Loo, margin
from bayesmodels.results import Posterior
from heterofit import wording
from heterofit.candidates import variations
from heterofit.errors import ArgumentError, DataError, InputError, listing, plural
from heterofit.findings import warn
from heterofit.models import Model
from heterofit.reporting.text import Readable, bullets, document, paragraph, table_text
from heterofit.runtime.progress import progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class PosteriorSelection(Readable):
    """What ``select`` returns."""

    table: pd.DataFrame
    """One row for each candidate, in the order tried.

    ``difference`` is its elpd less the best one's, and ``difference_se`` the error of that.
    """
    best: AnyPosterior
    """The one with the highest elpd, among those that converged if any did."""
    fits: tuple["AnyPosterior | None", ...]
    """In the order of the table; None for a candidate that could not be fitted."""
    scores: tuple[Loo | None, ...]

    def plot(self) -> "Figure":
        """Each candidate's difference from the best, with two errors on either side.

        Returns
        -------
        Figure
        """
        from heterofit.reporting.plotting import differences

        return differences(self.table)

    def _text(self) -> str:
        table, place = self.table, next(k for k, fit in enumerate(self.fits) if fit is self.best)
        close = table.index[table["difference"] >= -margin(table["difference_se"])].drop(place)
        rivals = (
            f"The data do not clearly prefer it to {plural('row', len(close))} {listing(close)}."
        )
        score, notes = self.scores[place], table["note"][table["note"] != ""]
        assert score is not None
        passed = (table["difference"] > 0).any()
        fitted = table["elpd"].count()
        worse = f"Every other{'' if fitted == len(table) else ' that was fitted'} is clearly worse."
        said = [
            f"Row {place} predicts best{' of those that converged' if passed else ''}, leaving out "
            f"{score.leaves_out}.",
            rivals if len(close) else worse if fitted > 1 else "",
        ]
        return document(
            paragraph(said),
            table_text(table.drop(columns="note")),
            bullets("Notes", (f"Row {k}: {note}" for k, note in notes.items())),
        )


def select(
    models: "Model | Sequence[Model | AnyPosterior]",
    *,
    leave_out: str | None = None,
    folds: int | None = None,
    refit: bool = True,
    seed: int = 0,
    **choices: Any,
) -> PosteriorSelection:
    """Sample every combination of some choices, and compare their predictions.

    Parameters
    ----------
    models : model, or list of models or posteriors
        The model to vary, or the candidates themselves. They may transform the measurement
        differently, as ``y`` and ``log(y)`` do.
    leave_out : str, optional
        As ``loo`` takes it.
    folds : int, optional
        Use ``kfold`` with so many, instead of ``loo``.
    refit : bool
        Whether ``loo`` refits where Pareto's k is high.
    seed : int
    **choices
        What ``frequentist.select`` can vary, such as ``clusters=[1, 2]``. The rest go to ``fit``.

    Returns
    -------
    PosteriorSelection

    Examples
    --------
    >>> formulas = ["GAG ~ smooth(Age)", "log(GAG) ~ smooth(Age)"]
    >>> curves = [heterofit.GrowthCurve(f, heterofit.datasets.gagurine()) for f in formulas]
    >>> bayesmodels.select(curves, refit=False).best.model.formula
    'log(GAG) ~ smooth(Age)'
    """
    if isinstance(models, Model):
        part = part_for(models)
        known = [*part.sampler.settings(), *inspect.signature(part.sample).parameters]
        descriptions, candidates, options = variations(models, choices, known)
    else:
        candidates, options = list(models) if isinstance(models, Iterable) else [], choices
        if not candidates or not all(isinstance(c, Model | Posterior) for c in candidates):
            raise ArgumentError("select takes a model, or a list of models or posteriors.")
        descriptions = [{"model": repr(getattr(c, "model", c))} for c in candidates]
    if not (made := [getattr(c, "model", c) for c in candidates if not isinstance(c, InputError)]):
        raise candidates[0]
    if len({(model.kind, model.n_obs) for model in made}) > 1:
        sizes = listing(dict.fromkeys(f"{model.n_obs:,} for {model.formula!r}" for model in made))
        raise DataError(
            f"The candidates use different rows ({sizes}), so they cannot be compared. Drop the "
            "rows with gaps first."
        )
    outcomes = []
    with progress("Sampling the candidates", len(candidates)) as advance:
        for candidate in candidates:
            outcomes.append(_scored(candidate, options, leave_out, folds, refit, seed))
            advance()
    fits, scores, notes = zip(*outcomes, strict=True)
    ranks = {
        k: (fit.converged, s.elpd)
        for k, (fit, s) in enumerate(zip(fits, scores, strict=True))
        if fit and s
    }
    if not ranks:
        raise DataError(f"No candidate can be selected: {listing(dict.fromkeys(notes), 3)}")
    best = max(ranks, key=ranks.__getitem__)
    rows = [_row(fit, score, scores[best]) for fit, score in zip(fits, scores, strict=True)]
    table = pd.DataFrame(descriptions).join(pd.DataFrame(rows)).assign(note=notes)
    chosen = fits[best]
    warn(chosen.findings)
    if len(passed_over := table.index[table["difference"] > 0]):
        warn([wording.candidates_passed_over(passed_over)])
    return PosteriorSelection(table, chosen, fits, scores)


def _scored(
    candidate: Any,
    options: dict[str, Any],
    leave_out: str | None,
    folds: int | None,
    refit: bool,
    seed: int,
) -> tuple["AnyPosterior | None", Loo | None, str]:
    if isinstance(candidate, InputError):
        return None, None, str(candidate)
    try:
        fit = (
            fit_quietly(candidate, seed=seed, **options)
            if isinstance(candidate, Model)
            else candidate
        )
    except DataError as error:
        return None, None, str(error)
    if folds is None:
        score = fit.loo(leave_out, refit=refit and fit.inference.sample.own is None, seed=seed)
    else:
        score = fit.kfold(folds, leave_out, seed=seed)
    faults = {"not converged": not fit.converged, "its elpd is not reliable": not score.reliable}
    return fit, score, "; ".join(fault for fault, there in faults.items() if there)


def _row(fit: "AnyPosterior | None", score: Loo | None, best: Any) -> dict[str, Any]:
    names = ("elpd", "se", "difference", "difference_se", "p_loo")
    if fit is None or score is None:
        return dict.fromkeys(names, np.nan) | {"refits": 0, "converged": False}
    figures = score.elpd, score.se, *score.difference(best), score.p_loo
    return dict(zip(names, figures, strict=True)) | {
        "refits": score.refits,
        "converged": fit.converged,
    }
