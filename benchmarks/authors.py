"""Times faster than the authors' R code, by its recorded CPU time on another machine."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

import frequentist
from benchmarks.timing import ROOT, Ratio, arthritis_model, cpu_seconds, duration, reference, table
from heterofit import GrowthCurve, VarianceClusters


def _against(what: str, ours: float, recorded: float, target: float) -> Ratio:
    detail = f"{duration(ours)} against a recorded {duration(recorded)}"
    return Ratio(what, recorded / ours, target, detail)


def run() -> Iterator[Ratio]:
    recorded = reference("variance_labs_15.json")
    labs = VarianceClusters(recorded["formula"], table(recorded["data"]))
    ours = cpu_seconds(lambda: frequentist.fit(labs))
    yield _against("The path with refits, labs_15", ours, recorded["cpu_seconds_whole_path"], 5000)

    for name, case in reference("growth_simulated.json").items():
        sd = f"ispline(mean, df={case['df']})"
        fit = frequentist.fit(GrowthCurve(case["formula"], table(case["data"]), sd))
        ours = cpu_seconds(partial(fit.bootstrap, 500, jobs=1)) / 500
        recorded = case["cpu_seconds_per_bootstrap_fit"]
        yield _against(f"One bootstrap refit, {name}", ours, recorded, 400)

    (clustord,) = (
        f for f in reference("ordinal_clustord.json")["fits"] if f["model"] == "age + placebo"
    )
    model = arthritis_model("age + placebo", 4)
    ours = cpu_seconds(lambda: frequentist.fit(model, starts=10))
    loglik = frequentist.fit(model, starts=10).loglik
    yield _against("Arthritis, R = 4, 10 starts", ours, clustord["cpu_seconds"], 400)
    detail = f"{loglik:.2f} against {clustord['loglik']:.2f}"
    yield Ratio("  its log-likelihood less clustord's", loglik - clustord["loglik"], 0, detail)

    rows = pd.read_csv(ROOT / "tests" / "reference" / "arthritis_loglik.csv")
    models = list(map(arthritis_model, rows["covariates"], rows["clusters"]))
    ours = cpu_seconds(lambda: [frequentist.fit(model) for model in models], repeats=1)
    yield _against(
        "All 32 arthritis models, against clustord's one", ours, clustord["cpu_seconds"], 1
    )
