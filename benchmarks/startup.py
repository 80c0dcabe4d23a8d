"""Starting up, in elapsed time: the command beside bare imports."""

from collections.abc import Iterator
from functools import partial

from benchmarks.timing import ROOT, Ratio, duration, python, wall_seconds


def run() -> Iterator[Ratio]:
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
