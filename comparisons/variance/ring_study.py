"""How often a ring test splits labs that are alike, and names one that is not."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import bayesmodels
from comparisons.studies.conditions import Condition
from comparisons.studies.methods import LIGHT_SAMPLER, frequentist_method
from comparisons.studies.outcomes import Outcome, Truth
from comparisons.studies.study import Study
from frequentist import ring_test
from frequentist.doors.ring import RingTest
from heterofit import VarianceClusters
from heterofit.numerics.arrays import Array

_SHAPES = ("10x2", "8x3", "25x5")
_FEATURES = ("plain", "interaction", "days", "constant_cv", "rounding", "unequal")
_DAYS = 3
_LEVELS = np.geomspace(50, 1500, 5)
_LIMIT = _LEVELS[0] - 0.6745 * np.sqrt(5)
"""A quarter of the first material's values are expected below it."""
_NONE_NAMED = {"split": False, "first_lab_named": False}
"""If every replicate ties there is no model, and no lab's scatter is judged."""


def _failing(rng: np.random.Generator, size: int) -> Array:
    """The young of an animal, of which 8% all but fail to breed."""
    return np.where(rng.random(size) < 0.08, rng.integers(0, 6, size), rng.poisson(28, size))


_ERRORS: dict[str, Callable[[np.random.Generator, int], Array]] = {
    "normal": lambda rng, size: rng.standard_normal(size),
    "t5": lambda rng, size: rng.standard_t(5, size) * np.sqrt(3 / 5),
    "t3": lambda rng, size: rng.standard_t(3, size) / np.sqrt(3),
    "skewed": lambda rng, size: (rng.gamma(2, size=size) - 2) / np.sqrt(2),
    "blunder": lambda rng, size: rng.standard_normal(size) + 8 * (rng.permutation(size) == 0),
    "failing": _failing,
    "censored": lambda rng, size: rng.standard_normal(size),
}


def generate_ring_test(
    condition: Condition, rng: np.random.Generator
) -> tuple[pd.DataFrame, Truth]:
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
    law, biases = condition.get("errors", "normal"), 2 * rng.standard_normal(labs)[lab]
    errors = biases + sd[lab] * _ERRORS[law](rng, len(lab))
    if feature in ("interaction", "days"):
        errors += 2 * rng.standard_normal(shape)[lab, material, day]
    level = _LEVELS[0 * material if law == "censored" else material]
    value = level * np.exp(0.02 * errors) if feature == "constant_cv" else level + errors
    if feature == "rounding":
        value = 2 * np.round(value / 2)
    if law == "failing":  # these are counts, so a lab's bias is a whole number too
        value = np.round(value - level + 10 * material).clip(0)
    if law == "censored":
        value = np.array([f"<{_LIMIT:.4f}" if v < _LIMIT else v for v in value], dtype=object)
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
    if ring.best is None:
        return Outcome(values=_NONE_NAMED)
    fit, by = ring.best, ring.best.model.data.material
    each = fit.cochran(by).table["p_value"] < 0.05 if by else [not fit.cochran().passed]
    values = _named(fit.labels) | {
        "cochran_pooled": not fit.cochran().passed,
        "cochran_by_material": np.mean(each),
        "doubted": bool(fit.inference.misfits),
        "suspected": fit.inference.suspect is not None,
        "t_errors": fit.model.data.errors == "t",
    }
    if fit.model.data.side.any():
        first = ring.precision().mean()
        values |= {"censored_s_r": first["s_r"], "censored_mean": first["mean"] / _LEVELS[0]}
    if ring.day_to_day:
        values["split_by_day"] = ring.day_to_day.n_groups > 1
    return Outcome(labels=fit.labels, converged=fit.converged, values=values)


def posterior(table: pd.DataFrame, seed: int) -> Outcome:
    if (best := _ring(table, seed).best) is None:
        return Outcome(values=_NONE_NAMED | {"alike_ruled_out": False})
    fit = bayesmodels.fit(best.model, seed=seed, **LIGHT_SAMPLER)
    values = _named(fit.labels) | {"alike_ruled_out": fit.n_groups_posterior.get(1, 0.0) < 0.05}
    return Outcome(labels=fit.labels, converged=fit.converged, values=values)


def one_level(table: pd.DataFrame, seed: int, method: str) -> Outcome:
    """The paper's model, and whether a split comes with a warning of its own."""
    fixed = "C(material)" if table["material"].max() > 1 else "1"
    fit = frequentist_method(
        VarianceClusters(f"value ~ {fixed} + (1 | lab)", table), seed, method=method
    )
    codes = {found.code for found in fit.report.findings}
    doubts = {"groups_may_be_chance", "groups_may_be_slips", "errors_not_normal"}
    warned = bool(codes & doubts) or bool(fit.inference.misfits)
    values = _named(fit.labels) | {"split_unwarned": fit.n_groups > 1 and not warned}
    return Outcome(labels=fit.labels, converged=fit.converged, values=values)


def ring() -> Study:
    def condition(
        shape: str, materials: int, feature: str, errors: str, ratio: int = 1
    ) -> Condition:
        return {
            "shape": shape,
            "materials": materials,
            "feature": feature,
            "errors": errors,
            "ratio": ratio,
        }

    normal = [
        condition(shape, materials, feature, "normal")
        for shape, materials, feature in itertools.product(_SHAPES, (1, 5), _FEATURES)
        if materials > 1 or feature != "interaction"
    ]
    designs = itertools.product(
        [("10x3", 5), ("12x20", 1)], ("plain", "unequal"), list(_ERRORS)[1:]
    )
    others = [condition(*design, feature, errors) for design, feature, errors in designs]
    one_bad = [condition("10x3", 5, "interaction", errors, 3) for errors in ("normal", "t5")]
    splits = "split", "split_by_day", "split_unwarned", "alike_ruled_out", "first_lab_named"
    checks = "cochran_pooled", "cochran_by_material", "doubted", "suspected", "t_errors"
    return Study(
        "variance-ring",
        [*normal, *others, *one_bad],
        generate_ring_test,
        {"ring_test": front_door, "admm": partial(one_level, method="admm"), "bayes": posterior},
        measures=(*splits, *checks, "censored_s_r", "censored_mean"),
    )
