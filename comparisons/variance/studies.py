"""The simulations of Wang and Zhang (2024, section 3), and checks of both engines on them."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmodels.draws import Draws
from bayesmodels.results import Posterior
from bayesmodels.variance.fitting import THRESHOLD
from bayesmodels.variance.inference import partitions
from bayesmodels.variance.nesting import parameters
from comparisons.studies.calibration import Calibration, Options
from comparisons.studies.conditions import Condition
from comparisons.studies.methods import LIGHT_SAMPLER, bayes_method, frequentist_method, published
from comparisons.studies.outcomes import Outcome, Truth
from comparisons.studies.study import Study
from comparisons.variance import baselines
from comparisons.variance.ring_study import ring
from frequentist.variance import admm, search
from frequentist.variance.problem import VarianceProblem
from heterofit import VarianceClusters
from heterofit.models import Model, resized, with_response
from heterofit.numerics.arrays import Array
from heterofit.runtime.parallel import generator

if TYPE_CHECKING:
    from bayesmodels.variance.result import VariancePosterior
    from bayesmodels.variance.setup import VarianceSetup
    from frequentist.variance.result import VarianceFit

SIZES = ("10-20", "30-40", "50-60", "70-80", "90-100")
WIDE_SIZES = ("10-85", "20-85", "30-85", "40-85")
_BETWEEN = 0.18


def generate(condition: Condition, rng: np.random.Generator) -> tuple[VarianceClusters, Truth]:
    """``close`` is not the paper's: two equal groups whose SDs differ by only a third."""
    n, (fewest, most) = condition["n"], map(int, condition["m"].split("-"))
    if condition["design"] == "groups":
        groups = np.r_[0, 1 + (rng.random(n - 1) < 0.2)]
        sds = [0.05, *_BETWEEN * np.exp([0.35, -0.25])]
    elif condition["design"] == "close":
        groups, sds = np.arange(n) % 2, [0.18, 0.24]
    else:
        groups, sds = np.zeros(n, dtype=int), [0.18]
    lab, unit_sd = np.repeat(np.arange(n), rng.integers(fewest, most + 1, n)), np.take(sds, groups)
    x1, x2, noise = rng.standard_normal((3, len(lab)))
    y = 3 + 0.2 * x1 - 0.2 * x2 + _BETWEEN * rng.standard_normal(int(n))[lab] + unit_sd[lab] * noise
    table = pd.DataFrame({"y": y, "x1": x1, "x2": x2, "lab": lab + 1})
    model = VarianceClusters("y ~ x1 + x2 + (1 | lab)", table)
    values = dict(zip(model.data.terms, [3, 0.2, -0.2, _BETWEEN, *unit_sd], strict=True))
    return model, Truth(values, groups)


def by_kmeans(model: VarianceClusters, seed: int, rule: str, logged: bool) -> Outcome:
    nesting = VarianceProblem.of(model.data).nesting
    _, tau, _ = search.start_values(nesting, nesting.common_fit())
    values = tau if logged else np.exp(tau)
    return Outcome(labels=baselines.gap_clusters(values, rule, generator(seed)))


def _mixture(model: VarianceClusters, seed: int) -> Outcome:
    nesting = VarianceProblem.of(model.data).nesting
    moments, _ = nesting.fusion_start(nesting.common_fit())
    return Outcome(labels=baselines.regression_mixture(moments, generator(seed)))


def selections(model: VarianceClusters, seed: int) -> list[search.Candidate]:
    """From the usual starting τ, and then from fifty with noise of SD 2."""
    problem, rng = VarianceProblem.of(model.data), generator(seed)
    known = search.PartitionSearch(problem, lambda candidate: candidate.modified_bic)
    moments, tau, between = search.start_values(problem.nesting, known.start)

    def selected(start: np.ndarray) -> search.Candidate:
        path = admm.solve_path(
            moments, start, between, search.PAPER_GRID, admm.PENALTIES.index("mcp"), 500
        )
        return min(map(known.candidate, path.groups), key=known.score)

    return [selected(tau), *(selected(tau + rng.normal(0, 2, len(tau))) for _ in range(50))]


def _other_starts(model: VarianceClusters, seed: int) -> Outcome:
    usual, *others = selections(model, seed)
    gaps = [other.modified_bic - usual.modified_bic for other in others]
    same = [other is usual for other in others]
    values = {
        "all_starts_agree": all(same),
        "starts_agreeing": np.mean(same),
        "largest_bic_gap": np.abs(gaps).max(),
    }
    return Outcome(values=values)


