"""Simulation-based calibration of the ordinal mixtures' posteriors."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmodels.draws import Draws
from comparisons.studies.calibration import Calibration, Options
from comparisons.studies.conditions import Condition
from comparisons.studies.study import Study
from heterofit import OrdinalMixture
from heterofit.errors import DataError
from heterofit.models import Model
from heterofit.numerics.arrays import Array
from heterofit.ordinal.parameters import MixtureParameters

if TYPE_CHECKING:
    from bayesmodels.ordinal.setup import OrdinalSetup

_STRUCTURES: dict[str, dict[str, Any]] = {
    "by_item": {"cutpoints": "by_item", "item_effects": "by_cluster"},
    "free": {"cutpoints": "free", "shrinkage": 0},
    "shrunk": {"cutpoints": "free"},
    "membership": {"cutpoints": "by_item", "item_effects": "by_cluster", "membership": "x"},
    "swapping": {"formula": "~ I(x > 0)", "levels": range(3)},
}
_FAMILY: dict[str, dict[str, Any]] = {
    "dose": {"formula": "y ~ dose"},
    "adjacent": {"link": "adjacent", "item_effects": "shared"},
    "stereotype": {"link": "stereotype", "shared": "dose"},
    "item_clusters": {"clusters": 1, "item_clusters": 2},
    "biclusters": {"item_clusters": 2, "item_effects": "by_cluster"},
}


def calibration() -> Study:
    conditions = {"item_effects": ["none", "by_cluster"]}
    parts = Calibration(_design, _respond, _quantities)
    return parts.study("ordinal-calibration", conditions)


def _design(condition: Condition, rng: np.random.Generator) -> tuple[Model, Options]:
    table = pd.DataFrame(rng.integers(3, size=(60, 4)), columns=list("abcd"))
    table["x"] = rng.normal(size=60)
    model = OrdinalMixture("~ x", table, items=list("abcd"), clusters=2, **condition)
    return model, {"priors": {"cluster": {"sigma": 1.5}, "gap": {"shape": 6}}}


def _respond(setup: "OrdinalSetup", draw: Draws, rng: np.random.Generator) -> Array:
    answers = MixtureParameters.of(draw)[0].replicate(setup.data, rng)
    if len(np.unique(answers)) < len(setup.data.levels):
        raise DataError("An answer was never given, so these data call for a smaller model.")
    return answers


def _quantities(draws: Draws, options: Options) -> Draws:
    """Only quantities that do not depend on the clusters' labels."""
    shares, effects, slopes = draws["proportions"], draws["effects"], draws["slopes"][..., 0]
    return {
        "gap": np.diff(draws["cutpoints"])[:, 0],
        "mean effect, first item": (shares * effects[..., 0]).sum(axis=1),
        "distance between clusters": np.ptp(effects.mean(axis=2), axis=1),
        "mean slope": (shares * slopes).sum(axis=1),
        "largest slope": slopes.max(axis=1),
        "largest proportion": shares.max(axis=1),
    }


def classes_calibration() -> Study:
    parts = Calibration(_classes_design, _respond, _classes_quantities)
    return parts.study("ordinal-classes-calibration", {"structure": list(_STRUCTURES)})


def _classes_design(condition: Condition, rng: np.random.Generator) -> tuple[Model, Options]:
    """Four items of three answers, and where the structure allows it a fifth of two."""
    arguments: dict[str, Any] = {"formula": "~ 1", "clusters": 2}
    arguments |= _STRUCTURES[condition["structure"]]
    sizes = [3, 3, 3, 3, 2] if "cutpoints" in arguments else [3, 3, 3, 3]
    table = pd.DataFrame(rng.integers(sizes, size=(80, len(sizes)))).add_prefix("q")
    model = OrdinalMixture(data=table.assign(x=rng.normal(size=80)), items="q*", **arguments)
    ordinal = {"cluster": {"sigma": 1.5}, "gap": {"shape": 6}}
    return model, {"priors": None if condition["structure"] == "free" else ordinal}


def _classes_quantities(draws: Draws, options: Options) -> Draws:
    shares, found = draws["proportions"], MixtureParameters.of(draws)
    if found.slopes.size:
        gap, steeper = (np.diff(part[..., 0])[:, 0] for part in (found.effects, found.slopes))
        return _quantities(draws, options) | {
            "product of the two levels' gaps": gap * (gap + steeper)
        }
    quantities = {"largest proportion": shares.max(axis=1)}
    first = found.effects[..., 0] if found.probabilities is None else found.probabilities[..., 0, 0]
    quantities |= {"mean, first item": (shares * first).sum(axis=1)}
    quantities |= {"distance, first item": np.ptp(first, axis=1)}
    if found.cutpoints.size:
        quantities["gap"] = np.diff(found.cutpoints)[:, 0]
        quantities["distance, last item"] = np.ptp(found.effects[..., -1], axis=1)
    if found.shrinkage is not None:
        quantities["shrinkage"] = found.shrinkage
    if found.membership is not None:
        quantities["slope by distance"] = (np.diff(found.membership[..., 1]) * np.diff(first))[:, 0]
    return quantities


def family_calibration() -> Study:
    parts = Calibration(_family_design, _respond, _family_quantities)
    return parts.study("ordinal-family-calibration", {"structure": list(_FAMILY)})


def _family_design(condition: Condition, rng: np.random.Generator) -> tuple[Model, Options]:
    """Six items of four answers. With item clusters, few subjects leave those in doubt."""
    arguments: dict[str, Any] = {"formula": "y ~ 1", "clusters": 2}
    arguments |= _FAMILY[condition["structure"]]
    subject, item = np.indices((30 if "item_clusters" in arguments else 60, 6)).reshape(2, -1)
    table = pd.DataFrame({"id": subject, "item": item, "y": rng.integers(4, size=len(item))})
    table["dose"] = rng.normal(size=len(table))
    model = OrdinalMixture(data=table, subject="id", item="item", levels=range(4), **arguments)
    gap = {"shape": 6} if model.link == "logit" else {"sigma": 0.5}
    scaled = ["cluster", "slope"] if model.data.varying else ["cluster"]
    return model, {"priors": {name: {"sigma": model.data.unit} for name in scaled} | {"gap": gap}}


def _family_quantities(draws: Draws, options: Options) -> Draws:
    shares, found = draws["proportions"], MixtureParameters.of(draws)
    first = found.effects[..., 0]
    quantities = {
        "gap": np.diff(found.cutpoints)[:, 0],
        "mean, first item": (shares * first).sum(1),
    }
    if shares.shape[1] > 1:
        quantities |= {"largest proportion": shares.max(axis=1), "distance": np.ptp(first, axis=1)}
    if found.slopes.size:
        quantities["mean slope"] = (shares * found.slopes[..., 0]).sum(axis=1)
    if found.steps is not None:
        quantities |= {"first step": found.steps[:, 0], "second step": found.steps[:, 1]}
    if found.item_proportions is not None and found.assignment is not None:
        own = np.take_along_axis(found.item_proportions, found.assignment[:, :1], axis=1)
        quantities["share of the first item's cluster"] = own[:, 0]
        quantities["mean, all items"] = (shares * found.effects.mean(axis=2)).sum(axis=1)
    return quantities
