"""A frequentist fit of a growth curve, in words."""

from collections import Counter

from frequentist.growth.view import View
from frequentist.words import bootstrap_doubts, bootstrap_uncertainty, criteria
from heterofit.errors import counted, listing
from heterofit.growth.words import finding, misfit

__all__ = ["doubts", "finding", "how", "quality", "uncertainty"]

_QUADRATURE_DOUBT = 0.01


def how(view: View) -> str:
    return f"frequentist ({view.method.title})"


def uncertainty(view: View) -> str:
    if view.bootstrap is not None:
        return bootstrap_uncertainty(view.bootstrap)
    approximate = " with the SD at the fitted means" * view.data.sd.follows_mean
    inefficient = not view.method.maximises and bool(view.data.random)
    caveat = (
        " For the SD curve and the random effects' SDs they are too small, since reweighting "
        "is not efficient; method='ml' and the Bayesian fit do better."
    )
    return (
        f"Errors and intervals are model-based, from the expected information{approximate}. "
        "They ignore the constraints, and are very large for a coefficient that acts only "
        "beyond the data; a bootstrap allows for both."
    ) + caveat * inefficient


def quality(view: View) -> str:
    estimate = view.estimate
    damped = " The rounds began to cycle and were damped." * estimate.damped
    text = criteria(view, f" after {counted(estimate.iterations, view.method.iteration)}") + damped
    binding = Counter(estimate.binding)
    if not binding:
        return text
    counts = (f"{name} in {n} places" if n > 1 else name for name, n in binding.items())
    return f"{text} A constraint binds for {listing(counts)}."


def doubts(view: View) -> list[str]:
    estimate, notes = view.estimate, []
    if not estimate.converged:
        other = "a smaller df" if view.method.maximises else "method 'ml'"
        notes.append(
            f"The fit did not converge in {counted(estimate.iterations, 'iteration')}. "
            f"Raise max_iter, or try {other}."
        )
    if estimate.degenerate:
        notes.append(
            "The fit is degenerate: the SD falls almost to zero at an observed point, which "
            "inflates the likelihood. Use a smaller df or a stricter shape in sd."
        )
    if estimate.singular:
        notes.append(
            "The random effects' covariance is singular, so the fit is on the boundary: a "
            "variance is zero or a correlation is ±1. A shorter random term may do as well."
        )
    if estimate.quadrature_error > _QUADRATURE_DOUBT:
        notes.append(
            f"The log-likelihood is uncertain by about {estimate.quadrature_error:.1g}, since its "
            "integral over the random effects is hard to compute here."
        )
    return notes + misfit(view) + bootstrap_doubts(view.bootstrap)
