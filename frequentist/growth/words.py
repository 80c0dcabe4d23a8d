"""A frequentist fit of the paper's model, in words."""

from frequentist.growth import remarks
from frequentist.growth.view import FittedPaperCurve
from frequentist.words import bootstrap_doubts, criteria
from heterofit.errors import counted
from heterofit.growth.doubts import misfit
from heterofit.growth.words import finding

__all__ = ["doubts", "finding", "how", "quality", "uncertainty"]

_QUADRATURE_DOUBT = 0.01


def how(view: FittedPaperCurve) -> str:
    return f"frequentist ({view.method.title})"


def uncertainty(view: FittedPaperCurve) -> str:
    if view.bootstrap is not None:
        return remarks.bootstrapped(view, view.bootstrap)
    approximate = " with the SD at the fitted means" * view.data.sd.follows_mean
    if view.estimate.corrected:
        return (
            f"Errors are model-based, from the expected information{approximate}. The intervals "
            "also allow for the bias and noise of the SD curve, so they are wider than the errors "
            f"imply.{remarks.profiled(view)} Both ignore the constraints, and are very large for a "
            "coefficient that acts only beyond the data; a bootstrap allows for that."
        )
    return (
        f"Errors and intervals are model-based, from the expected information{approximate}. "
        "They ignore the constraints, and are too short for the SDs. Fit the model again for "
        "corrected ones."
    )


def quality(view: FittedPaperCurve) -> str:
    estimate = view.estimate
    damped = " The rounds began to cycle and were damped." * estimate.damped
    text = criteria(view, f" after {counted(estimate.iterations, view.method.iteration)}") + damped
    return text + remarks.binding(estimate)


def doubts(view: FittedPaperCurve) -> list[str]:
    estimate = view.estimate
    notes = remarks.doubts(estimate, "a smaller df" if view.method.maximises else "method 'ml'")
    if estimate.quadrature_error > _QUADRATURE_DOUBT:
        notes.append(
            f"The log-likelihood is uncertain by about {estimate.quadrature_error:.1g}, since its "
            "integral over the random effects is hard to compute here."
        )
    return notes + misfit(view.predictor) + bootstrap_doubts(view.bootstrap)
