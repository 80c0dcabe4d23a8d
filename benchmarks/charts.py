"""reference_chart beside mgcv's shash and gamlss's recorded lms(), and its models' posteriors.

All data sets but one are not distributed. Name their folder in HETEROFIT_FIELD_DATA.
"""

import os
import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmodels
import frequentist
from benchmarks.timing import Ratio, cpu_seconds, duration, from_r, python, reference
from heterofit import datasets

_SETS = reference("growth_gamlss.json")["sets"]
_FASTER = {"gamlss": (30, 100), "mgcv": (1, 1)}
"""The targets for each table, and for their geometric mean. mgcv fits one model, not a search."""


def _table(name: str) -> pd.DataFrame | None:
    path = Path(os.environ.get("HETEROFIT_FIELD_DATA", ""), Path(_SETS[name]["file"]).name)
    if name != "gagurine" and not path.exists():
        return None
    table = datasets.gagurine() if name == "gagurine" else pd.read_csv(path)
    return table if "y" in table else table.set_axis(["age", "y"], axis=1)


def _by_mgcv(name: str, table: pd.DataFrame, held: np.ndarray) -> list[float] | None:
    ceiling = ("mean_log_density_censored" in _SETS[name]) & (table["y"] == table["y"].max())
    return from_r("charts.R", {name: table.assign(held=1 * held, ceiling=1 * ceiling)}).get(name)


def run() -> Iterator[Ratio | str]:
    gains, speeds = defaultdict[str, list[float]](list), defaultdict[str, list[float]](list)
    for name, recorded in _SETS.items():
        if (table := _table(name)) is None:
            yield f"{name}: not found, so the averages leave it out"
            continue
        held, by = np.arange(len(table)) % 3 == 0, "sex" if "sex" in table else None
        chart = partial(frequentist.reference_chart, table[~held], "y", "age", by)
        ours, seconds = chart().best.log_density(table[held]).mean(), cpu_seconds(chart)
        yield f"{name}: a held-out log density of {ours:.4f}, in {duration(seconds)}"
        # A value at a ceiling has a probability, which cannot be set against a density.
        density = recorded.get("mean_log_density_censored", recorded["mean_log_density"])
        peers = {"gamlss": [recorded["cpu_seconds"], density], "mgcv": _by_mgcv(name, table, held)}
        for peer, theirs in peers.items():
            if theirs is None:
                yield f"  Skipped {peer}: it needs R."
                continue
            gains[peer].append(ours - theirs[1])
            speeds[peer].append(theirs[0] / seconds)
            yield Ratio(f"  log density over {peer}'s", gains[peer][-1], -0.005, "")
            yield Ratio("  times faster", speeds[peer][-1], _FASTER[peer][0], duration(theirs[0]))
    for peer in gains:
        yield Ratio(f"Mean gain in log density over {peer}", statistics.mean(gains[peer]), 0, "")
        speed = statistics.geometric_mean(speeds[peer])
        yield Ratio("  geometric mean of the speeds", speed, _FASTER[peer][1], "")
    for name in ("bmi", "grip", "gagurine"):
        if _table(name) is not None:
            spent, verdict = python("-m", __name__, name).split(maxsplit=1)
            seconds = float(spent) if verdict.startswith("Converged") else np.inf
            yield Ratio(
                f"{name}: CPU seconds to a converged posterior", seconds, 60, verdict.strip(), True
            )


if __name__ == "__main__":
    model = frequentist.reference_chart(_table(sys.argv[1]), "y", "age").best.model
    started = time.process_time()  # loading PyMC and compiling count too
    posterior = bayesmodels.fit(model)
    print(time.process_time() - started, posterior.diagnostics().sentence)
