"""Real ring tests, made alike: how often are labs split once their errors are dealt out afresh?

Only coop is distributed. Name the folder of the others in HETEROFIT_FIELD_DATA.
"""

import os
import sys
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import frequentist
from heterofit import InputError, VarianceClusters, datasets
from heterofit.runtime.processes import process_map

_FILES = {
    "glucose": ("Glucose", "Laboratory", "Material"),
    "ca19_9": ("result", "site", "sample"),
    "multilot": ("Result", "Lab", "Lot"),
    "apricot": ("fibre", "lab", None),
    "morley": ("speed", "experiment", None),
    "rmstudy_metals": ("lead", "lab", None),
    "ceramides": ("conc", "lab", "plasma"),
}


def _tables() -> Iterator[tuple[str, pd.DataFrame]]:
    yield "coop", datasets.coop().rename(columns={"Conc": "y", "Lab": "lab", "Spc": "material"})
    for name, (value, lab, material) in _FILES.items():
        if (path := Path(os.environ.get("HETEROFIT_FIELD_DATA", ""), f"labs_{name}.csv")).exists():
            table = pd.read_csv(path)
            table = table.query("ceramide == '16:0'") if "ceramide" in table else table
            own = {"y": table[value], "lab": table[lab], "material": table.get(material, 1)}
            yield name, pd.DataFrame(own).dropna()


def _split(table: pd.DataFrame, seed: int) -> tuple[float, float]:
    """By the front door, and by the paper's method; NaN for a refusal.

    Each lab keeps its mean of each material, and draws its errors from all labs' on that material.
    """
    warnings.simplefilter("ignore")
    rng, means = (
        np.random.default_rng(seed),
        table.groupby(["lab", "material"])["y"].transform("mean"),
    )
    errors = (table["y"] - means).groupby(table["material"]).transform(rng.permutation)
    alike, several = table.assign(y=means + errors), table["material"].nunique() > 1
    formula = "y ~ C(material) + (1 | lab)" if several else "y ~ 1 + (1 | lab)"
    try:
        door = frequentist.ring_test(alike, "y", "lab", "material" if several else None).best
        return door.n_groups > 1, frequentist.fit(VarianceClusters(formula, alike)).n_groups > 1
    except InputError:
        return np.nan, np.nan


if __name__ == "__main__":
    replicates = int(sys.argv[1]) if sys.argv[1:] else 100
    for name, table in _tables():
        found = np.array(process_map(partial(_split, table), range(replicates), name), float)
        (door, paper), refused = np.nanmean(found, axis=0), np.isnan(found[:, 0]).sum()
        size = f"{table['lab'].nunique()} labs, {len(table)} values"
        print(f"{name} ({size}): ring_test {door:.0%}, the paper's {paper:.0%}; {refused} refused")
