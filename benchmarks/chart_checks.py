"""How often the chart's front door speaks of slips, limits and age, on sound data and on spoilt.

Run it as ``python -m benchmarks.chart_checks [DATA SETS]``. It prints percentages.
"""

import sys
from collections.abc import Callable

import numpy as np
import pandas as pd

import frequentist
import heterofit
from heterofit.errors import hushed
from heterofit.growth.slips import find
from heterofit.numerics.arrays import Array

Measure = Callable[[np.random.Generator, Array], Array]


def _length(rng: np.random.Generator, age: Array) -> Array:
    return (50 + 26 * (age / 5) ** 0.55) * rng.lognormal(0, 0.04, len(age))


MEASURES: dict[str, Measure] = {
    "Lengths, CV 4%": _length,
    "The same in whole cm": lambda rng, age: _length(rng, age).round(),
    "Lognormal, CV 15%": lambda rng, age: (30 / (1 + age / 3)) * rng.lognormal(0, 0.15, len(age)),
    "Lognormal, log SD 0.6": lambda rng, age: rng.lognormal(age / 10, 0.6),
    "Log t(4), scale 0.15": lambda rng, age: np.exp(age / 10 + 0.15 * rng.standard_t(4, len(age))),
    "Signed, t(3)": lambda rng, age: age / 5 - 1 + rng.standard_t(3, len(age)),
    "Skewed counts": lambda rng, age: rng.poisson(rng.gamma(1.5, 6 / (1 + age / 5))) * 1.0,
}
SLIPS: dict[str, tuple[str, Callable[[float], float]]] = {
    "× 10": ("y", lambda value: 10 * value),
    "÷ 10": ("y", lambda value: value / 10),
    "−99": ("y", lambda value: -99.0),
    "Age 999": ("age", lambda value: 999.0),
}


def _named(table: pd.DataFrame) -> list[int]:
    """The rows that the front door leaves out, without its search for a model."""
    return list(find(table, "y", "age", [], [], None))


def slips(measure: Measure, rows: int, seed: int) -> dict[str, bool]:
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": (age := rng.uniform(0, 10, rows)), "y": measure(rng, age)})
    chart = frequentist.reference_chart(table, "y", "age")
    limits = chart.best.model.data.recording.limits or [None, None]
    found = {
        "False slip": any(own.code.startswith("slips") for own in chart.findings),
        "False limit": limits[1] is not None or bool(limits[0]),
        "Any warning": any(own.severity != "note" for own in chart.findings),
    }
    for name, (column, spoil) in SLIPS.items():
        spoilt = table.copy()
        spoilt.loc[0, column] = spoil(table[column][0])
        found[name] = 0 in _named(spoilt)
    return found


def relevance(rows: int, seed: int) -> dict[str, bool]:
    """Neither age nor sex acts, and then each by half an SD either way."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.uniform(20, 80, rows), "sex": rng.integers(2, size=rows)})
    noise, found = rng.standard_normal(rows), dict[str, bool]()
    for name, effect in (("idle", 0), ("acts", (table.age - 50) / 60 + table.sex - 0.5)):
        own = table.assign(y=np.exp(3 + 0.4 * (noise + effect)))
        matters = frequentist.reference_chart(own, "y", "age", "sex").relevance()["matters"]
        found |= {f"{column} {name}": said for column, said in matters.items()}
    return found


def sample_check(rows: int, seed: int) -> dict[str, bool]:
    rng, table = np.random.default_rng(seed), {"age": [0, 10], "L": 0, "M": 1, "S": 0.1}
    chart, z = heterofit.read_chart(table, "y"), rng.standard_normal(rows)
    visits = np.sqrt(0.8) * z[np.arange(rows) // 5] + np.sqrt(0.2) * z[::-1]
    samples = {"Follows": z, "Five visits each": visits, "Shifted 0.5": z + 0.5, "SD 1.3": 1.3 * z}
    failed = {}
    for name, scores in samples.items():
        ids = np.arange(rows) // (5 if scores is visits else 1)
        sample = {"age": rng.uniform(0, 10, rows), "y": np.exp(0.1 * scores), "id": ids}
        failed[name] = not chart.check(sample, "id").passed
    return failed


def _rates(trial: Callable[..., dict[str, bool]], count: int, *arguments: object) -> pd.Series:
    with hushed():
        return 100 * pd.DataFrame([trial(*arguments, seed) for seed in range(count)]).mean()


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    sizes = (100, 1000)
    tables = [
        {(name, n): _rates(slips, count, own, n) for name, own in MEASURES.items() for n in sizes},
        {n: _rates(relevance, count, n) for n in (120, 400, 2000)},
        {n: _rates(sample_check, 5 * count, n) for n in sizes},
    ]
    for table in tables:
        print(pd.DataFrame(table).T.round(1).to_string(), end="\n\n")
