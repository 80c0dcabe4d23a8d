"""Each limit is passed in a process whose memory and CPU time are capped."""

import subprocess
import sys

import pytest

from heterofit import limits
from tests.support import TESTS
from tests.tables import oversized

pytest.importorskip("resource")

SCRIPT = """
import resource, time
import numpy as np, pandas as pd
import bayesmodels, frequentist
import bayesmodels.growth.fitting, bayesmodels.ordinal.fitting, bayesmodels.variance.fitting
from heterofit import *
from heterofit import limits

def table(rows, size=2):
    x = np.random.default_rng(0).normal(size=rows)
    subject, k = np.divmod(np.arange(rows), size)
    return pd.DataFrame({"y": np.sin(9 * x), "x": x, "id": subject, "k": k})

def labs(units):
    return VarianceClusters("y ~ (1 | id)", table(2 * units))

small = table(600, 4)
rows = np.arange(42_000)
by_condition = {"y": np.sin(rows), "id": rows // 20, "k": rows % 10}
powers = lambda count: " + ".join(f"I(x ** {k})" for k in range(1, count))
CASES = {
    "ROWS": lambda: GrowthCurve("y ~ 1", {"y": np.zeros(20_000_001, dtype=np.int8)}),
    "COLUMNS": lambda: GrowthCurve("y ~ C(id) * ispline(x, df=20)", small),
    "CELLS": lambda: GrowthCurve("y ~ C(k) * I(x) * sin(x)", table(600_000, 200)),
    "LEVELS": lambda: GrowthCurve("y ~ C(id)", table(100_000)),
    "FORMULA_LENGTH": lambda: GrowthCurve("y ~ x" + " + x" * 10**6, small),
    "FORMULA_NESTING": lambda: GrowthCurve("y ~ " + "abs(" * 500 + "x" + ")" * 500, small),
    "FORMULA_TERMS": lambda: GrowthCurve("y ~ " + " * ".join(f"x{k}" for k in range(60)), small),
    "SPLINE_DF": lambda: GrowthCurve("y ~ x", small, "ispline(mean, df=1000000000)"),
    "SPLINE_DEGREE": lambda: GrowthCurve("y ~ ispline(x, degree=1000000000)", small),
    "ADMM_UNITS": lambda: frequentist.fit(labs(100_000)),
    "ICL_UNITS": lambda: frequentist.fit(labs(200_001), "icl"),
    "NESTED_LEVELS": lambda: VarianceClusters("y ~ (1 | a/b/c/d)", small),
    "MIXTURE_UNITS": lambda: bayesmodels.fit(labs(100_000)),
    "TABLED_SETS": lambda: bayesmodels.fit(
        VarianceClusters("y ~ (1 | id)", by_condition, scale="k", errors="t")
    ),
    "PAIRWISE_PRIOR_UNITS": lambda: bayesmodels.fit(labs(4000), fusion="mcp"),
    "CLUSTERS": lambda: OrdinalMixture("k ~ 1", small, subject="id", item="k", clusters=10**9),
    "RANDOM_EFFECTS": lambda: GrowthCurve(f"y ~ ({powers(12)} | id)", small),
    "INTEGRATED_EFFECTS": lambda: frequentist.fit(
        GrowthCurve(f"y ~ x + ({powers(5)} | id)", table(600, 20), "ispline(conditional_mean)")
    ),
    "SAMPLED_SUBJECTS": lambda: bayesmodels.fit(GrowthCurve("y ~ x + (1 | id)", table(100_000))),
    "CATEGORIES": lambda: OrdinalMixture("y ~ 1", table(10**5), subject="id", item="k", clusters=2),
    "ITEMS": lambda: OrdinalMixture("k ~ 1", table(100_000), subject="id", item="x", clusters=2),
    "RESPONDENTS": lambda: OrdinalMixture(
        "~ 1", {"a": [0, 1], "b": [0, 1], "n": [1e12, 1]}, items="a:b", clusters=1, counts="n"
    ),
    "COMBINATIONS": lambda: OrdinalMixture(
        "~ 1", pd.DataFrame(np.eye(60)).add_prefix("q"), items="q*", clusters=2,
        joint=[["q0", "q1:q50"]],
    ),
    "ITEM_PARAMETERS": lambda: OrdinalMixture(
        "~ 1", pd.DataFrame(np.eye(900)).add_prefix("q"), items="q*", clusters=9, cutpoints="free"
    ),
}
used = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (used + 1500 * 2**20,) * 2)
for name, case in CASES.items():
    resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 30, resource.RLIM_INFINITY))
    try:
        case()
    except InputError as error:
        limit = getattr(limits, name)
        assert f"{limit.what}; the limit is {limit.most:,}" in str(error), (name, error)
        print(name)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are set as Linux sets them")
def test_each_limit_refuses_before_allocating():
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=False
    )
    every = {name for name, value in vars(limits).items() if isinstance(value, limits.Limit)}
    of_files = {limit for _, limit in oversized.CASES}
    assert set(run.stdout.split()) == every - (of_files - {"ROWS"}), run.stderr[-2000:]


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are set as Linux sets them")
@pytest.mark.parametrize("speed", ["quick", pytest.param("slow", marks=pytest.mark.slow)])
def test_each_format_is_refused_past_each_limit_within_3_gb(speed, tmp_path):
    """The slow ones take long to write, but not to refuse."""
    cases = [key for key, (_, quick) in oversized.CASES.items() if quick == (speed == "quick")]
    for case in cases:
        oversized.write(case, tmp_path)
    line = [sys.executable, "-m", "tests.tables.oversized", tmp_path]
    run = subprocess.run(line, cwd=TESTS.parent, capture_output=True, text=True, check=False)
    for path in tmp_path.iterdir():
        path.unlink()  # pytest would keep gigabytes
    assert {tuple(line.split()[:2]) for line in run.stdout.splitlines()} == set(cases), run.stderr
