"""Times faster than frequentist peers, in CPU time, in this run. Ours must fit at least as well."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import frequentist
from benchmarks.timing import Ratio, arthritis_model, cpu_seconds, duration, from_r, table
from frequentist.growth.paper import mixed
from frequentist.growth.paper import problem as growth
from frequentist.ordinal.direct import problem as ordinal
from frequentist.ordinal.direct.em import newton
from frequentist.variance import problem as variance
from heterofit import GrowthCurve, VarianceClusters, datasets
from heterofit.growth.data import GrowthData

_LABS = "y ~ x1 + x2 + (1 | lab)"
_NESTED = "y ~ C(material) + (1 | lab/material)"
_CHICKS = "weight ~ Time + (1 + Time | Chick)"


def _refit(formula: str, labs: pd.DataFrame, groups: dict[str, int]) -> float:
    """From the table to the coefficients' errors, since nlme cannot start later."""
    problem = variance.VarianceProblem.of(VarianceClusters(formula, labs).data)
    partition = np.array([groups[lab] - 1 for lab in problem.data.units.ids])
    fit = problem.nesting.refit(partition, problem.nesting.common_fit())
    problem.nesting.information(partition, fit)
    return problem.reml_loglik(fit)


def _ring_test(labs: int, materials: int) -> pd.DataFrame:
    """Five replicates; every fifth lab has twice the SD."""
    (lab, material, _), rng = (
        np.indices((labs, materials, 5)).reshape(3, -1),
        np.random.default_rng(0),
    )
    group, effects = (
        1 + (lab % 5 == 0),
        rng.normal(size=(labs, 1)) + rng.normal(size=(labs, materials)),
    )
    y = 10.0 * material + effects[lab, material] + group * rng.standard_normal(len(lab))
    return pd.DataFrame({"y": y, "lab": lab, "material": material, "group": group})


def _solver(model: GrowthCurve, weights: np.ndarray) -> float:
    """From the design matrices, as for the peers."""
    assert isinstance(model.data, GrowthData)
    problem = growth.GrowthProblem.of(model.data)
    found = mixed.fit_mixed(problem.rows, weights, np.eye(2), mixed.ML)
    return found.loglik - model.n_obs * float(np.log(problem.scale))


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
        return newton(ordinal.DirectProblem.of(single.data).cells, start, 100, 1e-9).value

    tables = {
        "labs": labs.assign(group=labs["lab"].map(labels)),
        "chicks": chicks.assign(w=weights),
    }
    rings = {"small": _ring_test(10, 5), "large": _ring_test(1000, 20)}
    peers = from_r("peers.R", tables | rings | {"visits": single.data.mask.table})
    works: dict[str, tuple[str, Callable[[], float]]] = {
        "labs": ("The REML refit", partial(_refit, _LABS, labs, labels.to_dict())),
        "chicks": ("The weighted solver", partial(_solver, curve, weights)),
        "visits": ("One ordinal cluster", one_cluster),
    }
    for name, ring in rings.items():  # last, since BLAS's threads spin on after the large one
        groups = ring.groupby("lab")["group"].first().to_dict()
        what = f"The nested refit of {len(ring):,} rows"
        works[name] = what, partial(_refit, _NESTED, ring, groups)
    if not peers:
        yield "Skipped the peers in R: nlme, glmmTMB, lme4, MASS and ordinal."
    for name, theirs in peers.items():
        work, peer = name.split(":")
        yield _against(f"{works[work][0]}, against {peer}", works[work][1], *theirs)

    # MixedLM takes no weights, but scaling each row by their root gives the same model.
    root = np.sqrt(weights)
    assert isinstance(curve.data, GrowthData)
    y, x = curve.data.y * root, curve.data.x * root[:, None]

    def statsmodels() -> float:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return MixedLM(y, x, chicks["Chick"], x).fit(reml=False).llf + np.log(root).sum()

    what, seconds = "The weighted solver, against statsmodels", cpu_seconds(statsmodels, 3)
    yield _against(what, lambda: _solver(curve, weights), seconds, statsmodels())
