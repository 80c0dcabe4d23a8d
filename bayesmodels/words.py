"""The sentences that every Bayesian summary has."""

from bayesmodels import sensitivity
from bayesmodels.view import Sampled
from heterofit.errors import counted


def how(view: Sampled, *details: str) -> str:
    if view.sample.own is not None:
        details = (*details, "changed in PyMC") if details else ("priors changed in PyMC",)
    return f"Bayesian ({', '.join(details)})" if details else "Bayesian"


def uncertainty(view: Sampled) -> str:
    (chains, draws), reruns = view.sample.shape, view.sample.reruns
    after = f" after {counted(reruns, 'run')} that did not converge" * bool(reruns)
    return (
        "Estimates are posterior means, with posterior SDs and central credible intervals, "
        f"from {counted(chains, 'chain')} of {draws:,} draws{after}."
    )


def quality(view: Sampled) -> str:
    if not view.converged:
        return "Not converged."
    return f"{view.diagnostics().sentence} {sensitivity.remark(view)}".strip()


def convergence_doubts(view: Sampled) -> list[str]:
    return [] if view.converged else [view.diagnostics().sentence]
