"""First fits, with empty caches. A posterior's CPU time is over that of ``import pymc``."""

import statistics
from collections.abc import Iterator

from benchmarks.timing import Ratio, cold, duration

_IMPORT = """
import time
started = time.process_time()
import pymc
imported = time.process_time() - started
from heterofit import *
"""
_COMPILE = """
import numpy, bayesmodels.api
from comparisons.cli.demos import example
setup = bayesmodels.api.setup({model})
start = setup.start(numpy.random.default_rng(0))
started = time.process_time()
from bayesmodels.sampling.direct import Direct
Direct(setup.blueprint, start)
print(time.process_time() - started, imported)
"""
_SUMMARY = """
import bayesmodels
labs = VarianceClusters("log(Conc) ~ Spc + (1 | Lab)", datasets.coop())
bayesmodels.fit(labs).summary()
print(time.process_time(), imported)
"""
_FIRST_FIT = """
import sys, time, warnings, frequentist
from comparisons.cli.demos import example
from heterofit import VarianceClusters, datasets
warnings.simplefilter("ignore")
labs = VarianceClusters("log(Conc) ~ Spc + (1 | Lab)", datasets.coop())
model, started = labs if sys.argv[1] == "variance" else example(sys.argv[1]), time.process_time()
frequentist.fit(model).summary()
print(time.process_time() - started)
"""
_MODELS = {
    "coop with one level": 'VarianceClusters("log(Conc) ~ Spc + (1 | Lab)", datasets.coop())',
    "coop with three and a scale": """VarianceClusters(
        "log(Conc) ~ Spc + (1 | Lab/Spc/Bat)", datasets.coop(), scale="Spc")""",
    **{f"the {name} demo": f"example({name!r})" for name in ("growth", "ordinal")},
    "three random effects": """GrowthCurve(
        "weight ~ ispline(Time) + C(Diet) + (Time + I(Time**2) | Chick)",
        datasets.chickweight())""",
    "item effects and covariates": """OrdinalMixture(
        "y ~ age", datasets.arthritis(), subject="id", item="time", clusters=3, shared="sex",
        item_effects="by_cluster")""",
}


def _over_import(what: str, code: str, target: float) -> Ratio:
    """The median of three processes."""
    runs = sorted((cold("-c", _IMPORT + code) for _ in range(3)), key=lambda run: run[0] / run[1])
    ours, bare = runs[len(runs) // 2]
    return Ratio(what, ours / bare, target, f"{duration(ours)} against {duration(bare)}", True)


def run() -> Iterator[Ratio | str]:
    for name in ("variance", "growth", "ordinal"):
        seconds = statistics.median(cold("-c", _FIRST_FIT, name)[0] for _ in range(3))
        yield f"The first frequentist fit, {name}: {duration(seconds)}"
    for name, model in _MODELS.items():
        yield _over_import(f"Compiling {name}", _COMPILE.format(model=model), 2)
    yield _over_import("The coop posterior, from starting Python to its summary", _SUMMARY, 3.5)
