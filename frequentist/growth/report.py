"""A frequentist fit of a growth curve, in words and tables."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from frequentist.base import (
    bootstrap_doubts,
    bootstrap_uncertainty,
    criteria,
    fit_methods,
    measures,
)
from frequentist.bootstrap import Bootstrap
from frequentist.growth.estimate import CurveEstimate
from frequentist.growth.inference import FittedCurve
from frequentist.growth.lms import fitting as lms
from frequentist.growth.lms.inference import FittedLms
from frequentist.growth.paper import fitting as paper
from frequentist.growth.paper.inference import FittedPaperCurve
from heterofit.errors import DataError, counted, listing, plural
from heterofit.findings import Finding
from heterofit.growth import wording
from heterofit.growth.alternatives import Alternatives
from heterofit.growth.chart_grid import ChartGrid
from heterofit.growth.data import CurveData, GrowthData
from heterofit.growth.lms.data import LmsData
from heterofit.growth.predictor import Predictor
from heterofit.growth.report import GrowthReport
from heterofit.reporting.report import Tables
from heterofit.reporting.sections import Table
from heterofit.wording import not_converged

_QUADRATURE_DOUBT = 0.01
_BOUNDLESS = 2.0


@dataclass(frozen=True)
class PaperFitReport(GrowthReport):
    inference: FittedPaperCurve

    def how(self) -> str:
        return f"frequentist ({self.inference.method.title})"

    def uncertainty(self) -> str:
        inference = self.inference
        if inference.bootstrap is not None:
            return _bootstrapped(inference, inference.bootstrap)
        approximate = " with the SD at the fitted means" if inference.data.sd.follows_mean else ""
        if inference.estimate.corrected:
            return (
                f"Errors are model-based, from the expected information{approximate}. The "
                "intervals also allow for the bias and noise of the SD curve, so they are wider "
                f"than the errors imply.{_profiled(inference)} Both ignore the constraints, and "
                "are very large for a coefficient that acts only beyond the data; a bootstrap "
                "allows for that."
            )
        return (
            f"Errors and intervals are model-based, from the expected information{approximate}. "
            "They ignore the constraints, and are too short for the SDs. Fit the model again for "
            "corrected ones."
        )

    def quality(self) -> str:
        inference, estimate = self.inference, self.inference.estimate
        damped = " The rounds began to cycle and were damped." if estimate.damped else ""
        text = (
            criteria(
                inference, f" after {counted(estimate.iterations, inference.method.iteration)}"
            )
            + damped
        )
        return text + _binding(estimate)

    def doubts(self) -> list[Finding]:
        inference, estimate = self.inference, self.inference.estimate
        found = _fitting_doubts(inference, reweighted=not inference.method.maximises)
        if estimate.quadrature_error > _QUADRATURE_DOUBT:
            found.append(wording.likelihood_rough(estimate.quadrature_error))
        return found + super().doubts() + bootstrap_doubts(inference.bootstrap)

    def refitted(self, data: CurveData) -> Predictor | None:
        assert isinstance(data, GrowthData)
        with suppress(DataError):
            return FittedPaperCurve(
                data, paper.fit(data, **self.inference.estimate.settings), None
            ).predictor
        return None

    def unidentified(self) -> list[str]:
        """Coefficients whose error alone would move their curve by twice its whole height."""
        data, predictor = self.inference.data, self.inference.predictor
        errors = self.inference.estimates()["se"]
        heights = pd.Series(np.abs(data.x).max(axis=0) / np.ptp(data.y), data.design.names)
        heights = heights[[name for name in heights.index if "spline(" in name]]
        if (spline := predictor.curves.spline) is not None:
            rise = np.abs(spline.basis(np.array([spline.upper]))[0])
            highest = predictor.sd(predictor.fitted_index()).max()
            heights = pd.concat([heights, pd.Series(rise / highest, data.sd_terms[1:])])
        return list(heights.index[errors[heights.index] * heights > _BOUNDLESS])

    def remarks(self) -> list[Finding]:
        terms = self.unidentified()
        return super().remarks() + ([wording.coefficients_unidentified(terms)] if terms else [])

    def engine_methods(self) -> list[str]:
        how = "maximum likelihood" if self.inference.method.maximises else "iterative reweighting"
        return [f"It was fitted by {how}.", *fit_methods(self.inference)]

    def measures(self) -> dict[str, Any]:
        return measures(self.inference)


@dataclass(frozen=True)
class LmsFitReport(GrowthReport):
    inference: FittedLms

    def how(self) -> str:
        data = self.inference.data
        return f"frequentist ({data.family.title}, {'penalised ML' if data.smooths else 'ML'})"

    def legend(self) -> str:
        return "frequentist"

    def uncertainty(self) -> str:
        inference, data = self.inference, self.inference.data
        if inference.bootstrap is not None:
            text = _bootstrapped(inference, inference.bootstrap)
        elif data.sampling:
            text = data.sampling.uncertainty
        elif data.weights is None:
            text = "Errors and intervals are model-based, from the information." + _profiled(
                inference
            )
        else:
            text = "Errors and intervals are sandwich estimates, which respect the weights."
        if data.weights is not None:
            text += (
                f" The weights in {data.weight_column} leave {data.effective_size}, to which the "
                "log-likelihood is scaled."
            )
            text += "" if data.sampling else " No strata or sampling clusters were given."
        if data.smooths:
            text += " A smooth's own coefficients are not shown; its bands say more."
        if len(data.constraints) and not inference.bootstrap:
            text += " The errors ignore the constraints."
        return text

    def quality(self) -> str:
        inference = self.inference
        ending = f" after {counted(inference.estimate.iterations, 'step')}"
        return criteria(inference, ending) + _binding(inference.estimate)

    def doubts(self) -> list[Finding]:
        inference = self.inference
        ridge = inference.degenerate and lms.runs_off(inference.data, inference.estimate.curves)
        found = _fitting_doubts(inference, on_ridge=ridge)
        return found + super().doubts() + bootstrap_doubts(inference.bootstrap)

    def refitted(self, data: CurveData) -> Predictor | None:
        assert isinstance(data, LmsData)
        with suppress(DataError):
            return FittedLms(
                data, lms.fit(data, **self.inference.estimate.settings), None
            ).predictor
        return None

    def engine_methods(self) -> list[str]:
        data = self.inference.data
        how = "penalised maximum likelihood" if data.smooths else "maximum likelihood"
        intervals = "model-based" if data.weights is None else "sandwich estimates"
        return [f"It was fitted by {how}.", *fit_methods(self.inference, intervals)]

    def measures(self) -> dict[str, Any]:
        return measures(self.inference)

    def details(self) -> list[Table]:
        freedom = Table("Degrees of freedom", self.inference.freedom().T, decimals=1)
        return [freedom] if self.inference.data.smooths else []

    def highlights(self) -> Tables:
        smooths = (
            {"Degrees of freedom": self.inference.freedom().round(1).T}
            if self.inference.data.smooths
            else {}
        )
        return super().highlights() | smooths

    def tables(self) -> Tables:
        tables = super().tables()
        return {"estimates": tables.pop("estimates"), "freedom": self.inference.freedom(), **tables}


def _profiled(inference: FittedCurve) -> str:
    if not inference.data.random or inference.data.sampling:
        return ""
    return f" Limits for the SDs between {plural(inference.data.noun, 2)} are from the likelihood."


def _bootstrapped(inference: FittedCurve, run: Bootstrap) -> str:
    corrected = f" The intervals are corrected for bias.{_profiled(inference)}"
    return bootstrap_uncertainty(inference, run) + corrected * inference.estimate.corrected


def _binding(estimate: CurveEstimate) -> str:
    counts = [
        f"{name} in {n} places" if n > 1 else name for name, n in Counter(estimate.binding).items()
    ]
    return f" A constraint binds for {listing(counts)}." if counts else ""


def _fitting_doubts(
    inference: FittedCurve, reweighted: bool = False, on_ridge: bool = False
) -> list[Finding]:
    estimate, found = inference.estimate, list[Finding]()
    if estimate.converged and not (estimate.degenerate or estimate.singular):
        return found
    others = Alternatives(ChartGrid.of(inference.data))
    if not estimate.converged:
        limit, simpler = estimate.settings["max_iter"], wording.other_methods(reweighted)
        found.append(not_converged(estimate.iterations, limit=limit, simpler=simpler))
    if on_ridge:
        found.append(wording.skew_degenerate(remedies=others.steadier_skew()))
    elif estimate.degenerate:
        found.append(wording.sd_degenerate(remedies=others.stiffer()))
    if estimate.singular:
        found.append(wording.effects_singular(formula=others.fewer_effects()))
    return found
