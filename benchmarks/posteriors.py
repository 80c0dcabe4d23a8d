"""The posteriors whose speed is measured. This runs against a release too."""

import statistics
import sys
import time
import warnings
from typing import Any

import bayesmodels
from benchmarks.timing import table
from comparisons.cli.demos import example
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters, datasets
from heterofit.models import Model


def cases() -> dict[str, tuple[Model, dict[str, Any]]]:
    labs = VarianceClusters("y ~ x1 + x2 + (1 | lab)", table("labs_15.csv"))
    answers, items = table("ordinal_1000.csv"), [f"q{k}" for k in range(1, 11)]
    weights = datasets.chickweight().query("Chick != 24")
    found: dict[str, tuple[Model, dict[str, Any]]] = {}
    for fusion in ("mixture", "mcp", "laplace"):
        found[f"Variance, {fusion}, labs_15"] = labs, {"fusion": fusion}
    for index in ("mean", "conditional_mean"):
        chicks = GrowthCurve(example("growth").formula, weights, f"ispline({index}, df=9)")
        found[f"Growth, chicks, {index}"] = chicks, {}
    survey = OrdinalMixture("~ x", answers[:200], items=items, clusters=3)
    return found | {"Ordinal, 200 subjects, R = 3": (survey, {})}


def draws_a_second(model: Model, options: dict[str, Any]) -> float:
    """Of a whole default fit, with its pilot, diagnostics and any rerun.

    The median over seeds: three, or as many as fill ten seconds, since short times are unsteady.
    """
    bayesmodels.fit(model, draws=10, tune=50, chains=1, **options)
    rates, until = list[float](), time.perf_counter() + 10
    while len(rates) < 3 or time.perf_counter() < until:
        started = time.perf_counter()
        effective = bayesmodels.fit(model, seed=len(rates), **options).diagnostics().min_ess_bulk
        rates.append(effective / (time.perf_counter() - started))
    return statistics.median(rates)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(draws_a_second(*cases()[sys.argv[1]]))
