"""Times faster than frequentist peers, in CPU time, in this run. Ours must fit at least as well."""

import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import frequentist
from benchmarks.timing import Ratio, arthritis_model, cpu_seconds, duration, table
from frequentist.growth import mixed
from frequentist.growth import problem as growth
from frequentist.ordinal import problem as ordinal
from frequentist.ordinal.em import newton
from frequentist.variance import problem as variance
from frequentist.variance.inference import Information
from frequentist.variance.likelihood import refit
from heterofit import GrowthCurve, VarianceClusters, datasets

_LABS = "y ~ x1 + x2 + (1 | lab)"
_CHICKS = "weight ~ Time + (1 + Time | Chick)"


def _refit(labs: pd.DataFrame, groups: np.ndarray) -> float:
    """From the table, since nlme cannot start later."""
    problem = variance.Problem.of(VarianceClusters(_LABS, labs).data)
    fit = refit(problem.nesting.moments, groups, np.zeros(3), 0.5)
    Information.at(problem.nesting.moments, groups, fit)
    # nlme's restricted log-likelihood, which depends on the columns' scale.
    free, whitening = len(labs) - 3, np.linalg.slogdet(problem.whitening.root)[1]
    return float(-(fit.reml_deviance + free * np.log(2 * np.pi * problem.scale**2)) / 2 - whitening)


def _solver(model: GrowthCurve, weights: np.ndarray) -> float:
    """From the design matrices, as for the peers."""
    problem = growth.Problem.of(model.data)
    found = mixed.fit_mixed(problem.rows, weights, np.eye(2), mixed.ML)
    return found.loglik - model.n_obs * float(np.log(problem.scale))


def _from_r(tables: dict[str, pd.DataFrame]) -> dict[str, list[float]] | None:
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        for name, frame in tables.items():
            frame.to_csv(Path(folder, f"{name}.csv"), index=False)
        line = ["Rscript", str(Path(__file__).with_suffix(".R")), folder]
        done = subprocess.run(line, capture_output=True, text=True, check=False)
    rows = [row.split() for row in done.stdout.splitlines()]
    return None if done.returncode else {name: list(map(float, rest)) for name, *rest in rows}


def _against(what: str, ours: Callable[[], float], seconds: float, value: float) -> Ratio:
    if (gap := ours() - value) < -0.001:
        raise RuntimeError(f"{what}: the results differ, {ours()} and {value}.")
    own = cpu_seconds(lambda: [ours() for _ in range(20)]) / 20
    short = f"; it stops {gap:.3g} short of our log-likelihood" if gap > 0.001 else ""
    return Ratio(what, seconds / own, 10, f"{duration(own)} against {duration(seconds)}{short}")


def run() -> Iterator[Ratio | str]:
    from statsmodels.regression.mixed_linear_model import MixedLM

    labs, chicks = table("labs_15.csv"), datasets.chickweight()
    labels = frequentist.fit(VarianceClusters(_LABS, labs)).labels
    curve, weights = GrowthCurve(_CHICKS, chicks, "1"), np.array(1 / (1 + chicks["Time"] / 4))
    single = arthritis_model("age + placebo", 1)

    def one_cluster() -> float:
        start = np.array([-3.2, -1.3, 0.4, 2.4, 0, 0])  # the answers' logits, as for polr
        return newton(ordinal.Problem.of(single.data).cells, start, 100, 1e-9).value

    tables = {
        "labs": labs.assign(group=labs["lab"].map(labels)),
        "chicks": chicks.assign(w=weights),
    }
    peers = _from_r(tables | {"visits": single.data.mask.table})
    if peers is None:
        yield "Skipped nlme, lme4 and polr: they need R with those packages."
    else:
        groups = labels.to_numpy() - 1
        yield _against(
            "The REML refit, against nlme's varIdent", lambda: _refit(labs, groups), *peers["nlme"]
        )
        yield _against(
            "The weighted solver, against lme4", lambda: _solver(curve, weights), *peers["lme4"]
        )
        yield _against("One ordinal cluster, against polr", one_cluster, *peers["polr"])

    # MixedLM takes no weights, but scaling each row by their root gives the same model.
    root = np.sqrt(weights)
    y, x = curve.data.y * root, curve.data.x * root[:, None]

    def statsmodels() -> float:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return MixedLM(y, x, chicks["Chick"], x).fit(reml=False).llf + np.log(root).sum()

    what, seconds = "The weighted solver, against statsmodels", cpu_seconds(statsmodels, 3)
    yield _against(what, lambda: _solver(curve, weights), seconds, statsmodels())
