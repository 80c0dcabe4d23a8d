"""Against the first release, taken from git's history and run in turn with this code."""

import io
import statistics
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.timing import ROOT, Ratio, cold, duration

RELEASE = "33f7534"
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


@contextmanager
def checked_out(commit: str) -> Iterator[Path | None]:
    archive = subprocess.run(["git", "archive", commit], capture_output=True, cwd=ROOT)
    if archive.returncode:
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def run() -> Iterator[Ratio | str]:
    with checked_out(RELEASE) as release:
        if release is None:
            yield "Skipped: this copy has no history."
            return
        yield from _first_fits(release)


def _first_fits(release: Path) -> Iterator[Ratio]:
    for name in ("variance", "growth", "ordinal"):
        pairs = [
            [cold("-c", _FIRST_FIT, name, folder=f)[0] for f in (ROOT, release)] for _ in "123"
        ]
        now, before = map(statistics.median, zip(*pairs, strict=True))
        detail = f"{duration(now)} against {duration(before)} of CPU"
        yield Ratio(f"The first frequentist fit, {name}", now / before, 0.5, detail, at_most=True)
