"""Effective draws a second for the worst parameter, over plain PyMC's. Compiling is left out."""

import logging
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

import frequentist
from benchmarks import plain_pymc, posteriors
from benchmarks.timing import Ratio, table
from comparisons.cli.demos import example
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters, datasets
from heterofit.models import Model


def _cases() -> dict[str, tuple[Model, dict[str, Any]]]:
    labs = VarianceClusters("y ~ x1 + x2 + (1 | lab)", table("labs_15.csv"))
    answers, items = table("ordinal_1000.csv"), [f"q{k}" for k in range(1, 11)]
    weights = datasets.chickweight().query("Chick != 24")
    found: dict[str, tuple[Model, dict[str, Any]]] = {}
    for fusion in ("mixture", "mcp", "laplace"):
        found[f"Variance, {fusion}, labs_15"] = labs, {"fusion": fusion}
    for index in ("mean", "conditional_mean"):
        chicks = GrowthCurve(example("growth").formula, weights, f"ispline({index}, df=9)")
        found[f"Growth, chicks, {index}"] = chicks, {}
    survey = OrdinalMixture("~ x", answers[:200], items=items, clusters=3)
    return found | {"Ordinal, 200 subjects, R = 3": (survey, {})}


def _theirs(built: Any, names: list[str]) -> float:
    """pm.sample with its defaults, but one chain on each of two cores."""
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        trace = plain_pymc.pm.sample(
            model=built,
            chains=2,
            cores=2,
            random_seed=0,
            progressbar=False,
            compute_convergence_checks=False,
        )
    draws = np.dstack([trace["posterior"][name].to_numpy() for name in names])
    worst = array_stats.ess(np.moveaxis(draws, -1, 0), method="bulk").min()
    return float(worst / trace["posterior"].attrs["sampling_time"])


def _plain(model: Model, options: dict[str, Any]) -> tuple[Any, list[str]]:
    if isinstance(model, VarianceClusters):
        return plain_pymc.variance(model, options["fusion"], frequentist.fit(model).lam or 0.0)
    if isinstance(model, GrowthCurve):
        spline = frequentist.fit(model).inference.estimate.curves.spline
        assert spline is not None
        return plain_pymc.growth(model, spline)
    assert isinstance(model, OrdinalMixture)
    return plain_pymc.ordinal(model)


def run() -> Iterator[Ratio]:
    for what, (model, options) in _cases().items():
        ours, theirs = posteriors.draws_a_second(model, options), _theirs(*_plain(model, options))
        yield Ratio(what, ours / theirs, 3, f"{ours:.3g} against {theirs:.3g} a second")
