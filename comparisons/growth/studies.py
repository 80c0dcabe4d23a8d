"""The simulations of Jiao et al. (2024, section 4), and checks of both engines on them."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtrit

import frequentist
from bayesmodels.draws import Draws
from bayesmodels.growth.curve_view import as_curves
from comparisons.growth import baselines
from comparisons.studies.calibration import Calibration, Options
from comparisons.studies.conditions import Condition
from comparisons.studies.methods import bayes_method, frequentist_method, published
from comparisons.studies.outcomes import Outcome, Truth
from comparisons.studies.study import Study
from heterofit import GrowthCurve
from heterofit.models import Model
from heterofit.numerics.arrays import Array
from heterofit.runtime.notes import hushed

if TYPE_CHECKING:
    from bayesmodels.growth.setup import PaperSetup
    from frequentist.growth.result import GrowthFit

_DESIGNS = ("independent", "marginal", "conditional")
# The paper misprints g3, and its clustered tables match other functions than it prints.
_INDEPENDENT_SD: dict[int, Callable[[Array], Array]] = {
    1: lambda mean: 0.25 * (mean - 0.9),
    2: lambda mean: 0.02 * (mean**3 + 1.2),
    3: lambda mean: 0.1 * (5 * ndtr((mean - 2) / 0.3) + 1),
}
_CLUSTERED_SD: dict[int, Callable[[Array], Array]] = {
    1: lambda mean: 0.2 * (mean + 1),
    2: lambda mean: 0.1 * (0.08 * mean**3 + 2),
    3: lambda mean: 0.2 * (5 * ndtr((mean - 4) / 0.6) + 2),
}
_INDEPENDENT_DF, _CLUSTERED_DF = {1: 2, 2: 3, 3: 7}, {1: 5, 2: 5, 3: 7}
_CHART_AGES = np.r_[0.25, 0.5, 1:18:2]
_CHART_TERMS = [f"P3[{age:g}]" for age in _CHART_AGES]


def generate(
    condition: Condition, rng: np.random.Generator, whole_curve: bool = True
) -> tuple[GrowthCurve, Truth]:
    """The truth has points along the whole SD curve, or else at the quartiles of its range."""
    design, g, n = condition["design"], condition["g"], int(condition["n"])
    clustered = design != "independent"
    true_sd = (_CLUSTERED_SD if clustered else _INDEPENDENT_SD)[g]
    df = (_CLUSTERED_DF if clustered else _INDEPENDENT_DF)[g]
    subject, reach = np.repeat(np.arange(n), 5 if clustered else 1), 5 if clustered else 2
    x1, x2 = rng.integers(2, size=n)[subject], rng.uniform(0, reach, len(subject))
    marginal = 1.0 + x1 + x2
    own = marginal + clustered * rng.normal(0, 0.1, n)[subject]
    y = rng.normal(own, true_sd(own if design == "conditional" else marginal))
    model = GrowthCurve(
        "y ~ x1 + x2 + (1 | subject)" if clustered else "y ~ x1 + x2",
        pd.DataFrame({"y": y, "x1": x1, "x2": x2, "subject": subject}),
        f"ispline({'conditional_mean' if design == 'conditional' else 'mean'}, df={df})",
    )
    values = dict.fromkeys(model.mean_terms, 1.0) | dict.fromkeys(model.data.random.terms, 0.1)
    places = np.linspace(1, 2 + reach, 13)[slice(None) if whole_curve else slice(3, 10, 3)]
    values |= {f"sd[{mean:g}]": float(true_sd(mean)) for mean in places}
    return model, Truth(values)


def _baseline(model: GrowthCurve, seed: int, name: str) -> Outcome:
    table, converged = baselines.BASELINES[name](model)
    return Outcome(table, converged=converged)


def _as_published(model: GrowthCurve, seed: int, bootstraps: int = 0) -> "GrowthFit":
    with hushed():
        fit = frequentist.fit(model)
        return fit.bootstrap(bootstraps, seed=seed, corrected=False) if bootstraps else fit


def paper(bootstraps: int = 200) -> Study:
    return Study(
        "growth",
        {"design": _DESIGNS, "n": [100, 200], "g": [1, 2, 3]},
        generate,
        {
            "naive": partial(_baseline, name="naive"),
            "power": partial(_baseline, name="power_of_mean"),
            "irls": partial(_as_published, bootstraps=bootstraps),
        },
        measures=("bias", "empirical_se", "model_se", "coverage"),
        only={"power": {"design": _DESIGNS[1:]}},
        settings={"bootstraps": bootstraps},
        published=published("growth/published.csv"),
    )


def coverage(bootstraps: int = 200) -> Study:
    methods: dict[str, Any] = {
        "irls": partial(frequentist_method),
        "irls_bootstrap": partial(frequentist_method, bootstraps=bootstraps),
        "ml": partial(frequentist_method, method="ml"),
        "bayes": bayes_method,
    }
    return Study(
        "growth-coverage",
        {"design": _DESIGNS, "n": 100, "g": 2},
        partial(generate, whole_curve=False),
        methods,
        measures=("coverage", "width"),
        settings={"bootstraps": bootstraps},
    )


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


def calibration() -> Study:
    conditions = {"indexed_by": ["x", "mean", "conditional_mean"]}
    return Calibration(_design, _respond, _quantities).study("growth-calibration", conditions)


def _design(condition: Condition, rng: np.random.Generator) -> tuple[Model, Options]:
    """Independent rows with an increasing mean, or 20 subjects with random intercepts."""
    index = condition["indexed_by"]
    x, y = rng.uniform(-1, 1, 80), rng.normal(size=80)
    table = pd.DataFrame({"x": x, "y": y, "id": np.arange(80) // 4})
    priors: dict[str, Any] = {
        "Intercept": {"mu": 0, "sigma": 1},
        "sd_scale": {"mu": -1, "sigma": 0.5},
        "sd_slack": {"concentration": 2},
    }
    if index == "x":
        priors["slack"] = {"sigma": 1}
        return GrowthCurve("y ~ ispline(x, df=2)", table, "ispline(x, df=2)"), {"priors": priors}
    priors |= {"x": {"mu": 0, "sigma": 1}, "effect_sd": {"sigma": 1}}
    sd = f"ispline({index}, df=2, bounds=[-4, 4])"
    return GrowthCurve("y ~ x + (1 | id)", table.assign(y=x + y), sd), {"priors": priors}


def _respond(setup: "PaperSetup", draw: Draws, rng: np.random.Generator) -> Array:
    return setup.data.simulate(as_curves(draw, setup.centre.spline), rng)


def _quantities(draws: Draws) -> Draws:
    found = {"Intercept": draws["beta"][:, 0], "last coefficient": draws["beta"][:, -1]}
    found |= {"lowest SD": draws["theta"][:, 0], "highest SD": draws["theta"].sum(axis=1)}
    return found | ({"sd(1 | id)": draws["root"][:, 0, 0]} if "root" in draws else {})


STUDIES: dict[str, Callable[..., Study]] = {
    "growth": paper,
    "growth-coverage": coverage,
    "growth-centiles": centiles,
    "growth-calibration": calibration,
}
