"""The two engines as a study's methods, and the published figures to set beside them."""

from importlib import resources
from typing import TYPE_CHECKING, Any, TypedDict, overload

import pandas as pd

from bayesmodels import api as bayes
from bayesmodels.api import AnyPosterior
from frequentist import api as frequentist
from frequentist.api import AnyFit
from heterofit import OrdinalMixture, VarianceClusters
from heterofit.errors import hushed
from heterofit.models import Model

if TYPE_CHECKING:
    from frequentist.ordinal.result import OrdinalFit
    from frequentist.variance.result import VarianceFit


class SamplerOptions(TypedDict, total=False):
    chains: int
    draws: int
    tune: int


LIGHT_SAMPLER: SamplerOptions = {"chains": 2, "draws": 1000, "tune": 500}
"""A third of the default's cost, for the studies in which that mostly converges."""


@overload
def frequentist_method(
    model: OrdinalMixture, seed: int, bootstraps: int = 0, **options: Any
) -> "OrdinalFit": ...
@overload
def frequentist_method(
    model: VarianceClusters, seed: int, bootstraps: int = 0, **options: Any
) -> "VarianceFit": ...
@overload
def frequentist_method(model: Model, seed: int, bootstraps: int = 0, **options: Any) -> AnyFit: ...
def frequentist_method(model: Model, seed: int, bootstraps: int = 0, **options: Any) -> AnyFit:
    if isinstance(model, OrdinalMixture) or options.get("method") == "calibrated":
        options["seed"] = seed
    fit = frequentist.fit_quietly(model, **options)
    with hushed():
        return fit.bootstrap(bootstraps, seed=seed) if bootstraps else fit


def bayes_method(model: Model, seed: int, **options: Any) -> AnyPosterior:
    return bayes.fit_quietly(model, seed=seed, **options)


def published(path: str) -> pd.DataFrame:
    """From a CSV file in this package."""
    with resources.files("comparisons").joinpath(path).open("rb") as file:
        return pd.read_csv(file, dtype={"term": str}).fillna({"term": ""})
