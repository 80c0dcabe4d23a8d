"""The names under which a fit of an ordinal mixture is saved. They belong to the file format."""

from frequentist.ordinal.records import OrdinalEstimate, Placing
from frequentist.ordinal.view import FittedMixture
from frequentist.saved import read_bootstrap, write_common
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.storage import Fields, Stored


def write(view: FittedMixture) -> Stored:
    stored = write_common(view) | {
        "starts": view.estimate.starts,
        "starts_at_best": view.estimate.starts_at_best,
        "estimate": Fields(view.estimate.parameters.named()),
    }
    if (placing := view.estimate.placing) is not None:
        stored["placing"] = Fields(bound=placing.bound, item_membership=placing.item_membership)
    return stored


def read(data: OrdinalData, stored: Stored) -> FittedMixture:
    placing = stored.get("placing")
    estimate = OrdinalEstimate(
        settings=stored["settings"],
        loglik=stored["loglik"],
        converged=stored["converged"],
        starts=stored["starts"],
        starts_at_best=stored["starts_at_best"],
        parameters=MixtureParameters.of(stored["estimate"]),
        placing=Placing(placing["bound"], placing["item_membership"]) if placing else None,
    )
    return FittedMixture(data, estimate, read_bootstrap(stored))
