"""The sentences that every frequentist summary has."""

from frequentist.bootstrap import Bootstrap
from frequentist.view import Fitted


def criteria(view: Fitted, ending: str = "", height: str = "") -> str:
    """``height`` stands in for the log-likelihood."""
    count = view.n_parameters
    size = f"{count:.1f} effective" if isinstance(count, float) else count
    return (
        f"{height or f'Log-likelihood {view.estimate.loglik:.3f}'} with {size} parameters; "
        f"AIC {view.aic:.2f}, BIC {view.bic:.2f}. "
        f"{'Converged' if view.converged else 'Not converged'}{ending}."
    )


def bootstrap_uncertainty(run: Bootstrap) -> str:
    return (
        "Errors and percentile intervals are from a parametric bootstrap of "
        f"{run.replicates:,} replicates (seed {run.seed})."
    )


def bootstrap_doubts(run: Bootstrap | None) -> list[str]:
    if run is None or not (run.failed or run.unconverged):
        return []
    return [
        f"Of {run.replicates:,} bootstrap refits, {run.unconverged:,} did not converge (their "
        f"last values are used) and {run.failed:,} gave no result."
    ]
