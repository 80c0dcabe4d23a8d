"""Studies of LMS models: whether a centile's band covers it, and the posterior's calibration."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtrit

import frequentist
from bayesmodels.draws import Draws
from bayesmodels.growth.inference import as_curves
from comparisons.studies.calibration import Calibration, Options
from comparisons.studies.conditions import Condition
from comparisons.studies.methods import bayes_method, frequentist_method
from comparisons.studies.outcomes import Outcome, Truth
from comparisons.studies.study import Study
from heterofit import GrowthCurve
from heterofit.errors import hushed
from heterofit.growth.lms import predictor as lms
from heterofit.models import Model
from heterofit.numerics.arrays import Array

if TYPE_CHECKING:
    from bayesmodels.growth.lms.setup import LmsSetup

_CHART_AGES = np.r_[0.25, 0.5, 1:18:2]
_CHART_TERMS = [f"P3[{age:g}]" for age in _CHART_AGES]
_ADULT_AGES = np.arange(25.0, 80, 10)
_ADULT_TERMS = [f"P2.5[{age:g}]" for age in _ADULT_AGES]


def _chart(condition: Condition, rng: np.random.Generator) -> tuple[GrowthCurve, Truth]:
    """A body mass index: an early peak, a rebound, and a spread and skew that grow with age."""

    def centile(age: Array, z: Array | float) -> Array:
        median = 13 + 5 * (1 - np.exp(-2.5 * age)) - 0.9 * age * np.exp(-age / 9) + 0.28 * age
        spread, power = 0.08 + 0.04 * ndtr((age - 8) / 3), -0.3 - 1.2 * ndtr((age - 6) / 4)
        if condition["family"] == "bct":
            z = stdtrit(12, ndtr(z))
        return median * np.maximum(1 + power * spread * z, 0.05) ** (1 / power)

    age = 18 * rng.random(int(condition["n"])) ** 1.5
    table = pd.DataFrame({"age": age, "y": centile(age, rng.standard_normal(len(age)))})
    curve = "smooth(sqrt(age))"
    model = GrowthCurve(f"y ~ {curve}", table, family=str(condition["family"]), skew=curve)
    return model, Truth(dict(zip(_CHART_TERMS, centile(_CHART_AGES, ndtri(0.03)), strict=True)))


def _third_centile(model: GrowthCurve, seed: int, method: Callable[..., Any]) -> Outcome:
    fit = method(model, seed)
    with hushed():
        band = fit.centile_band({"age": _CHART_AGES}, 0.03).set_axis(_CHART_TERMS)
    return Outcome(band, converged=fit.converged)


def centiles(bootstraps: int = 200) -> Study:
    methods: dict[str, Any] = {
        "ml": frequentist_method,
        "ml_bootstrap": partial(frequentist_method, bootstraps=bootstraps),
        "bayes": bayes_method,
    }
    return Study(
        "growth-centiles",
        {"family": ["bccg", "bct"], "n": [200, 2000]},
        _chart,
        {name: partial(_third_centile, method=method) for name, method in methods.items()},
        measures=("coverage", "width"),
        settings={"bootstraps": bootstraps},
    )


def _analyte(condition: Condition, rng: np.random.Generator) -> tuple[GrowthCurve, Truth]:
    """An enzyme that rises with age. Its lowest 12% are written as below a limit."""

    def centile(age: Array, z: Any) -> Array:
        median = 22 * np.exp(0.5 * ndtr((age - 50) / 15))
        if condition["family"] == "shash":
            return median * (
                1 + 0.28 * (np.sinh((np.arcsinh(z) + 0.5) / 0.8) - np.sinh(0.625)) / 1.5
            )
        return median * np.maximum(1 - 0.2 * 0.45 * z, 0.05) ** -5

    age = rng.uniform(20, 80, rows := int(condition["n"]))
    y, everyone = centile(age, rng.standard_normal(rows)), np.linspace(20, 80, 61)[:, None]
    limit = np.quantile(centile(everyone, ndtri(np.linspace(0.0005, 0.9995, 1000))), 0.12).round(1)
    table = pd.DataFrame({"age": age, "y": pd.Series(y, dtype=object).mask(y < limit, f"<{limit}")})
    model = GrowthCurve("y ~ smooth(age)", table, family=str(condition["family"]))
    return model, Truth(dict(zip(_ADULT_TERMS, centile(_ADULT_AGES, ndtri(0.025)), strict=True)))


def _lower_limit(
    model: GrowthCurve, seed: int, method: Callable[..., Any], level: float
) -> Outcome:
    with hushed():
        fit = method(model, seed)
        band = fit.centile_band({"age": _ADULT_AGES}, 0.025, level)
    return Outcome(band.set_axis(_ADULT_TERMS), converged=fit.converged)


def _front_door(model: GrowthCurve, seed: int) -> Any:
    return frequentist.reference_chart(model.recipe.source, "y", "age").best


def censored(level: int = 95) -> Study:
    methods: dict[str, Any] = {"ml": frequentist_method, "door": _front_door, "bayes": bayes_method}
    return Study(
        "growth-censored",
        {"family": ["bccg", "shash"], "n": [240, 2000]},
        _analyte,
        {
            name: partial(_lower_limit, method=method, level=level / 100)
            for name, method in methods.items()
        },
        measures=("coverage", "width"),
        settings={"level": level},
    )


def calibration() -> Study:
    conditions = {"recorded": ["censored", "counts at sites"]}
    return Calibration(_design, _respond, _quantities).study(
        "growth-censored-calibration", conditions
    )


def _design(condition: Condition, rng: np.random.Generator) -> tuple[Model, Options]:
    """Sinh-arcsinh values between a floor and a ceiling; or rounded too, at six sites."""
    x, counts = rng.uniform(-1, 1, 90), condition["recorded"] != "censored"
    table = pd.DataFrame({"x": x, "y": rng.integers(0, 10, 90), "site": np.arange(90) % 6})
    priors: dict[str, Any] = {
        "mean": {"mu": 3, "sigma": 0.7},
        "sd": {"mu": 0.8, "sigma": 0.3},
        "skew": {"mu": 0, "sigma": 0.5},
        "tails": {"mu": 0, "sigma": 0.3},
    }
    priors |= {"random(site)": {"beta": 0.3}} if counts else {}
    formula = "y ~ x + random(site)" if counts else "y ~ x"
    options: dict[str, Any] = {"limits": (0, 9), "resolution": 1 if counts else None}
    return GrowthCurve(formula, table, "1", family="shash", **options), {"priors": priors}


def _respond(setup: "LmsSetup", draw: Draws, rng: np.random.Generator) -> Array:
    return lms.simulate(setup.data, as_curves(draw, None), rng)


def _quantities(draws: Draws, options: Options) -> Draws:
    found = {"Intercept": draws["beta"][:, 0], "last coefficient": draws["beta"][:, -1]}
    return found | dict(zip(("log spread", "skew", "log tails"), draws["theta"].T, strict=True))
