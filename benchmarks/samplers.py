"""Effective draws a second for the worst parameter, over plain PyMC's. Compiling is left out."""

import logging
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

import bayesmodels
import frequentist
from benchmarks import plain_pymc
from benchmarks.timing import Ratio, table
from comparisons.cli.demos import example
from heterofit import OrdinalMixture, VarianceClusters
from heterofit.models import Model, changed


def _ours(model: Model, **options: Any) -> float:
    """A whole default fit, with its pilot, relabelling, diagnostics and any rerun."""
    bayesmodels.fit(model, draws=10, tune=50, chains=1, **options)
    started = time.perf_counter()
    posterior = bayesmodels.fit(model, **options)
    return posterior.diagnostics().min_ess_bulk / (time.perf_counter() - started)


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


def _against(what: str, ours: float, theirs: float) -> Ratio:
    return Ratio(what, ours / theirs, 3, f"{ours:.3g} against {theirs:.3g} a second")


def run() -> Iterator[Ratio]:
    labs = VarianceClusters("y ~ x1 + x2 + (1 | lab)", table("labs_15.csv"))
    for fusion in ("mixture", "mcp", "laplace"):
        plain = plain_pymc.variance(labs, fusion, frequentist.fit(labs).lam or 0.0)
        yield _against(f"Variance, {fusion}, labs_15", _ours(labs, fusion=fusion), _theirs(*plain))
    for index in ("mean", "conditional_mean"):
        chicks: Any = changed(example("growth"), sd=f"ispline({index}, df=9)")
        plain = plain_pymc.growth(chicks, frequentist.fit(chicks).view.estimate.curves.spline)
        yield _against(f"Growth, chicks, {index}", _ours(chicks), _theirs(*plain))
    items = [f"q{k}" for k in range(1, 11)]
    survey = OrdinalMixture("~ x", table("ordinal_1000.csv")[:200], items=items, clusters=3)
    yield _against(
        "Ordinal, 200 subjects, R = 3", _ours(survey), _theirs(*plain_pymc.ordinal(survey))
    )
