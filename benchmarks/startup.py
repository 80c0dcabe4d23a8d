"""Starting up, in elapsed time: the command beside bare imports, and compiling."""

import tempfile
from collections.abc import Iterator
from functools import partial

from benchmarks.timing import ROOT, Ratio, duration, python, wall_seconds

_COMPILE = """
import sys, time
from bayesmodels import api, compiling
from comparisons.cli.demos import example
blueprint = api.setup(example(sys.argv[1])).blueprint
for _ in range(2):
    started = time.perf_counter()
    compiling.compiled(blueprint)
    print(time.perf_counter() - started)
"""


def run() -> Iterator[Ratio | str]:
    coop = str(ROOT / "heterofit" / "data" / "coop.csv")
    formula = "log(Conc) ~ Spc + (1 | Lab)"
    analysis = "variance", coop, "--formula", formula, "--engine", "frequentist"
    for what, arguments, imports, target in (
        ("heterofit --help", ("--help",), "pandas", 1.0),
        ("Warm coop", analysis, "pandas, scipy, numba", 1.5),
        # SciPy loads its parts on first use, and the intervals need this one.
        ("Warm coop", analysis, "pandas, scipy.special, numba", 1.5),
    ):
        # Warm means with its bytecode cached, as that of an installed package is.
        command = partial(python, "-m", "comparisons.cli", *arguments, PYTHONDONTWRITEBYTECODE="")
        ours, bare = wall_seconds([command, partial(python, "-c", f"import {imports}")], 7)
        detail = f"{duration(ours)} against {duration(bare)}"
        yield Ratio(f"{what}, over import {imports}", ours / bare, target, detail, at_most=True)
    for name in ("variance", "growth", "ordinal"):
        with tempfile.TemporaryDirectory() as empty:
            runs = [
                python("-c", _COMPILE, name, PYTENSOR_FLAGS=f"base_compiledir={empty}")
                for _ in range(2)
            ]
        (cold, again), (warm, _) = (map(float, output.split()) for output in runs)
        yield (
            f"Compiling the {name} demo's PyMC model: {duration(cold)} cold, {duration(warm)} in a "
            f"later process, {duration(again)} for a second fit"
        )
