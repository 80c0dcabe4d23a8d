"""Cross-validation of growth curves, in the measurement's own units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from frequentist.api import fit_quietly
from frequentist.growth.result import GrowthFit
from heterofit import GrowthCurve
from heterofit.errors import DataError, check_count, hushed
from heterofit.models import changed
from heterofit.numerics.arrays import Array
from heterofit.runtime.parallel import generator
from heterofit.runtime.progress import progress


@dataclass(frozen=True)
class Folds:
    unit: Array
    """Of each row: its sampling cluster or subject if any candidate has them, or else itself."""
    fold: Array
    weights: Array

    @classmethod
    def of(cls, models: Sequence[GrowthCurve], folds: int = 5, seed: int = 0) -> "Folds":
        check_count("folds", folds, 2)
        first, records = models[0], [model.data for model in models]
        weights = [
            np.ones(d.n_obs) if d.weights is None else d.weights / d.weights.mean() for d in records
        ]
        measured = first.data.measured
        for model, own in zip(models, weights, strict=True):
            if not (
                model.n_obs == first.n_obs
                and np.allclose(model.data.measured, measured, atol=1e-9 * np.abs(measured).max())
                and np.allclose(own, weights[0])
                and np.array_equal(model.data.blurred, first.data.blurred)
            ):
                raise DataError(
                    f"The candidates {first.formula!r} and {model.formula!r} differ in their rows, "
                    "their weights, their limits or what they measure, so they cannot be compared."
                )
        unit = min((d.cluster for d in records), key=np.max)
        if (count := unit.max() + 1) < folds:
            raise DataError(f"{folds} folds need as many rows, subjects or clusters, not {count}.")
        return cls(unit, (generator(seed).permutation(count) % folds)[unit], weights[0])

    def validated(self, table: pd.DataFrame, fits: Sequence[Any]) -> pd.DataFrame:
        """With ``cv``, and the standard error of its difference from the lowest."""
        table, losses = table.copy(), np.full((len(fits), self.unit.max() + 1), np.nan)
        with progress("Cross-validating", len(fits)) as advance:
            for k, fit in enumerate(fits):
                if fit is not None:
                    data = fit.model.data
                    slopes = np.where(data.blurred, 0.0, data.units.log_slope(data.y))
                    jacobian = slopes.sum() if data.weights is None else data.weights @ slopes
                    table.loc[k, ["loglik", "aic", "bic"]] += jacobian * np.array([1, -2, -2])
                    losses[k], note = self._losses(fit)
                    if note:
                        table.loc[k, "converged"], table.loc[k, "note"] = False, note
                advance()
        totals = losses.sum(axis=1)
        with np.errstate(invalid="ignore"):
            gaps = losses - losses[np.where(np.isnan(totals), np.inf, totals).argmin()]
            errors = gaps.std(axis=1, ddof=1) * np.sqrt(gaps.shape[1])
        table.insert(len(table.columns) - 2, "cv", totals)
        table.insert(len(table.columns) - 2, "cv_se", errors)
        return table

    def _losses(self, fit: GrowthFit) -> tuple[Array | float, str]:
        """By unit, and what went wrong in any fold."""
        rows, logs, note = fit.model.data.mask.rows, np.empty(len(self.fold)), ""
        settings: Any = fit.inference.settings
        for held in (self.fold == k for k in range(self.fold.max() + 1)):
            try:
                refit: Any = fit_quietly(
                    changed(fit.model, data=rows[~held], exclude_rows=None), **settings
                )
                with hushed():
                    logs[held] = refit.log_density(rows[held])
                if np.isnan(logs[held]).any():
                    return np.nan, "In a fold, some rows could not be scored."
            except DataError as error:
                return np.nan, f"In a fold: {error}"
            note = note if refit.converged else "not converged in a fold"
        return np.bincount(self.unit, -2 * self.weights * logs), note
