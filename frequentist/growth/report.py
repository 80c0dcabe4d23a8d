"""A frequentist fit of a growth curve, in words and tables."""

from collections import Counter
from dataclasses import dataclass

from frequentist.base import bootstrap_doubts, bootstrap_uncertainty, criteria
from frequentist.bootstrap import Bootstrap
from frequentist.growth.estimate import CurveEstimate
from frequentist.growth.inference import FittedCurve
from frequentist.growth.lms.fitting import runs_off
from frequentist.growth.lms.inference import FittedLms
from frequentist.growth.paper.inference import FittedPaperCurve
from heterofit.errors import counted, listing
from heterofit.growth.report import GrowthReport
from heterofit.reporting.report import Tables

_QUADRATURE_DOUBT = 0.01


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

    def doubts(self) -> list[str]:
        inference, estimate = self.inference, self.inference.estimate
        notes = _fitting_doubts(
            estimate, "a smaller df" if inference.method.maximises else "method 'ml'"
        )
        if estimate.quadrature_error > _QUADRATURE_DOUBT:
            notes.append(
                f"The log-likelihood is uncertain by about {estimate.quadrature_error:.1g}, since "
                "its integral over the random effects is hard to compute here."
            )
        return notes + super().doubts() + bootstrap_doubts(inference.bootstrap)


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
        elif data.weights is None:
            text = "Errors and intervals are model-based, from the information." + _profiled(
                inference
            )
        else:
            text = "Errors and intervals are sandwich estimates, which respect the weights."
        if data.weights is not None:
            text += (
                f" The weights in {data.weight_column} leave {data.effective_size}, to which the "
                "log-likelihood is scaled. Any strata or clusters of the survey are ignored."
            )
        if data.smooths:
            text += " A smooth's own coefficients are in estimates(); its bands say more."
        if len(data.constraints) and not inference.bootstrap:
            text += " The errors ignore the constraints."
        return text

    def quality(self) -> str:
        inference = self.inference
        ending = f" after {counted(inference.estimate.iterations, 'step')}"
        return criteria(inference, ending) + _binding(inference.estimate)

    def doubts(self) -> list[str]:
        inference = self.inference
        ridge = ""
        if inference.degenerate and runs_off(inference.data, inference.estimate.curves):
            ridge = (
                "The fit is degenerate: half of the family's distribution is cut off, and there "
                "M and S cannot be told apart. Use smooth(...), whose fit holds that back, or a "
                "simpler skew."
            )
        notes = _fitting_doubts(inference.estimate, "a simpler family or formula", ridge)
        return notes + super().doubts() + bootstrap_doubts(inference.bootstrap)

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
    return " Limits for the subjects' SDs are from the likelihood." if inference.data.random else ""


def _bootstrapped(inference: FittedCurve, run: Bootstrap) -> str:
    corrected = f" The intervals are corrected for bias.{_profiled(inference)}"
    return bootstrap_uncertainty(run) + corrected * inference.estimate.corrected


def _binding(estimate: CurveEstimate) -> str:
    counts = [
        f"{name} in {n} places" if n > 1 else name for name, n in Counter(estimate.binding).items()
    ]
    return f" A constraint binds for {listing(counts)}." if counts else ""


def _fitting_doubts(estimate: CurveEstimate, other: str, degeneracy: str = "") -> list[str]:
    """``other`` is what to try if the fit did not converge, and ``degeneracy`` an unusual one."""
    notes = []
    if not estimate.converged:
        notes.append(
            f"The fit did not converge in {counted(estimate.iterations, 'iteration')}. "
            f"Raise max_iter, or try {other}."
        )
    if estimate.degenerate:
        notes.append(
            degeneracy
            or "The fit is degenerate: the SD falls almost to zero at an observed point, which "
            "inflates the likelihood. Use a smaller df or a stricter shape in sd."
        )
    if estimate.singular:
        notes.append(
            "The random effects' covariance is singular, so the fit is on the boundary: a "
            "variance is zero or a correlation is ±1. A shorter random term may do as well."
        )
    return notes
