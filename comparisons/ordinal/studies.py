"""The simulations and application of Preedalikit et al. (2023), and checks of both engines."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import logit

from bayesmodels.results import Posterior
from comparisons.ordinal.calibration import calibration, classes_calibration, family_calibration
from comparisons.studies.conditions import Condition
from comparisons.studies.methods import bayes_method, frequentist_method, published
from comparisons.studies.outcomes import Outcome, Truth, aligned, reordered
from comparisons.studies.study import Study
from heterofit import OrdinalMixture, datasets
from heterofit.models import Model, changed, resized, with_response
from heterofit.numerics.arrays import Array, draw_categories
from heterofit.numerics.partitions import order_groups
from heterofit.ordinal.cutpoints import CutpointIndex
from heterofit.ordinal.links import LOGIT
from heterofit.ordinal.parameters import MixtureParameters, term_names
from heterofit.reporting.agreement import agreement

if TYPE_CHECKING:
    from bayesmodels.ordinal.result import OrdinalPosterior
    from frequentist.ordinal.result import OrdinalFit

_LEVELS = {3: [0.0, -1, 1], 5: [0.0, -1, -2, 1, 2]}
_PAPERS_STARTS = 10
EARLY = 1e-5
"""EM from the truth, stopped at this relative change, gives figures like the paper's."""
_SEPARATED = 15.0
"""Logits: three times the largest true value."""


def gower(columns: Array) -> Array:
    """The mean over columns of the absolute difference as a share of the column's range."""
    scaled = columns / np.ptp(columns, axis=0)
    return np.abs(scaled[:, None] - scaled).mean(axis=2)


def medoids(distances: Array, count: int) -> Array:
    """Each object's cluster: medoids are added greedily, then swapped while that helps."""

    def costs(others: list[int]) -> Array:
        """The total distance with each object as one more medoid."""
        return np.minimum(distances, distances[others].min(axis=0, initial=np.inf)).sum(axis=1)

    chosen: list[int] = []
    for _ in range(count):
        chosen.append(int(costs(chosen).argmin()))
    while True:
        swaps = np.array([costs(chosen[:k] + chosen[k + 1 :]) for k in range(count)])
        if swaps.min() > swaps[0, chosen[0]] - 1e-10:
            return distances[chosen].argmin(axis=0)
        leaving, entering = np.unravel_index(swaps.argmin(), swaps.shape)
        chosen[leaving] = int(entering)


def _simulate(
    condition: Condition, rng: np.random.Generator
) -> tuple[OrdinalMixture, MixtureParameters, Array]:
    n, count, m, q = (condition[name] for name in ("n", "R", "m", "q"))
    slopes = np.arange(1.0, count + 1)
    if condition["scenario"] == 1:
        slopes[::2] *= -1
    true = MixtureParameters(
        logit(np.arange(1, q) / q),
        np.array(_LEVELS[count])[:, None],
        slopes[:, None],
        np.full(count, 1 / count),
    )
    binary = condition["covariate"] == "binary"
    x = rng.integers(2, size=n).astype(float) if binary else rng.standard_normal(n)
    clusters = draw_categories(true.priors(x), rng)
    level = true.effects[clusters] + x[:, None] * true.slopes[clusters]
    answers = LOGIT.draw(
        true.ladder(CutpointIndex(np.ones((1, q), bool))), level.repeat(m, axis=1), rng
    )
    items = [f"q{j + 1}" for j in range(m)]
    table = pd.DataFrame(answers + 1, columns=items).assign(x=x)
    model = OrdinalMixture("~ x", table, items=items, clusters=count, levels=range(1, q + 1))
    return model, true, clusters + 1


def _generate_paper(condition: Condition, rng: np.random.Generator) -> tuple[Any, Truth]:
    model, true, labels = _simulate(condition, rng)
    values = pd.Series(true.terms(model.data, "first"), term_names(model.data)).filter(
        like="cluster"
    )
    return (model, labels, true), Truth(values.drop("cluster[1]").to_dict(), labels)


def _analyse(
    data: Any, seed: int, covariate: bool, penalty: str | None = None, **from_truth: Any
) -> Outcome:
    """Without the covariate the clusters are not the true ones, so they are matched by rank."""
    model, labels, true = data
    options: dict[str, Any] = {"starts": _PAPERS_STARTS, "penalty": penalty}
    start = pd.Series(true.terms(model.data, "first"), term_names(model.data))
    if not covariate:
        model = changed(model, formula="~ 1")
    if from_truth:
        options = {"start": start[term_names(model.data)], **from_truth}
    fit = frequentist_method(model, seed, **options)
    if not covariate:
        fit = reordered(fit, np.argsort(np.argsort(-np.array(_LEVELS[model.clusters]))))
    else:
        fit = aligned(fit, labels)
    estimates = fit.estimates(identification="first")
    values = {"separated": estimates["estimate"].abs().max() > _SEPARATED}
    return Outcome(estimates, fit.labels.to_numpy(), fit.converged, values=values)


def _from_truth(data: Any, seed: int) -> Outcome:
    """The maximum nearest the truth, which in a small sample need not be the highest."""
    return _analyse(data, seed, covariate=True, tolerance=None)