def paper() -> Study:
    conditions = [
        {"design": design, "n": n, "m": m}
        for design in ("groups", "homogeneous")
        for n in (15, 20, 30)
        for m in (SIZES + WIDE_SIZES if (design, n) == ("groups", 15) else SIZES)
    ]
    rules = {"gap1": "globalSEmax", "gap2": "Tibs2001SEmax"}
    kmeans = {
        f"kmeans_{name}{suffix}": partial(by_kmeans, rule=rule, logged=logged)
        for logged, suffix in ((False, ""), (True, "_log"))
        for name, rule in rules.items()
    }
    methods: dict[str, Any] = {"admm": frequentist_method, **kmeans, "mixture": _mixture}
    methods |= {name: partial(frequentist_method, method=name) for name in ("icl", "calibrated")}
    methods["permutation"] = partial(frequentist_method, method="calibrated", test="permutation")
    methods |= {"bayes": partial(bayes_method, **LIGHT_SAMPLER), "admm_starts": _other_starts}
    only: dict[str, Any] = {name: {"design": "groups"} for name in [*kmeans, "mixture"]}
    return Study(
        "variance",
        [*conditions, {"design": "close", "n": 15, "m": "30-40"}],
        _unit_sds_only,
        methods,
        measures=("ari", "groups", "one_group", "rmse"),
        pooled=("unit_sd",),
        only=only | {"admm_starts": {"design": "groups", "m": "40-85"}},
        published=published("variance/published.csv"),
    )


def _unit_sds_only(condition: Condition, rng: np.random.Generator) -> tuple[Model, Truth]:
    model, truth = generate(condition, rng)
    return model, Truth({term: truth.values[term] for term in model.data.unit_terms}, truth.labels)


def coverage(bootstraps: int = 200) -> Study:
    methods: dict[str, Any] = {
        "admm": partial(frequentist_method),
        "admm_bootstrap": partial(frequentist_method, bootstraps=bootstraps),
        "icl": partial(frequentist_method, method="icl"),
        "icl_bootstrap": partial(frequentist_method, method="icl", bootstraps=bootstraps),
        "bayes": partial(bayes_method, **LIGHT_SAMPLER),
    }
    return Study(
        "variance-coverage",
        {"design": "groups", "n": 15, "m": ["10-20", "30-40"]},
        generate,
        methods,
        measures=("coverage", "width"),
        pooled=("unit_sd",),
        settings={"bootstraps": bootstraps},
    )


def calibration() -> Study:
    conditions = {"fusion": ["mixture", "mcp", "laplace"]}
    parts = Calibration(_design, _respond, _quantities)
    return parts.study("variance-calibration", conditions)


def _design(condition: Condition, rng: np.random.Generator) -> tuple[Model, Options]:
    model, _ = generate({"design": "homogeneous", "n": 6, "m": "10-20"}, rng)
    priors: dict[str, Any] = {name: {"mu": 0, "sigma": 1} for name in model.data.design.names}
    priors |= {"sd(1 | lab)": {"sigma": 1}, "log_variance": {"mu": 0, "sigma": 1}}
    fixed: dict[str, dict[str, Any]] = {"mixture": {"values": 6}, "mcp": {"lam": 0.5}}
    fusion = condition["fusion"]
    return model, {"priors": priors, "fusion": fusion, **fixed.get(fusion, {})}


def _respond(setup: "VarianceSetup", draw: Draws, rng: np.random.Generator) -> Array:
    one = {name: values[0] for name, values in draw.items()}
    return setup.data.simulate(parameters(one), one["unit_effect"], rng)


def _quantities(draws: Draws, options: Options) -> Draws:
    threshold = 0.0 if options["fusion"] == "mixture" else THRESHOLD
    return {
        "Intercept": draws["beta"][:, 0],
        "x1": draws["beta"][:, 1],
        "between_sd": draws["between_sd"],
        "unit_sd[1]": draws["unit_sd"][:, 0],
        "largest unit_sd": draws["unit_sd"].max(axis=1),
        "unit_effect[1]": draws["unit_effect"][:, 0],
        "number of groups": partitions(draws["tau"], threshold).max(axis=1) + 1.0,
    }


STUDIES: dict[str, Callable[..., Study]] = {
    "variance": paper,
    "variance-coverage": coverage,
    "variance-calibration": calibration,
    "variance-ring": ring,
}


def simulate(
    fit: "VarianceFit | VariancePosterior", condition: Condition, rng: np.random.Generator
) -> tuple[Model, Truth]:
    model, chosen = resized(fit.model, condition.get("size", 1), rng)
    data = model.data
    if isinstance(fit, Posterior):
        pooled, k = fit.inference.pooled, rng.integers(fit.inference.sample.size)
        true = parameters({name: draws[k] for name, draws in pooled.items()})
        groups = fit.inference.partitions[k]
    else:
        true, groups = fit.inference.parameters, fit.inference.partition
    true, groups = true._replace(unit_sd=true.unit_sd[chosen]), groups[chosen]
    y = data.simulate(true, true.effect_sd[0] * rng.standard_normal(len(groups)), rng)
    values = dict(zip(data.terms, np.concatenate(true), strict=True))
    return with_response(model, y), Truth(values, pd.Series(groups, data.units.ids))
