"""The engine's entry points. A model's part is imported on first use, so none pays for another."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeAlias, TypeVar, overload

import pandas as pd

from bayesmodels import checks
from bayesmodels.checks import PredictiveCheck
from bayesmodels.inference import Cases, sample_prior
from bayesmodels.prior_distributions import Priors
from bayesmodels.records import Sampler
from bayesmodels.setups import Setup
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters, storage
from heterofit.errors import check_count, check_options
from heterofit.findings import warn
from heterofit.growth.lms.data import LmsData
from heterofit.models import Model, not_a_model
from heterofit.numerics.arrays import Array
from heterofit.runtime.parallel import generator
from heterofit.storage import Stored

if TYPE_CHECKING:
    from bayesmodels.growth.result import GrowthPosterior
    from bayesmodels.ordinal.result import OrdinalPosterior
    from bayesmodels.variance.result import VariancePosterior

AnyPosterior: TypeAlias = "VariancePosterior | GrowthPosterior | OrdinalPosterior"
V = TypeVar("V")


@dataclass(frozen=True)
class Part(Generic[V]):
    """A part's functions, for one model."""

    setup: Callable[..., Setup]
    """Its arguments are the options of ``build`` and ``priors``."""
    sampler: Sampler
    """The defaults."""
    sample: Callable[..., V]
    """Takes a sampler, whether to rerun, and the other options of ``fit``."""
    result: Callable[[V], AnyPosterior]
    cases: Callable[[Any], Cases]
    """Given a setup."""


def part_for(model: Model) -> Part:
    """This loads PyMC."""
    match model:
        case VarianceClusters():
            return _variance(model)
        case GrowthCurve():
            return _growth(model)
        case OrdinalMixture():
            return _ordinal(model)
    raise not_a_model(model)


def _variance(model: VarianceClusters) -> Part:
    from bayesmodels.variance import cases, fitting, result, setup

    return Part(
        setup=partial(setup.VarianceSetup.of, model.data),
        sampler=fitting.SAMPLER,
        sample=partial(fitting.fit, model.data),
        result=lambda inference: result.VariancePosterior(model, inference),
        cases=lambda _: cases.of(model.data),
    )


def _growth(model: GrowthCurve) -> Part:
    from bayesmodels.growth import cases, fitting, result

    return Part(
        setup=partial(fitting.set_up, model.data),
        sampler=fitting.LMS_SAMPLER if isinstance(model.data, LmsData) else fitting.SAMPLER,
        sample=partial(fitting.fit, model.data),
        result=lambda inference: result.GrowthPosterior(model, inference),
        cases=lambda made: cases.of(model.data, made.centre.spline),
    )


def _ordinal(model: OrdinalMixture) -> Part:
    from bayesmodels.ordinal import cases, fitting, result, setup

    return Part(
        setup=partial(setup.OrdinalSetup.of, model.data),
        sampler=fitting.default_sampler(model.data),
        sample=partial(fitting.fit, model.data),
        result=lambda inference: result.OrdinalPosterior(model, inference),
        cases=lambda _: cases.of(model.data),
    )


def restore(model: Model, stored: Stored) -> AnyPosterior:
    """This does not load PyMC."""
    match model:
        case VarianceClusters():
            from bayesmodels.variance import result as variance

            return variance.VariancePosterior(model, variance.read(model.data, stored))
        case GrowthCurve():
            from bayesmodels.growth import result as growth

            return growth.GrowthPosterior(model, growth.read(model.data, stored))
        case OrdinalMixture():
            from bayesmodels.ordinal import result as ordinal

            return ordinal.OrdinalPosterior(model, ordinal.read(model.data, stored))
    raise not_a_model(model)


