"""The engine's entry points, which hand each model to its part."""

import dataclasses
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, overload

from bayesmodels.parts import AnyPosterior, part_for, restore
from bayesmodels.priors import Priors
from bayesmodels.setups import Setup
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters, storage
from heterofit.errors import check_options
from heterofit.models import Model
from heterofit.runtime.notes import warn

if TYPE_CHECKING:
    from bayesmodels.growth.result import GrowthPosterior
    from bayesmodels.ordinal.result import OrdinalPosterior
    from bayesmodels.variance.result import VariancePosterior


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
    warn(posterior.notes)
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
