"""What is said in the same way of any frequentist fit of a growth curve."""

from collections import Counter

from frequentist.bootstrap import Bootstrap
from frequentist.growth.curve_view import FittedCurve
from frequentist.growth.records import CurveEstimate
from frequentist.words import bootstrap_uncertainty
from heterofit.errors import counted, listing


def profiled(view: FittedCurve) -> str:
    return " Limits for the subjects' SDs are from the likelihood." * bool(view.data.random)


def bootstrapped(view: FittedCurve, run: Bootstrap) -> str:
    corrected = f" The intervals are corrected for bias.{profiled(view)}"
    return bootstrap_uncertainty(run) + corrected * view.estimate.corrected


def binding(estimate: CurveEstimate) -> str:
    counts = [
        f"{name} in {n} places" if n > 1 else name for name, n in Counter(estimate.binding).items()
    ]
    return f" A constraint binds for {listing(counts)}." if counts else ""


def doubts(estimate: CurveEstimate, other: str, degeneracy: str = "") -> list[str]:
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
