"""Times faster than the authors' R code, by its recorded CPU time on another machine."""

from collections.abc import Iterator

import frequentist
from benchmarks.timing import Ratio, cpu_seconds, duration, reference, table
from heterofit import VarianceClusters


def _against(what: str, ours: float, recorded: float, target: float) -> Ratio:
    detail = f"{duration(ours)} against a recorded {duration(recorded)}"
    return Ratio(what, recorded / ours, target, detail)


def run() -> Iterator[Ratio]:
    recorded = reference("variance_labs_15.json")
    labs = VarianceClusters(recorded["formula"], table(recorded["data"]))
    ours = cpu_seconds(lambda: frequentist.fit(labs))
    yield _against("The path with refits, labs_15", ours, recorded["cpu_seconds_whole_path"], 5000)
