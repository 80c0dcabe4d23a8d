"""The names under which every posterior is saved. They belong to the file format."""

from typing import Any

from bayesmodels.distributions import Prior, Priors
from bayesmodels.draws import Draws
from bayesmodels.records import Circumstances, Sample
from heterofit.storage import Fields, Stored


def write_common(sample: Sample) -> Stored:
    priors = {
        name: Fields(
            family=p.family, parameters=p.parameters, about=p.about, overridden=p.overridden
        )
        for name, p in sample.priors.items()
    }
    stored: Stored = {
        "settings": sample.settings,
        "priors": priors,
        "draws": sample.draws,
        "stats": sample.stats,
        "reruns": sample.reruns,
    }
    if sample.open_ended:
        stored["open_ended"] = True
    if sample.own is not None:
        stored["own"] = sample.own
    if sample.log_priors:
        stored["log_priors"] = sample.log_priors
    return stored


def read_common(stored: Stored) -> tuple[Any, Priors, Draws, Draws, int]:
    """The first arguments of any part's sample."""
    priors = {
        name: Prior(p["family"], p["parameters"], p["about"], p["overridden"])
        for name, p in stored["priors"].items()
    }
    return stored["settings"], Priors(priors), stored["draws"], stored["stats"], stored["reruns"]


def read_circumstances(stored: Stored) -> Circumstances:
    return {
        "open_ended": stored.get("open_ended", False),
        "own": stored.get("own"),
        "log_priors": stored.get("log_priors", {}),
    }
