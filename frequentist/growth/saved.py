"""The names under which a fit of a growth curve is saved. They belong to the file format."""

from frequentist.growth.records import GrowthEstimate
from frequentist.growth.view import FittedPaperCurve
from frequentist.saved import read_bootstrap, write_common
from heterofit.growth.data import Curves, GrowthData
from heterofit.storage import Fields, Stored
from heterofit.storage.codec import read_spline, write_spline


def write(view: FittedPaperCurve) -> Stored:
    estimate, curves = view.estimate, view.estimate.curves
    corrected = {"corrected": True} if estimate.corrected else {}
    return (
        write_common(view)
        | corrected
        | {
            "iterations": estimate.iterations,
            "degenerate": estimate.degenerate,
            "estimate": Fields(
                beta=curves.beta,
                theta=curves.theta,
                root=curves.root,
                spline=write_spline(curves.spline),
                breaks=curves.breaks,
            ),
            "effects": estimate.effects,
            "effect_roots": estimate.effect_roots,
            "damped": estimate.damped,
            "singular": estimate.singular,
            "binding": estimate.binding,
            "bound_terms": estimate.bound_terms,
            "quadrature_error": estimate.quadrature_error,
        }
    )


def read(data: GrowthData, stored: Stored) -> FittedPaperCurve:
    curves = stored["estimate"]
    estimate = GrowthEstimate(
        settings=stored["settings"],
        loglik=stored["loglik"],
        converged=stored["converged"],
        iterations=stored["iterations"],
        degenerate=stored["degenerate"],
        curves=Curves(
            beta=curves["beta"],
            theta=curves["theta"],
            root=curves["root"],
            spline=read_spline(curves["spline"]),
            breaks=curves["breaks"],
        ),
        effects=stored["effects"],
        effect_roots=stored["effect_roots"],
        damped=stored["damped"],
        singular=stored["singular"],
        binding=tuple(stored["binding"]),
        bound_terms=tuple(stored["bound_terms"]),
        quadrature_error=stored["quadrature_error"],
        corrected=stored.get("corrected", False),
    )
    return FittedPaperCurve(data, estimate, read_bootstrap(stored))