@overload
def fit(
    model: VarianceClusters,
    *,
    draws: int | None = None,
    chains: int | None = None,
    seed: int = 0,
    tune: int | None = None,
    target_accept: float | None = None,
    **options: Any,
) -> "VariancePosterior": ...
@overload
def fit(
    model: GrowthCurve,
    *,
    draws: int | None = None,
    chains: int | None = None,
    seed: int = 0,
    tune: int | None = None,
    target_accept: float | None = None,
    **options: Any,
) -> "GrowthPosterior": ...
@overload
def fit(
    model: OrdinalMixture,
    *,
    draws: int | None = None,
    chains: int | None = None,
    seed: int = 0,
    tune: int | None = None,
    target_accept: float | None = None,
    **options: Any,
) -> "OrdinalPosterior": ...
@overload
def fit(
    model: Model,
    *,
    draws: int | None = None,
    chains: int | None = None,
    seed: int = 0,
    tune: int | None = None,
    target_accept: float | None = None,
    **options: Any,
) -> AnyPosterior: ...
def fit(
    model: Model,
    *,
    draws: int | None = None,
    chains: int | None = None,
    seed: int = 0,
    tune: int | None = None,
    target_accept: float | None = None,
    **options: Any,
) -> AnyPosterior:
    """Sample a model's posterior.

    Parameters
    ----------
    model : VarianceClusters, GrowthCurve or OrdinalMixture
    draws, tune : int, optional
        Kept and warm-up draws in each chain. If ``draws`` is left out, the chains go on only
        until the diagnostics pass. A run that fails them for long is repeated up to twice, with
        more warm-up or smaller steps, and says so.
    chains : int, optional
        Four by default.
    seed : int
        The result depends on this alone, not on the number of cores.
    target_accept : float, optional
        Nearer 1 gives smaller steps and fewer divergences.
    priors : dict, optional
        Changes to the defaults that ``priors(model)`` prints: ``{"x": {"mu": 0, "sigma": 1}}``.
    pymc_model : pymc.Model, optional
        A model from ``build`` whose priors you have changed, to sample in place of the usual one.
    fusion : {'mixture', 'mcp', 'laplace'}
        Variance clusters: the prior that draws the units' variances together.
    lam : float, optional
        For ``"mcp"``; by default the λ that ADMM selects.
    values : int, optional
        For ``"mixture"``, the number of shared values. By default 6, doubled while they fill.
    threshold : float, optional
        For ``"mcp"`` and ``"laplace"``, how near two τ must be to share a group (0.2).

    Returns
    -------
    VariancePosterior, GrowthPosterior or OrdinalPosterior

    Warns
    -----
    FitWarning
        For rows left out, chains that did not converge and other doubts.

    Examples
    --------
    >>> labs = heterofit.VarianceClusters("log(Conc) ~ Spc + (1 | Lab)", heterofit.datasets.coop())
    >>> posterior = bayesmodels.fit(labs)
    >>> posterior.converged
    True
    """
    given = {"draws": draws, "chains": chains, "tune": tune, "target_accept": target_accept}
    posterior = fit_quietly(model, seed=seed, **given, **options)
    warn(posterior.findings)
    return posterior


def fit_quietly(model: Model, **options: Any) -> AnyPosterior:
    """The same fit, with its notes not raised as warnings."""
    part = part_for(model)
    asked = {name: options.pop(name, None) for name in part.sampler.settings()}
    check_options(part.sample, options, model, also=asked)
    given = {name: value for name, value in asked.items() if value is not None}
    sampler = dataclasses.replace(part.sampler, **given)
    patient = "draws" not in given and sampler.chains > 1
    sampler = dataclasses.replace(sampler, open_ended=patient)
    return part.result(part.sample(sampler, patient, **options))


def build(model: Model, **options: Any) -> Any:
    """The plain ``pymc.Model``, with named dims, to extend or to sample in another way.

    The response is the observed variable ``"y"``, and ``"likelihood"`` is its log-likelihood. After
    changing the priors, pass it to ``fit`` as ``pymc_model`` for the usual result.

    Parameters
    ----------
    model : VarianceClusters, GrowthCurve or OrdinalMixture
    **options
        ``priors`` and the model's own options, as ``fit`` takes them.

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> bayesmodels.build(labs).observed_RVs
    [y]
    """
    return setup(model, **options).blueprint.build()