def paper() -> Study:
    grid = {"scenario": [1, 2], "covariate": ["normal", "binary"], "n": [100, 1000], "R": [3, 5]}
    figures = published("ordinal/published.csv").query("sound").drop(columns="sound")
    others = {"model4_from_truth": "model4", "model4_early": "model4", "model3_early": "model3"}
    copies = [figures[figures["method"] == a].assign(method=b) for b, a in others.items()]
    return Study(
        "ordinal",
        grid | {"m": [3, 5, 10], "q": [3, 4, 5, 6]},
        _generate_paper,
        {
            "model4": partial(_analyse, covariate=True),
            "model4_from_truth": _from_truth,
            "model3": partial(_analyse, covariate=False),
            "model4_early": partial(_analyse, covariate=True, tolerance=EARLY),
            "model3_early": partial(_analyse, covariate=False, tolerance=EARLY),
            "model4_penalised": partial(_analyse, covariate=True, penalty="weak"),
            "model3_penalised": partial(_analyse, covariate=False, penalty="weak"),
        },
        measures=("abs_bias", "ari", "one_minus_nvi", "one_minus_nid", "separated"),
        published=pd.concat([figures, *copies]),
    )


def _generate(condition: Condition, rng: np.random.Generator) -> tuple[Model, Truth]:
    model, true, labels = _simulate(condition, rng)
    return model, Truth(
        dict(zip(term_names(model.data), true.terms(model.data), strict=True)), labels
    )


def coverage(bootstraps: int = 200) -> Study:
    methods: dict[str, Any] = {
        "em": partial(frequentist_method, starts=_PAPERS_STARTS),
        "em_bootstrap": partial(frequentist_method, starts=_PAPERS_STARTS, bootstraps=bootstraps),
        "bayes": bayes_method,
    }
    return Study(
        "ordinal-coverage",
        {"scenario": 1, "covariate": "normal", "n": 100, "R": 3, "m": 5, "q": 5},
        _generate,
        methods,
        measures=("coverage", "width"),
        settings={"bootstraps": bootstraps},
    )


def application() -> Study:
    """Tables 15 and 16. The paper does not say how large its outliers are; ours are 100 to 150."""
    methods = {"mixture": _by_aic, "medoids": _by_medoids}
    return Study(
        "ordinal-application",
        {"outliers": [0.0, 0.03]},
        _arthritis,
        methods,
        measures=("groups",),
        only={"medoids": {"outliers": 0.0}},
        published=published("ordinal/published_application.csv"),
    )


def _arthritis(condition: Condition, rng: np.random.Generator) -> tuple[OrdinalMixture, Truth]:
    visits = datasets.arthritis()
    table = visits.pivot(index=["id", "age", "trt"], columns="time", values="y")
    table = table.dropna().reset_index()
    outlying = rng.choice(len(table), round(condition["outliers"] * len(table)), replace=False)
    table.loc[outlying, "age"] = rng.integers(100, 151, len(outlying))
    table["arm"] = table["trt"].map({1: "placebo", 2: "drug"})
    model = OrdinalMixture("~ age + arm", table, items=["1", "3", "5"], subject="id", clusters=4)
    return model, Truth()


def _mean_ages(model: OrdinalMixture, labels: Array) -> dict[str, float]:
    means = model.data.mask.table.groupby([labels, "arm"])["age"].mean()
    return {f"age[{cluster}, {arm}]": age for (cluster, arm), age in means.items()}


def _by_aic(model: OrdinalMixture, seed: int) -> Outcome:
    fits = {r: frequentist_method(changed(model, clusters=r), seed) for r in (2, 3, 4, 5)}
    best = min(fits.values(), key=lambda fit: fit.aic)
    outlying = model.data.mask.table["age"].to_numpy() >= 100
    values = {} if outlying.any() else _mean_ages(model, fits[4].labels.to_numpy())
    values["clusters_by_aic"] = best.model.clusters
    if outlying.any():
        members = [best.labels.to_numpy() == r for r in best.labels.unique()]
        values["purest_share_of_outliers"] = max(outlying[own].mean() for own in members)
    return Outcome(converged=best.converged, values=values)


def _by_medoids(model: OrdinalMixture, seed: int) -> Outcome:
    labels = medoids(gower(model.data.y.astype(float)), 4)
    labels = order_groups(labels, -model.data.y.mean(axis=1)) + 1
    ari = agreement(labels, frequentist_method(model, seed).labels.to_numpy()).ari
    return Outcome(values=_mean_ages(model, labels) | {"ari_with_mixture": ari})


STUDIES: dict[str, Callable[..., Study]] = {
    "ordinal": paper,
    "ordinal-coverage": coverage,
    "ordinal-calibration": calibration,
    "ordinal-application": application,
    "ordinal-classes-calibration": classes_calibration,
    "ordinal-family-calibration": family_calibration,
}


def simulate(
    fit: "OrdinalFit | OrdinalPosterior", condition: Condition, rng: np.random.Generator
) -> tuple[Model, Truth]:
    model, _ = resized(fit.model, condition.get("size", 1), rng)
    data, true = model.data.apart(), fit.inference.typical
    if isinstance(fit, Posterior):
        draws = MixtureParameters.of(fit.inference.pooled)
        true = draws[int(rng.integers(len(draws.effects)))]
    answers, clusters = true.simulate(data, data.respondents, rng)
    values = dict(zip(term_names(data), true.terms(data), strict=True))
    return with_response(model, answers), Truth(values, pd.Series(clusters + 1, data.subjects))
