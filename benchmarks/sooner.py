"""Against the second release, taken from git's history: the wait for a posterior that converged.

The election is not distributed. Name its folder in HETEROFIT_FIELD_DATA.
"""

import statistics
from collections.abc import Iterator
from pathlib import Path

from benchmarks import posteriors
from benchmarks.classes import field_table
from benchmarks.release import checked_out
from benchmarks.timing import ROOT, Ratio, duration, python

RELEASE = "6d84017"
_SURVEY = """
import sys, time, warnings, pandas, bayesmodels, heterofit
warnings.simplefilter("ignore")
table, options = pandas.read_csv(sys.argv[1]), eval(sys.argv[2])
model = heterofit.OrdinalMixture("~ 1", table, cutpoints="free", **options)
started = time.perf_counter(), time.process_time()  # loading PyMC and compiling count too
converged = bayesmodels.fit(model).converged
print(time.perf_counter() - started[0], time.process_time() - started[1], int(converged))
"""
_SURVEYS = {  # as the front door chooses them
    "The README's survey": ("bfi", {"items": "E1:N5", "clusters": 4, "shrinkage": 20}),
    "Election, three clusters": ("election", {"items": "MORALG:INTELB", "clusters": 3}),
    "bfi, six clusters": ("bfi", {"items": "A1:O5", "clusters": 6}),
}


def run() -> Iterator[Ratio | str]:
    with checked_out(RELEASE) as release:
        if release is None:
            yield "Skipped: this copy has no history."
            return
        yield from _surveys(release)
        script = Path(posteriors.__file__).read_text(encoding="utf-8")
        for what in posteriors.cases():  # in turns, since the machine's speed drifts
            now, before = (float(python("-c", script, what, folder=f)) for f in (ROOT, release))
            detail = f"{now:.3g} against {before:.3g} effective draws a second"
            yield Ratio(what, now / before, 1, detail)


def _surveys(release: Path) -> Iterator[Ratio | str]:
    ratios, file = list[float](), release / "table.csv"
    for what, (name, options) in _SURVEYS.items():
        if (table := field_table(name)) is None:
            yield f"{what}: skipped, for want of its data."
            continue
        table.to_csv(file, index=False)
        if not ratios:  # each copy compiles its kernels once, which is not timed
            for folder in (ROOT, release):
                python(
                    "-c",
                    _SURVEY,
                    str(file),
                    repr(options | {"clusters": 2, "items": "E1:E3"}),
                    folder=folder,
                )
        now, before = (
            [*map(float, python("-c", _SURVEY, str(file), repr(options), folder=folder).split())]
            for folder in (ROOT, release)
        )
        ratios.append(before[0] / now[0] * now[2])
        detail = f"{_waited(*now)} against {_waited(*before)}"
        yield Ratio(f"{what}: times sooner", ratios[-1], 1, detail)
    yield Ratio(
        "  their geometric mean", statistics.geometric_mean(ratios) if all(ratios) else 0, 2.5, ""
    )


def _waited(seconds: float, cpu: float, converged: float) -> str:
    return f"{duration(seconds)} ({duration(cpu)} of CPU{'' if converged else ', not converged'})"
