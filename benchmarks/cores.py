"""Times faster on two cores than on one, in elapsed time."""

import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from functools import partial
from typing import Any

from loky import ProcessPoolExecutor

import frequentist
from benchmarks.timing import Ratio, arthritis_model, duration, table, wall_seconds
from comparisons import builtin_study
from heterofit import GrowthCurve, VarianceClusters, datasets
from heterofit.errors import hushed
from heterofit.runtime.parallel import worker_count


def _speedup(what: str, work: Callable[..., Any], repeats: int = 5) -> Ratio:
    one, two = wall_seconds([partial(work, jobs=jobs) for jobs in (1, 2)], repeats)
    return Ratio(what, one / two, 1.7, f"{duration(two)} against {duration(one)}")


def _ceiling(work: Callable[..., Any]) -> str:
    """Two cores of a virtual machine may be halves of one, and then nothing can gain twofold."""
    alone = partial(work, jobs=1)
    with ProcessPoolExecutor(2) as pool:
        runs = [lambda n=n: wait([pool.submit(alone) for _ in range(n)]) for n in (2, 1, 2)]
        _, one, both = wall_seconds(runs, 5)
    return f"  The ceiling, from two processes that each do all of that: {2 * one / both:.3g}"


def _search(**options: Any) -> None:
    with hushed():
        frequentist.fit(arthritis_model("age + placebo", 4), **options)


def _study(jobs: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        builtin_study("growth").run(folder, 40, where={"n": 100, "design": "marginal"}, jobs=jobs)


def run() -> Iterator[Ratio | str]:
    if worker_count() < 2:
        yield "Skipped: there is only one core."
        return
    clustered = "y ~ x1 + x2 + (1 | subject)"
    for what, model, replicates in (
        ("variance", VarianceClusters("y ~ x1 + x2 + (1 | lab)", table("labs_15.csv")), 200),
        (
            "growth, independent",
            GrowthCurve("y ~ x1 + x2", table("growth_independent.csv")),
            10_000,
        ),
        ("growth, clustered", GrowthCurve(clustered, table("growth_clustered.csv")), 2000),
        ("ordinal", arthritis_model("age + placebo", 4), 60),
    ):
        yield _speedup(f"Bootstrap, {what}", partial(frequentist.fit(model).bootstrap, replicates))
    chart = frequentist.reference_chart(datasets.gagurine(), "GAG", "Age").best
    yield _speedup("Bootstrap, a reference chart", partial(chart.bootstrap, 1000), repeats=2)
    yield _speedup("Search, ordinal", _search)
    yield _ceiling(_search)
    yield _speedup("A study, with starting its workers", _study, repeats=1)
