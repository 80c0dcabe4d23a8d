"""How the benchmarks measure and report."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from heterofit import OrdinalMixture, datasets

ROOT = Path(__file__).parent.parent


@dataclass(frozen=True)
class Ratio:
    """One measured ratio and its target."""

    what: str
    value: float
    target: float
    detail: str
    at_most: bool = False

    @property
    def met(self) -> bool:
        return self.value <= self.target if self.at_most else self.value >= self.target

    def __str__(self) -> str:
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        target = f"{'<=' if self.at_most else '>='} {self.target:,g}"
        verdict = "met" if self.met else "MISSED"
        return f"{self.what:<58}{value:>8} {target:<9}{verdict:<7}{self.detail}"


def cpu_seconds(work: Callable[[], Any], repeats: int = 5) -> float:
    """The median CPU time, over all threads, after one run that compiles and warms up."""
    work()
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return statistics.median(times)


def duration(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def reference(name: str) -> Any:
    return json.loads((ROOT / "tests" / "reference" / name).read_text())


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(ROOT / "tests" / "data" / name)


def arthritis_model(covariates: str, clusters: int) -> OrdinalMixture:
    visits = datasets.arthritis()
    complete = visits[visits.groupby("id")["y"].transform("count") == 3]
    data = complete.assign(placebo=1 * (complete["trt"] == 1), female=1 * (complete["sex"] == 1))
    return OrdinalMixture(f"y ~ {covariates}", data, subject="id", item="time", clusters=clusters)


def wall_seconds(works: Sequence[Callable[[], Any]], repeats: int) -> list[float]:
    """Each one's shortest elapsed time. They take turns, so a busy spell slows them all."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(repeats):
        for work, own in zip(works, times, strict=True):
            started = time.perf_counter()
            work()
            own.append(time.perf_counter() - started)
    return list(map(min, times))


def python(*arguments: str, folder: Path = ROOT, **environment: str) -> str:
    """Run Python in a process of its own, and return what it prints."""
    line = [sys.executable, *arguments]
    done = subprocess.run(
        line, capture_output=True, text=True, check=True, cwd=folder, env=os.environ | environment
    )
    return done.stdout


def cold(*arguments: str, folder: Path = ROOT) -> list[float]:
    """The numbers that a Python process prints when it starts with no compiled code on disk."""
    with tempfile.TemporaryDirectory() as empty:
        caches = {"NUMBA_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
        # An installed package has its bytecode.
        printed = python(*arguments, folder=folder, PYTHONDONTWRITEBYTECODE="", **caches)
    return list(map(float, printed.split()))


def from_r(script: str, tables: Mapping[str, pd.DataFrame]) -> dict[str, list[float]]:
    """What a script beside this file prints, a name and numbers on each line. Empty without R."""
    if shutil.which("Rscript") is None:
        return {}
    with tempfile.TemporaryDirectory() as folder:
        for name, frame in tables.items():
            frame.to_csv(Path(folder, f"{name}.csv"), index=False)
        line = ["Rscript", str(Path(__file__).with_name(script)), folder]
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # idle threads would count as work
        done = subprocess.run(line, capture_output=True, text=True, check=False, env=one_thread)
    if done.returncode:
        print(f"{script} stopped: {done.stderr[-300:]}", file=sys.stderr)
    rows = (row.split()[1:] for row in done.stdout.splitlines() if row.startswith("result "))
    return {name: list(map(float, rest)) for name, *rest in rows}
