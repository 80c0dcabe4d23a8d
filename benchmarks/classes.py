"""Latent classes beside StepMix and poLCA's recorded results, and the chosen models' posteriors.

Only bfi is distributed. Name the folder of the others in HETEROFIT_FIELD_DATA.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesmodels
import frequentist
from benchmarks.timing import Ratio, cpu_seconds, duration, python, reference
from heterofit import OrdinalMixture, datasets
from heterofit.runtime.parallel import one_blas_thread

_AGREEMENT = ["Strongly disagree", "Disagree", "Agree", "Strongly agree"]
_SURVEYS: dict[str, tuple[dict[str, Any], float]] = {
    "pisa_reading": ({"items": "ST24*", "levels": _AGREEMENT}, -11.79),
    "election": ({"items": "MORALG:INTELB"}, -12.02),
    "bfi": ({"items": "A1:O5"}, -37.98),
}
"""With poLCA's held-out log-likelihood for three classes."""
_MEMBERSHIP = {"1": None, "PARTY": "PARTY", "PARTY_AGE": "PARTY + AGE"}
_POLCA: dict[str, Any] = {"cutpoints": "free", "shrinkage": 0}


def field_table(name: str) -> pd.DataFrame | None:
    path = Path(os.environ.get("HETEROFIT_FIELD_DATA", ""), f"ordinal_{name}.csv")
    return datasets.bfi() if name == "bfi" else pd.read_csv(path) if path.exists() else None


def run() -> Iterator[Ratio | str]:
    for name, (columns, theirs) in _SURVEYS.items():
        if (table := field_table(name)) is None:
            yield f"{name}: not found"
            continue
        held = np.arange(len(table)) % 3 == 0
        three, seven = (
            frequentist.latent_classes(table[~held], clusters=n, **columns) for n in (3, 7)
        )
        unshrunk = frequentist.fit(
            OrdinalMixture("~ 1", table[~held], clusters=7, **columns, **_POLCA)
        )
        scores = [fit.log_density(table[held]).mean() for fit in (three.best, seven.best, unshrunk)]
        yield Ratio(
            f"{name}: held out, 3 clusters, over poLCA",
            scores[0] - theirs,
            -0.01,
            f"{scores[0]:.3f}",
        )
        gain, both = scores[1] - scores[2], f"{scores[1]:.3f} and {scores[2]:.3f}"
        what = "  7 clusters, over the unshrunk fit"
        yield f"{what}: {both}" if name == "pisa_reading" else Ratio(what, gain, 0.04, both)
    seconds = cpu_seconds(partial(frequentist.latent_classes, datasets.bfi(), "A1:O5", jobs=1), 1)
    yield Ratio("bfi: CPU seconds for 1 to 6 clusters", seconds, 30, "", at_most=True)
    if find_spec("stepmix"):
        started = time.process_time()
        for classes in range(1, 7):
            _stepmix(datasets.bfi().loc[:, "A1":"O5"], classes)
        six = time.process_time() - started
        yield Ratio("  times faster than StepMix's six fits", six / seconds, 1, duration(six))
    else:
        yield "Skipped StepMix: pip install stepmix."
    if (election := field_table("election")) is not None:
        yield from _speeds(election.dropna(subset=election.loc[:, "MORALG":"INTELB"].columns))
        for structure in ("by_cluster", "chosen"):
            spent, verdict = python("-m", __name__, structure).split(maxsplit=1)
            seconds = float(spent) if verdict.startswith("Converged") else np.inf
            what = f"election, {structure}: CPU seconds to a converged posterior"
            yield Ratio(what, seconds, 60, verdict.strip(), at_most=True)


def _speeds(complete: pd.DataFrame) -> Iterator[Ratio]:
    """From the table to the fit and its errors."""
    for name, membership in _MEMBERSHIP.items():
        theirs = reference("ordinal_peers.json")["fits"][f"polca_election_{name}"]

        def work(membership: str | None = membership) -> float:
            columns: dict[str, Any] = {"items": "MORALG:INTELB", "membership": membership}
            model = OrdinalMixture("~ 1", complete, clusters=3, **columns, **_POLCA)
            fit = frequentist.fit(model, starts=10, jobs=1)
            fit.estimates()
            return fit.loglik

        seconds = cpu_seconds(work)
        detail = f"{duration(seconds)}; log-likelihood {work() - theirs['loglik']:+.0e} from theirs"
        yield Ratio(
            f"poLCA's ~ {membership or 1}: times faster",
            theirs["cpu_seconds"] / seconds,
            10,
            detail,
        )
        if find_spec("stepmix"):
            rows = complete.dropna(subset=(columns := name.split("_") if membership else []))
            answers, covariates = rows.loc[:, "MORALG":"INTELB"], rows[columns] if columns else None
            yield _beside_stepmix(
                "  StepMix", partial(_stepmix, answers, 3, covariates), work, seconds
            )


def _stepmix(answers: pd.DataFrame, classes: int, covariates: pd.DataFrame | None = None) -> float:
    """With 10 starts, and no errors. Newton's steps for covariates are its quickest."""
    from stepmix.stepmix import StepMix

    options: dict[str, Any] = {"n_init": 10, "random_state": 0, "progress_bar": 0, "abs_tol": 1e-8}
    options["measurement"] = "categorical_nan" if answers.isna().any(axis=None) else "categorical"
    if covariates is not None:
        covariates = (covariates - covariates.mean()) / covariates.std()
        steps = {"method": "newton-raphson", "lr": 1, "max_iter": 1}
        options |= {"structural": "covariate", "structural_params": steps}
    with warnings.catch_warnings(action="ignore"), one_blas_thread():
        fit = StepMix(classes, **options).fit(answers - 1, covariates)
    return float(fit.score(answers - 1, covariates) * len(answers))


def _beside_stepmix(
    what: str, theirs: Callable[[], float], ours: Callable[[], float], seconds: float
) -> Ratio:
    spent = cpu_seconds(theirs, 3)
    detail = f"{duration(spent)}; log-likelihood {ours() - theirs():+.0e} from theirs"
    return Ratio(f"{what}: times faster", spent / seconds, 10, detail)


if __name__ == "__main__":
    arguments: dict[str, Any] = {"items": "MORALG:INTELB", "clusters": 3}
    if sys.argv[1] == "chosen":
        model = frequentist.latent_classes(field_table("election"), **arguments).best.model
    else:
        model = OrdinalMixture(
            "~ 1", field_table("election"), item_effects="by_cluster", **arguments
        )
    started = time.process_time()  # loading PyMC and compiling count too
    posterior = bayesmodels.fit(model)
    print(time.process_time() - started, posterior.diagnostics().sentence)
