"""The names under which every frequentist fit is saved. They belong to the file format."""

from frequentist.bootstrap import Bootstrap
from frequentist.view import Fitted
from heterofit.storage import Fields, Stored


def write_common(view: Fitted) -> Stored:
    run = view.bootstrap
    return {
        "settings": view.estimate.settings,
        "loglik": view.estimate.loglik,
        "converged": view.estimate.converged,
        "bootstrap": run
        and Fields(
            seed=run.seed, replicates=run.replicates, unconverged=run.unconverged, draws=run.draws
        ),
    }


def read_bootstrap(stored: Stored) -> Bootstrap | None:
    if (run := stored["bootstrap"]) is None:
        return None
    return Bootstrap(run["seed"], run["replicates"], run["unconverged"], run["draws"])