def priors(model: Model, **options: Any) -> Priors:
    """The priors that ``fit`` would use with these options, without sampling.

    Parameters
    ----------
    model : VarianceClusters, GrowthCurve or OrdinalMixture
    **options
        ``priors`` and the model's own options, as ``fit`` takes them.

    Returns
    -------
    Priors

    Examples
    --------
    >>> str(bayesmodels.priors(labs, priors={"sd(1 | Lab)": {"sigma": 2}})["sd(1 | Lab)"])
    'HalfNormal(sigma=2)'
    """
    return setup(model, **options).priors


def prior_predictive(
    model: Model, draws: int = 200, *, seed: int = 0, **options: Any
) -> pd.DataFrame:
    """Responses from the priors alone: a row for each observation, a column for each draw.

    Parameters
    ----------
    model : VarianceClusters, GrowthCurve or OrdinalMixture
    draws : int
        How many data sets to simulate.
    seed : int
    **options
        ``priors`` and the model's own options, as ``fit`` takes them.

    Returns
    -------
    DataFrame

    Warns
    -----
    FitWarning
        If many are negative, and no measurement is.

    Examples
    --------
    >>> bayesmodels.prior_predictive(labs, 10).shape
    (252, 10)
    """
    check_count("draws", draws)
    cases, replicates = _from_prior(model, draws, seed, options)
    warn(checks.impossible(cases, replicates))
    return cases.table(replicates)


def prior_check(
    model: Model, draws: int = 200, *, seed: int = 0, **options: Any
) -> PredictiveCheck:
    """Features of the data beside the range that the priors give them, with a plot.

    Parameters
    ----------
    model : VarianceClusters, GrowthCurve or OrdinalMixture
    draws : int
        How many data sets to simulate.
    seed : int
    **options
        ``priors`` and the model's own options, as ``fit`` takes them.

    Returns
    -------
    PredictiveCheck

    Examples
    --------
    >>> bayesmodels.prior_check(labs).passed
    True
    """
    check_count("draws", draws, 20)
    cases, replicates = _from_prior(model, draws, seed, options)
    return checks.prior_check(cases, replicates, checks.impossible(cases, replicates))


def _from_prior(
    model: Model, draws: int, seed: int, options: dict[str, Any]
) -> tuple[Cases, Array]:
    made = setup(model, **options)
    cases = part_for(model).cases(made)
    return cases, cases.replicates(sample_prior(made, draws, seed), generator(seed))


def setup(model: Model, **options: Any) -> Setup:
    make = part_for(model).setup
    check_options(make, options, model)
    return make(**options)


@overload
def load(path: str | PathLike[str], *, kind: Literal["variance"]) -> "VariancePosterior": ...
@overload
def load(path: str | PathLike[str], *, kind: Literal["growth"]) -> "GrowthPosterior": ...
@overload
def load(path: str | PathLike[str], *, kind: Literal["ordinal"]) -> "OrdinalPosterior": ...
@overload
def load(path: str | PathLike[str], *, kind: str | None = None) -> AnyPosterior: ...
def load(path: str | PathLike[str], *, kind: str | None = None) -> AnyPosterior:
    """Read a posterior that ``save`` wrote.

    Parameters
    ----------
    path : str or path
    kind : {'variance', 'growth', 'ordinal'}, optional
        Refuse any other kind of model. Editors and type checkers then know the result's members.

    Returns
    -------
    VariancePosterior, GrowthPosterior or OrdinalPosterior

    Examples
    --------
    >>> posterior.save("posterior.heterofit")
    >>> bayesmodels.load("posterior.heterofit").converged
    True
    """
    return storage.load(path, "bayes", kind, restore)
