"""A study of ``derive``: how often its intervals hold one nonlinear quantity of each model."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from comparisons.studies.conditions import Condition
from comparisons.studies.methods import LIGHT_SAMPLER, bayes_method, frequentist_method
from comparisons.studies.outcomes import Outcome, Truth
from comparisons.studies.study import Study
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters
from heterofit.deriving import derive
from heterofit.models import Model

_DRAWS = 512
_AGES = np.linspace(8, 18, 201)
_PEAK, _TALL, _CUTPOINTS = 13.0, 14.0, np.array([-1.5, 0.0, 1.5])


class Design(NamedTuple):
    quantity: str
    truth: float
    simulate: Callable[[bool, np.random.Generator], Model]
    """Told whether the data are ample."""
    function: Callable[[Any], float]
    options: dict[str, Any]
    """Of the frequentist fit."""


def _labs(ample: bool, rng: np.random.Generator) -> Model:
    """Four of twelve labs have twice the others' SD."""
    lab = np.repeat(np.arange(1, 13), 40 if ample else 8)
    y = rng.normal(0, 1, 13)[lab] + np.where(lab <= 4, 2.0, 1.0) * rng.standard_normal(len(lab))
    return VarianceClusters("y ~ 1 + (1 | lab)", pd.DataFrame({"y": y, "lab": lab}))


def _ratio_of_sds(at: Any) -> float:
    return at.parameters["unit_sd[1]"] / at.parameters["unit_sd[12]"]


def _height(age: Any) -> Any:
    """A steady gain, and a spurt of 25 cm."""
    return 110 + 2.5 * age + 25 * expit((age - _PEAK) / 0.8)


def _heights(ample: bool, rng: np.random.Generator) -> Model:
    age = rng.uniform(8, 18, 1000 if ample else 80)
    mean = _height(age)
    table = pd.DataFrame({"age": age, "height": mean * (1 + 0.02 * rng.standard_normal(len(age)))})
    return GrowthCurve("height ~ smooth(age)", table)


def _age_at_height(at: Any) -> float:
    heights = np.maximum.accumulate(at.predict({"age": _AGES}).to_numpy())
    return float(np.interp(_height(_TALL), heights, _AGES))


def _age_of_peak_velocity(at: Any) -> float:
    velocity = np.diff(at.predict({"age": _AGES}).to_numpy())
    return float(_AGES[velocity.argmax() :][:2].mean())


def _survey(ample: bool, rng: np.random.Generator) -> Model:
    """Two clusters of 60% and 40%, who answer six items of four steps."""
    count, items = 400 if ample else 40, list("abcdef")
    latent = np.where(rng.random(count) < 0.6, 1.0, -1.0)[:, None] + rng.logistic(size=(count, 6))
    table = pd.DataFrame(np.searchsorted(_CUTPOINTS, latent) + 1, columns=items)
    return OrdinalMixture("~ 1", table, items=items, clusters=2, levels=range(1, 5))


def _top_answer(at: Any) -> float:
    return float(at.answer_probabilities().to_numpy()[0, -1])


_DESIGNS = {
    "variance": Design(
        "ratio of two labs' SDs", 2.0, _labs, _ratio_of_sds, {"method": "calibrated"}
    ),
    "growth": Design("age at a height", _TALL, _heights, _age_at_height, {}),
    "peak": Design("age of peak velocity", _PEAK, _heights, _age_of_peak_velocity, {}),
    "ordinal": Design(
        "P(top answer) in cluster 1",
        expit(1 - _CUTPOINTS[-1]),
        _survey,
        _top_answer,
        {"starts": 10},
    ),
}


def _generate(condition: Condition, rng: np.random.Generator) -> tuple[tuple[Model, str], Truth]:
    design = _DESIGNS[condition["model"]]
    model = design.simulate(condition["data"] == "ample", rng)
    return (model, condition["model"]), Truth({design.quantity: design.truth})


def _derived(data: tuple[Model, str], seed: int, engine: str, bootstraps: int = 0) -> Outcome:
    model, design = data[0], _DESIGNS[data[1]]
    if engine == "bayes":
        fit: Any = bayes_method(model, seed, **LIGHT_SAMPLER)
    else:
        fit = frequentist_method(model, seed, bootstraps, **design.options)
    table, doubts = derive(fit.inference, model, design.function, 0.95, _DRAWS, seed)
    missed = not table["lower"].item() <= design.truth <= table["upper"].item()
    values = {"warned": bool(doubts), "missed_unwarned": missed and not doubts}
    return Outcome(table.set_axis([design.quantity]), converged=fit.converged, values=values)


def coverage(bootstraps: int = 200) -> Study:
    methods: dict[str, Any] = {
        "normal": partial(_derived, engine="frequentist"),
        "bootstrap": partial(_derived, engine="frequentist", bootstraps=bootstraps),
        "bayes": partial(_derived, engine="bayes"),
    }
    return Study(
        "derived-coverage",
        {"model": list(_DESIGNS), "data": ["ample", "scant"]},
        _generate,
        methods,
        measures=("coverage", "width", "warned", "missed_unwarned"),
        settings={"bootstraps": bootstraps},
    )


STUDIES: dict[str, Callable[..., Study]] = {"derived-coverage": coverage}
