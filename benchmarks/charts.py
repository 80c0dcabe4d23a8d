"""reference_chart beside gamlss's recorded lms(), and the posteriors of the models it chooses.

All data sets but one are not distributed. Name their folder in HETEROFIT_FIELD_DATA.
"""

import os
import statistics
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmodels
import frequentist
from benchmarks.timing import Ratio, cpu_seconds, duration, python, reference
from heterofit import datasets

_SETS = reference("growth_gamlss.json")["sets"]


def _table(name: str) -> pd.DataFrame | None:
    path = Path(os.environ.get("HETEROFIT_FIELD_DATA", ""), Path(_SETS[name]["file"]).name)
    if name != "gagurine" and not path.exists():
        return None
    table = datasets.gagurine() if name == "gagurine" else pd.read_csv(path)
    return table if "y" in table else table.set_axis(["age", "y"], axis=1)


def run() -> Iterator[Ratio | str]:
    gains, speeds = [], []
    for name, theirs in _SETS.items():
        if (table := _table(name)) is None:
            yield f"{name}: not found, so the averages leave it out"
            continue
        held, by = np.arange(len(table)) % 3 == 0, "sex" if "sex" in table else None
        chart = partial(frequentist.reference_chart, table[~held], "y", "age", by)
        ours, seconds = chart().best.log_density(table[held]).mean(), cpu_seconds(chart)
        # A value at a ceiling has a probability, which cannot be set against a density.
        gains.append(ours - theirs.get("mean_log_density_censored", theirs["mean_log_density"]))
        speeds.append(theirs["cpu_seconds"] / seconds)
        yield Ratio(f"{name}: held-out log density over gamlss's", gains[-1], -0.005, f"{ours:.4f}")
        yield Ratio("  times faster", speeds[-1], 30, duration(seconds))
    yield Ratio("Mean gain in log density", statistics.mean(gains), 0, "")
    yield Ratio("Geometric mean of the speeds", statistics.geometric_mean(speeds), 100, "")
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
