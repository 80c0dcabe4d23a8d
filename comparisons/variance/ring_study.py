"""Does the front door name the right lab, or none? Ring tests with a known truth."""

import itertools
from functools import partial

import numpy as np
import pandas as pd

import bayesmodels
from comparisons.studies.conditions import Condition
from comparisons.studies.methods import LIGHT_SAMPLER, frequentist_method
from comparisons.studies.outcomes import Outcome, Truth
from comparisons.studies.study import Study
from frequentist import ring_test
from frequentist.ring.result import RingTest
from heterofit import VarianceClusters

_SHAPES = ("10x2", "8x3", "25x5")
_FEATURES = ("plain", "interaction", "days", "constant_cv", "rounding", "unequal")
_DAYS = 3


def generate(condition: Condition, rng: np.random.Generator) -> tuple[pd.DataFrame, Truth]:
    """Errors have an SD of 1, or in the first lab of ``ratio``. The labs' biases have one of 2."""
    (labs, replicates), feature = map(int, condition["shape"].split("x")), condition["feature"]
    shape = labs, condition["materials"], _DAYS if feature == "days" else 1
    sizes = np.full(shape, replicates)
    if feature == "unequal":  # by lab and by cell, from two values to three times the usual
        sizes = np.maximum(
            rng.integers(2, 3 * replicates + 1, (labs, 1, 1)) - rng.integers(2, size=shape), 2
        )
    lab, material, day = np.repeat(np.indices(shape).reshape(3, -1), sizes.ravel(), axis=1)
    sd = np.r_[condition["ratio"], np.ones(labs - 1)]
    errors = 2 * rng.standard_normal(labs)[lab] + sd[lab] * rng.standard_normal(len(lab))
    if feature in ("interaction", "days"):
        errors += 2 * rng.standard_normal(shape)[lab, material, day]
    level = np.geomspace(50, 1500, 5)[material]
    value = level * np.exp(0.02 * errors) if feature == "constant_cv" else level + errors
    if feature == "rounding":
        value = 2 * np.round(value / 2)
    table = pd.DataFrame({"value": value, "lab": lab + 1, "material": material + 1})
    return table.assign(day=day + 1) if feature == "days" else table, Truth(labels=sd > 1)


def _ring(table: pd.DataFrame, seed: int) -> RingTest:
    day = "day" if "day" in table else None
    return ring_test(table, "value", "lab", "material", day, seed=seed)


def _named(labels: pd.Series) -> dict[str, float]:
    """Whether any lab is set apart, and whether the first one alone is the least consistent."""
    worst = labels.index[labels == labels.max()]
    return {"split": labels.max() > 1, "first_lab_named": list(worst) == [1]}


def front_door(table: pd.DataFrame, seed: int) -> Outcome:
    ring = _ring(table, seed)
    fit, by = ring.best, ring.best.model.data.material
    each = fit.cochran(by).table["p_value"] < 0.05 if by else [not fit.cochran().passed]
    values = _named(fit.labels) | {
        "cochran_pooled": not fit.cochran().passed,
        "cochran_by_material": np.mean(each),
        "doubted": bool(fit.view.misfits),
    }
    if ring.day_to_day:
        values["split_by_day"] = ring.day_to_day.n_groups > 1
    return Outcome(labels=fit.labels, converged=fit.converged, values=values)


def posterior(table: pd.DataFrame, seed: int) -> Outcome:
    fit = bayesmodels.fit(_ring(table, seed).best.model, seed=seed, **LIGHT_SAMPLER)
    return Outcome(labels=fit.labels, converged=fit.converged, values=_named(fit.labels))


def one_level(table: pd.DataFrame, seed: int, method: str) -> Outcome:
    """The paper's model, and whether a split comes with a warning of its own."""
    fixed = "C(material)" if table["material"].max() > 1 else "1"
    fit = frequentist_method(
        VarianceClusters(f"value ~ {fixed} + (1 | lab)", table), seed, method=method
    )
    warned = any("Use method 'calibrated'" in note for note in fit.notes) or bool(fit.view.misfits)
    values = _named(fit.labels) | {"split_unwarned": fit.n_groups > 1 and not warned}
    return Outcome(labels=fit.labels, converged=fit.converged, values=values)


def ring() -> Study:
    alike = [
        {"shape": shape, "materials": materials, "feature": feature, "ratio": 1}
        for shape, materials, feature in itertools.product(_SHAPES, (1, 5), _FEATURES)
        if materials > 1 or feature != "interaction"
    ]
    one_bad = {"shape": "10x3", "materials": 5, "feature": "interaction", "ratio": 3}
    shares = "split", "split_by_day", "split_unwarned", "cochran_pooled", "cochran_by_material"
    return Study(
        "variance-ring",
        [*alike, one_bad],
        generate,
        {"ring_test": front_door, "admm": partial(one_level, method="admm"), "bayes": posterior},
        measures=(*shares, "doubted", "first_lab_named"),
    )
