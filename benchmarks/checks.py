"""How often a predictive check fails: on data that suit the model, and on data that do not."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import bayesmodels
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters
from heterofit.models import Model
from heterofit.numerics.arrays import Array

REPLICATES = 100


def _errors(rng: np.random.Generator, count: int, sound: bool) -> Array:
    return rng.standard_normal(count) if sound else rng.standard_t(3, count)


def labs(rng: np.random.Generator, sound: bool) -> Model:
    lab, material, _ = np.indices((10, 5, 3)).reshape(3, -1)
    y = 10 * material + rng.normal(0, 2, 10)[lab] + _errors(rng, 150, sound)
    table = pd.DataFrame({"y": y, "lab": lab, "material": material})
    return VarianceClusters("y ~ C(material) + (1 | lab)", table)


def children(rng: np.random.Generator, sound: bool) -> Model:
    child, age = np.arange(200) // 5, rng.uniform(0, 4, 200)
    y = 20 + 2 * age + rng.standard_normal(40)[child] + _errors(rng, 200, sound)
    return GrowthCurve(
        "y ~ age + (1 | child)", pd.DataFrame({"y": y, "age": age, "child": child}), "1"
    )


def survey(rng: np.random.Generator, sound: bool) -> Model:
    """The unsound one has three clusters."""
    levels = rng.choice([-1.5, 1.5] if sound else [-3, 0, 3], 200)
    answers = np.searchsorted([-1.5, 0, 1.5], levels[:, None] + rng.logistic(size=(200, 6)))
    return OrdinalMixture("~ 1", pd.DataFrame(answers).add_prefix("q"), items="q*", clusters=2)


def _fails(task: tuple[Callable[..., Model], bool, int]) -> bool:
    design, sound, seed = task
    warnings.simplefilter("ignore")
    model = design(np.random.default_rng(seed), sound)
    return (
        not bayesmodels.fit(model, chains=1, draws=400, tune=300, seed=seed)
        .predictive_check()
        .passed
    )


if __name__ == "__main__":
    for design in (labs, children, survey):
        for sound in (True, False):
            tasks = [(design, sound, seed) for seed in range(REPLICATES)]
            failed = sum(map(_fails, tasks))
            print(
                f"{design.__name__}, {'sound' if sound else 'unsound'}: {failed} of {REPLICATES}",
                flush=True,
            )
