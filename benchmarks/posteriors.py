"""The wait for a converged posterior, and its effective draws a second, beside brms.

The election is not distributed. Name its folder in HETEROFIT_FIELD_DATA.
"""

import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import bayesmodels
from benchmarks.classes import field_table
from benchmarks.timing import Ratio, arthritis_model, duration, from_r, python, table
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters, datasets
from heterofit.models import Model


def _survey(name: str, items: str, clusters: int, **more: Any) -> Callable[[], Model]:
    """As the front door chooses it."""
    options = {"items": items, "clusters": clusters, "cutpoints": "free", **more}
    return lambda: OrdinalMixture("~ 1", field_table(name), **options)


_MODELS: dict[str, Callable[[], Model]] = {
    "labs": lambda: VarianceClusters("y ~ x1 + x2 + (1 | lab)", table("labs_15.csv")),
    "chart": lambda: GrowthCurve(
        "log(GAG) ~ smooth(sqrt(Age))", datasets.gagurine(), "smooth(sqrt(Age))"
    ),
    "ratings": lambda: arthritis_model("age + placebo", 1),
    "bfi, 10 items, 4 clusters": _survey("bfi", "E1:N5", 4, shrinkage=20),
    "election, 3 clusters": _survey("election", "MORALG:INTELB", 3),
    "bfi, 25 items, 6 clusters": _survey("bfi", "A1:O5", 6),
}
"""brms has the first three. Its mixtures are of answers, and not of respondents."""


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


def run() -> Iterator[Ratio | str]:
    shared = {name: _MODELS[name]() for name in ("labs", "chart", "ratings")}
    theirs = from_r("posteriors.R", {name: own.data.mask.table for name, own in shared.items()})
    if not theirs:
        yield "Skipped brms: it needs R and a C++ compiler."
    for name in _MODELS:
        if name.startswith("election") and field_table("election") is None:
            yield f"{name}: not found"
            continue
        seconds, cpu, converged = map(float, python("-m", __name__, name).split())
        verdict = "" if converged else ", NOT CONVERGED"
        yield f"{name}: {duration(seconds)}, with {duration(cpu)} of CPU{verdict}"
        if name in theirs:
            wait, rate, r_hat, divergences = theirs[name]
            detail = f"{duration(wait)}; R-hat {r_hat:.3f}, {divergences:.0f} divergences"
            yield Ratio("  times sooner than brms", wait / seconds, 3, detail)
            ours = draws_a_second(shared[name], {})
            detail = f"{ours:.3g} against {rate:.3g}"
            yield Ratio("  times its effective draws a second", ours / rate, 3, detail)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    model = _MODELS[sys.argv[1]]()
    started = time.perf_counter(), time.process_time()  # loading PyMC and compiling count too
    converged = bayesmodels.fit(model).converged
    print(time.perf_counter() - started[0], time.process_time() - started[1], int(converged))
