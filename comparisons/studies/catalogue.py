"""The built-in studies, and the study of a user's own fit."""

import hashlib
import importlib
import inspect
from collections.abc import Sequence
from functools import partial
from importlib import resources
from typing import Any, cast

import pandas as pd

from bayesmodels import api as bayes
from comparisons.studies.study import Study
from frequentist import api as frequentist
from heterofit.errors import ArgumentError, check_choice, check_count, listing
from heterofit.models import Model
from heterofit.parts import part
from heterofit.results import Result

NAMES = (
    *("variance", "variance-coverage", "variance-calibration"),
    *("growth", "growth-coverage", "growth-calibration"),
    *("ordinal", "ordinal-coverage", "ordinal-calibration", "ordinal-application"),
)
LIGHT_SAMPLER: dict[str, Any] = {"chains": 2, "draws": 1000, "tune": 500}
"""A third of the default's cost, for the studies in which that mostly converges."""


def builtin_study(name: str, **settings: Any) -> Study:
    """One of the papers' studies, or a check of both engines, by name.

    The names are ``variance``, ``growth`` and ``ordinal``, each also with ``-coverage`` and
    ``-calibration``, and ``ordinal-application``. Those that bootstrap take ``bootstraps``.
    """
    check_choice("The study's name", name, NAMES)
    kind, _, suffix = name.partition("-")
    make = getattr(importlib.import_module(f"comparisons.{kind}.studies"), suffix or "paper")
    known = inspect.signature(make).parameters
    for setting, value in settings.items():
        if setting not in known:
            raise ArgumentError(
                f"Study {name} has no setting {setting!r}; it has {listing(known) or 'none'}."
            )
        check_count(setting, value, 2)
    return make(**settings)


def published(kind: str, name: str = "published") -> pd.DataFrame:
    with resources.files(f"comparisons.{kind}").joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, dtype={"term": str}).fillna({"term": ""})


def frequentist_method(model: Model, seed: int, bootstraps: int = 0, **options: Any) -> Any:
    if model.kind == "ordinal":
        options["seed"] = seed
    fit = frequentist.fit_quietly(model, **options)
    return fit._bootstrapped(bootstraps, seed, None) if bootstraps else fit


def bayes_method(model: Model, seed: int, **options: Any) -> Any:
    return bayes.fit_quietly(model, seed=seed, **options)


def study_from_fit(fit: Any, methods: Sequence[str] | None = None, bootstraps: int = 200) -> Study:
    """Simulate from a fit on its own design, to see whether its intervals can be trusted.

    Parameters
    ----------
    fit
        From either engine. A posterior gives each replicate its own draw as the truth.
    methods : list of {'frequentist', 'bootstrap', 'bayes'}, optional
        By default, the way that ``fit`` itself was made, with the same settings.
    bootstraps : int
        For ``"bootstrap"``.
    """
    if not isinstance(fit, Result):
        raise ArgumentError(f"study_from_fit takes a fit, not {type(fit).__name__}.")
    check_count("bootstraps", bootstraps, 2)
    own: dict[str, dict[str, Any]] = {"frequentist": {}, "bayes": {}}
    own[fit.engine] = {name: value for name, value in fit._settings.items() if name != "seed"}
    if fit.engine == "bayes":
        own["bayes"]["priors"] = cast(Any, fit).priors._overrides()
    offered = {
        "frequentist": partial(frequentist_method, **own["frequentist"]),
        "bootstrap": partial(frequentist_method, bootstraps=bootstraps, **own["frequentist"]),
        "bayes": partial(bayes_method, **own["bayes"]),
    }
    names = methods or ["bootstrap" if getattr(fit, "_bootstrap", None) else fit.engine]
    for name in names:
        check_choice("A method", name, offered)
    digest = hashlib.sha256(fit.estimates()["estimate"].map("{:.8g}".format).to_csv().encode())
    return Study(
        "fit",
        {"n_obs": [fit.n_obs]},
        partial(part("comparisons", fit.model, "simulating").simulate, fit),
        {name: offered[name] for name in names},
        measures=("bias", "empirical_se", "model_se", "coverage", "width", "ari", "groups"),
        pooled=("unit_sd",),
        settings={"formula": fit.model.formula, "fit": digest.hexdigest()[:16]},
    )
