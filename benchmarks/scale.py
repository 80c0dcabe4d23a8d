"""Large problems, each in a process of its own: peak memory, and growth from a tenth the size."""

import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import frequentist
from benchmarks.timing import Ratio, duration, python
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters

Job = Callable[[], Any]


def _labs(units: int, rng: np.random.Generator, method: str) -> Job:
    lab = np.repeat(np.arange(units), 30)
    sd, x = rng.choice([0.05, 0.14, 0.26], units, p=[0.1, 0.2, 0.7]), rng.normal(size=len(lab))
    y = rng.normal(3 + 0.2 * x + 0.18 * rng.standard_normal(units)[lab], sd[lab])
    data = pd.DataFrame({"y": y, "x": x, "lab": lab})
    return lambda: frequentist.fit(VarianceClusters("y ~ x + (1 | lab)", data), method)


def _ring(labs: int, rng: np.random.Generator, method: str) -> Job:
    lab, material, _ = np.indices((labs, 20, 5)).reshape(3, -1)
    errors = rng.normal(size=(labs, 20))[lab, material] + rng.normal(0, 1 + (lab % 5 == 0))
    y = (1 + material) * np.exp(0.02 * (errors + rng.standard_normal(labs)[lab]))
    data = pd.DataFrame({"y": y, "lab": lab, "material": material})
    if not method:
        return lambda: frequentist.ring_test(data, "y", "lab", "material").best
    formula = "log(y) ~ C(material) + (1 | lab/material)"
    return lambda: frequentist.fit(VarianceClusters(formula, data, scale="C(material)"), method)


def _growth(rows: int, rng: np.random.Generator, random: str) -> Job:
    subject, age = np.arange(rows) // 10, rng.uniform(0, 5, rows)
    mean = 2 + 3 * np.sqrt(age + 0.5)
    effects = rng.normal(0, 0.3 if random else 0.0, rows // 10)
    y = rng.normal(mean + effects[subject], 0.05 * mean)
    data = pd.DataFrame({"y": y, "age": age, "id": subject})
    return lambda: frequentist.fit(GrowthCurve(f"y ~ ispline(age, df=6){random}", data))


def _chart(rows: int, rng: np.random.Generator, family: str) -> Job:
    """Every row has an age of its own, so none share their work."""
    age = rng.uniform(0, 18, rows)
    errors = (0.08 + 0.003 * age) * rng.standard_t(12, rows)
    y = (15 + 2 * np.sin(np.sqrt(3 * age)) + age / 3) / np.maximum(1 - errors, 0.1)
    data = pd.DataFrame({"y": y, "age": age})
    if not family:
        return lambda: frequentist.reference_chart(data, "y", "age").best
    curve = "smooth(sqrt(age))"
    return lambda: frequentist.fit(GrowthCurve(f"y ~ {curve}", data, family=family, skew=curve))


def _censored(rows: int, rng: np.random.Generator, family: str) -> Job:
    """An eighth are written as below a limit, and one is a slip."""
    age = rng.uniform(20, 80, rows)
    y = pd.Series(rng.lognormal(2.6 + 0.01 * age, 0.5).round(1), dtype=object)
    data = pd.DataFrame({"y": y.mask(y < 12, "<12").mask(y.index == 7, 9999.0), "age": age})
    if not family:
        return lambda: frequentist.reference_chart(data, "y", "age").best
    return lambda: frequentist.fit(GrowthCurve("y ~ smooth(age)", data.drop(7), family=family))


def _survey(subjects: int, rng: np.random.Generator, item_effects: str) -> Job:
    cluster, x = rng.integers(3, size=subjects), rng.normal(size=subjects)
    level = np.take([0, -1, 1], cluster) + np.take([-1, 2, -0.5], cluster) * x
    latent = level[:, None] + rng.logistic(size=(subjects, 25))
    answers = np.searchsorted([-1.4, -0.4, 0.4, 1.4], latent)
    items = [f"q{k}" for k in range(25)]
    data = pd.DataFrame(answers, columns=items).assign(x=x)
    return lambda: frequentist.fit(
        OrdinalMixture("~ x", data, items=items, clusters=3, item_effects=item_effects)
    )


def _classes(subjects: int, rng: np.random.Generator, cutpoints: str) -> Job:
    profiles = np.random.default_rng(1).dirichlet(np.full(5, 2.0), (3, 25)).cumsum(axis=2)
    cluster = rng.integers(3, size=subjects)
    answers = [
        np.sum(own[cluster] < rng.random((subjects, 1)), 1) for own in profiles.swapaxes(0, 1)
    ]
    data = pd.DataFrame(np.transpose(answers)).add_prefix("q")
    if not cutpoints:
        return lambda: frequentist.latent_classes(data, "q*").best
    return lambda: frequentist.fit(
        OrdinalMixture("~ 1", data, items="q*", clusters=3, cutpoints=cutpoints)
    )


# The maker, its option, the size, and how many times longer ten times the size may take.
CASES: dict[str, tuple[Callable[..., Job], str, int, int]] = {
    "units by ADMM": (_labs, "admm", 1_000, 120),
    "units by ICL": (_labs, "icl", 20_000, 120),
    "labs by 20 materials by 5, front door": (_ring, "", 1_000, 12),
    "labs by 20 materials by 5, ADMM": (_ring, "admm", 1_000, 120),
    "independent growth rows": (_growth, "", 1_000_000, 12),
    "growth rows, ten a subject": (_growth, " + (1 | id)", 1_000_000, 12),
    "rows of a smooth Box-Cox t": (_chart, "bct", 1_000_000, 12),
    "growth rows, front door": (_chart, "", 1_000_000, 12),
    "rows of a censored sinh-arcsinh": (_censored, "shash", 1_000_000, 12),
    "censored rows, front door": (_censored, "", 1_000_000, 12),
    "respondents by 25 items": (_survey, "none", 100_000, 12),
    "respondents, with item effects": (_survey, "shared", 100_000, 12),
    "respondents, free and shrunk": (_classes, "free", 100_000, 12),
    "respondents, front door": (_classes, "", 100_000, 12),
}


def run() -> Iterator[Ratio]:
    for name, (_, _, size, growth) in CASES.items():
        small, large = (
            [float(v) for v in python("-m", __name__, name, str(n)).split()]
            for n in (size // 10, size)
        )
        most = 1 if name.startswith("respondents") else 2
        yield Ratio(
            f"{size:,} {name}: peak GB", large[1], most, f"{duration(large[0])} of CPU", True
        )
        yield Ratio("  time over a tenth's", large[0] / small[0], growth, "", at_most=True)
        yield Ratio("  memory over a tenth's", large[1] / small[1], 12, "", at_most=True)


def _peak_bytes() -> int:
    if sys.platform == "linux":  # there, getrusage would count the parent's memory too
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    make, option, _, _ = CASES[sys.argv[1]]
    make(50, np.random.default_rng(0), option)().summary()  # loads the compiled code
    job = make(int(sys.argv[2]), np.random.default_rng(0), option)
    started = time.process_time()
    fit = job()
    fit.summary()
    if not fit.converged:
        sys.exit("The fit did not converge.")
    print(time.process_time() - started, _peak_bytes() / 1e9)
