"""The simulations of Jiao et al. (2024, section 4), and checks of both engines on them."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import optimize, special
from scipy.special import ndtr

import frequentist
from bayesmodels.draws import Draws
from bayesmodels.growth.inference import as_curves
from comparisons.growth import chart_studies
from comparisons.studies.calibration import Calibration, Options
from comparisons.studies.conditions import Condition
from comparisons.studies.methods import bayes_method, frequentist_method, published
from comparisons.studies.outcomes import CHART_PROBS, ChartTruth, Outcome, Truth
from comparisons.studies.study import Study
from frequentist.growth.paper.likelihood import CurveParameters
from frequentist.growth.paper.mixed import REML, Mixed, fit_mixed, fitted_values
from frequentist.growth.paper.problem import GrowthProblem
from frequentist.kernels import invert
from heterofit import GrowthCurve
from heterofit.errors import hushed
from heterofit.growth.data import Curves, GrowthData
from heterofit.growth.lms import predictor as lms
from heterofit.growth.lms.data import LmsData
from heterofit.growth.paper.predictor import SplinePredictor
from heterofit.growth.standing import scatter_of
from heterofit.models import Model, resized, with_response
from heterofit.numerics import sandwich
from heterofit.numerics.arrays import Array, sum_by
from heterofit.reporting.text import interval_table, number

if TYPE_CHECKING:
    from bayesmodels.growth.paper.setup import PaperSetup
    from bayesmodels.growth.result import GrowthPosterior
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


def _problem(model: GrowthCurve) -> GrowthProblem:
    assert isinstance(model.data, GrowthData)
    return GrowthProblem.of(model.data)


def _own_means(problem: GrowthProblem, mixed: Mixed) -> Array:
    marginal, own = np.empty((2, len(problem.baseline)))
    fitted_values(problem.rows, mixed.profile.beta, mixed.profile.effects, marginal, own)
    return own


def _table(problem: GrowthProblem, mixed: Mixed, covariance: Array) -> pd.DataFrame:
    """Wald intervals for the coefficients, and the random terms without any."""
    data, sigma = problem.data, np.sqrt(mixed.profile.variance)
    found = CurveParameters(mixed.profile.beta, np.ones(1), sigma * mixed.root)
    point = problem.curves(found, None).terms()[0, :-1]
    back = problem.scale * data.whitening.inverse
    se = np.full(len(point), np.nan)
    se[: len(back)] = np.sqrt(np.diag(back @ covariance @ back.T))
    reach = special.ndtri(0.975) * se
    terms = data.design.names + data.random.terms
    return interval_table(terms, point, se, point - reach, point + reach)


def naive(model: GrowthCurve) -> tuple[pd.DataFrame, bool]:
    """Errors are HC0, which Table 1 matches, and clustered if there are subjects."""
    problem = _problem(model)
    mixed, rows = problem.unweighted(), problem.rows
    bread = invert(mixed.profile.factor, len(rows.x))
    scores = rows.x.T * (rows.y - _own_means(problem, mixed))[:, None]
    if model.data.random:
        sizes = np.diff(rows.starts)
        scores = sum_by(np.repeat(np.arange(len(sizes)), sizes), scores, len(sizes))
    covariance = sandwich.covariance(bread, sandwich.middle([scores]))
    return _table(problem, mixed, covariance), mixed.converged


def power_of_mean(model: GrowthCurve) -> tuple[pd.DataFrame, bool]:
    """SD = σ |conditional mean|^δ, as nlme's ``varPower``: REML with the means held, in turn."""
    problem = _problem(model)
    mixed = problem.unweighted()
    for _ in range(50):
        before = _own_means(problem, mixed)
        mixed = _best_power(problem, problem.baseline + problem.scale * before)
        if settled := np.abs(_own_means(problem, mixed) - before).max() < 1e-4:
            break
    covariance = mixed.profile.variance * invert(mixed.profile.factor, len(problem.rows.x))
    return _table(problem, mixed, covariance), bool(settled and mixed.converged)


def _best_power(problem: GrowthProblem, means: Array) -> Mixed:
    logs, start = np.log(np.abs(means)), np.eye(len(problem.rows.z))

    def at(power: float) -> Mixed:
        return fit_mixed(problem.rows, np.exp(-2 * power * (logs - logs.mean())), start, REML)

    settings = {"bounds": (-2, 5), "options": {"xatol": 1e-6}}
    return at(optimize.minimize_scalar(lambda power: -at(power).loglik, **settings).x)


BASELINES = {"naive": naive, "power_of_mean": power_of_mean}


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
    table, converged = BASELINES[name](model)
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


def _quantities(draws: Draws, options: Options) -> Draws:
    found = {"Intercept": draws["beta"][:, 0], "last coefficient": draws["beta"][:, -1]}
    found |= {"lowest SD": draws["theta"][:, 0], "highest SD": draws["theta"].sum(axis=1)}
    return found | ({"sd(1 | id)": draws["root"][:, 0, 0]} if "root" in draws else {})


STUDIES: dict[str, Callable[..., Study]] = {
    "growth": paper,
    "growth-coverage": coverage,
    "growth-centiles": chart_studies.centiles,
    "growth-censored": chart_studies.censored,
    "growth-censored-calibration": chart_studies.calibration,
    "growth-calibration": calibration,
}


def _chart_rows(fit: "GrowthFit | GrowthPosterior") -> pd.DataFrame:
    """The rows a tenth, a half and nine tenths of the way through their covariates' order."""
    data = fit.model.data
    names = list(dict.fromkeys(name for design in data.designs for name in design.variables))
    rows = data.mask.rows.sort_values(names)
    rows = rows.iloc[(np.array([0.1, 0.5, 0.9]) * len(rows)).astype(int)]
    labels = [
        ", ".join(f"{name}={number(row[name])}" for name in names) for _, row in rows.iterrows()
    ]
    rows = rows.set_axis(labels)
    return rows[~rows.index.duplicated()]


def simulate(
    fit: "GrowthFit | GrowthPosterior", condition: Condition, rng: np.random.Generator
) -> tuple[Model, Truth]:
    """A refit places its own spline, so the truth has points of the SD curve, not coefficients."""
    model, _ = resized(fit.model, condition.get("size", 1), rng)
    data, predictor = model.data, fit.inference.predictor
    curves = predictor.curves
    k = slice(draw := rng.integers(len(curves)), draw + 1)
    true = Curves(curves.beta[k], curves.theta[k], curves.root[k], curves.spline)
    if isinstance(data, LmsData):
        values = dict(zip(data.terms(), true.terms()[0], strict=True))
        plain = {term: value for term, value in values.items() if term not in data.minor_terms}
        rows = _chart_rows(fit)
        standing = scatter_of(predictor, true, lambda _: np.zeros((1, data.random.z.shape[1])))
        at: Any = standing.at(0).face(fit.model)
        outer = at.centiles(rows, CHART_PROBS, scale="original").to_numpy().T
        for prob, own in zip(CHART_PROBS, outer, strict=True):
            plain |= dict(zip(ChartTruth.terms(prob, rows), own, strict=True))
        return with_response(model, lms.simulate(data, true, rng)), ChartTruth(plain, rows=rows)
    assert isinstance(predictor, SplinePredictor)
    places = [f"{value:.6g}" for value in np.quantile(predictor.fitted_index(), [0.1, 0.5, 0.9])]
    values = dict(zip(data.design.names + data.random.terms, true.terms()[0], strict=False))
    values |= {f"sd[{place}]": true.sd(np.array([[float(place)]])).item() for place in places}
    return with_response(model, data.simulate(true, rng)), Truth(values)
